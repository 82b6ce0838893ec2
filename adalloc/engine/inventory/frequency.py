"""What each frequency cap lets through, if its bid comes first on all that it matches."""

import numpy as np

from adalloc.arrays import Floats, summed
from adalloc.book import Book
from adalloc.engine.inventory.pools import Inventory


class FrequencyCaps:
    """By slot. A figure is for the whole bid in the slot's periods."""

    def __init__(self, book: Book, inventory: Inventory) -> None:
        lines = inventory.lines
        cap = lines.cap[lines.slot_line]
        _, group = np.unique(lines.slot_bid * book.periods + lines.slot_first, return_inverse=True)
        self._matching = summed(group, inventory.slot_matching)[group]
        self.capped = cap > 0
        self.everything = np.ones(lines.slots)
        self._reach = lines.audience.reach(cap) if lines.audience else self.everything

    def limit(self, offered: Floats) -> Floats:
        """`offered` is the share of the matching users."""
        return np.where(self.capped, offered * self._reach * self._matching, np.inf)

    def acceptance(self, offered: Floats) -> Floats:
        return self._reach
