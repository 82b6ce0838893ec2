"""Requests about books in; their decisions, changes and standing out. Slow work is offloaded."""
