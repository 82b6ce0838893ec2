"""Queued ids in, stored results out. Each job or quote runs in a process of its own."""
