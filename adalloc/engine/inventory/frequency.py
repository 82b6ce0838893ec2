"""Frequency caps in the search, slot by slot.

A capped bid that is offered a share r of its matching supply gets g(r) of it, and what the cap
refuses falls to the next line. With r fixed for each bid and period the model is linear again: a
line takes at most g(r) / r of what reaches it, and g(r) in all.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from adalloc.arrays import Floats, quotient, summed
from adalloc.book import Book
from adalloc.engine.inventory.pools import Inventory
from adalloc.supply.frequency import FrequencyCurve
from adalloc.supply.rows import Rows


def curves_for(book: Book, rows: Rows) -> dict[int, FrequencyCurve]:
    """By cap."""
    caps = {bid.frequency_cap for bid in book.bids if bid.frequency_cap}
    return {cap: _curve(cap, tuple((rows.impressions_per_user or {1: 1}).items())) for cap in caps}


@lru_cache(maxsize=64)
def _curve(cap: int, impressions_per_user: tuple[tuple[int, float], ...]) -> FrequencyCurve:
    return FrequencyCurve(cap, dict(impressions_per_user))


class FrequencyCaps:
    """Each slot of a capped bid is one period; all figures are for the whole bid in that period."""

    def __init__(self, book: Book, inventory: Inventory) -> None:
        lines = inventory.lines
        bid = lines.slot_bid
        self._cap = np.array([bid.frequency_cap or 0 for bid in book.bids], np.int64)[bid]
        self._curves = curves_for(book, inventory.bitsets.rows)
        self._group = np.unique(bid * book.periods + lines.slot_first, return_inverse=True)[1]
        self._matching = self._of_bid(inventory.slot_matching)
        self.capped = self._cap > 0
        self.everything = np.ones(lines.slots)

    def limit(self, offered: Floats) -> Floats:
        return np.where(
            self.capped, self._on_curves(FrequencyCurve.won, offered) * self._matching, np.inf
        )

    def acceptance(self, offered: Floats) -> Floats:
        return self._on_curves(FrequencyCurve.acceptance, offered)

    def offered_for(self, delivered: Floats) -> Floats:
        """The share that must be offered for this much to be delivered."""
        return self._on_curves(FrequencyCurve.offered, self.share(delivered))

    def share(self, delivered: Floats) -> Floats:
        return quotient(self._of_bid(delivered), self._matching)

    def _of_bid(self, by_slot: Floats) -> Floats:
        return summed(self._group, by_slot)[self._group]

    def _on_curves(self, read: Callable[[FrequencyCurve, Floats], Floats], at: Floats) -> Floats:
        found = np.ones(len(at))
        for cap, curve in self._curves.items():
            found[self._cap == cap] = read(curve, at[self._cap == cap])
        return found
