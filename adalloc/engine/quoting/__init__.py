"""Availability and price for a bid not yet booked, by searching on from the plan with it."""

from adalloc.engine.quoting.asking import quote

__all__ = ["quote"]
