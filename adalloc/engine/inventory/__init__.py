"""Rows and bids in; bitsets, lines and pools out, which can measure any waterfall."""
