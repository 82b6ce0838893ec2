"""Whole pages: their requests, the rules between placements, users' counts, tokens and events."""
