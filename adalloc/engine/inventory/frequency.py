"""What each frequency cap lets through, if its bid comes first on all that it matches."""

from collections.abc import Iterator

import numpy as np

from adalloc.arrays import Ints, Mask, summed
from adalloc.compiled import Instance
from adalloc.engine.inventory.audience import WINDOW_HOURS, Windows
from adalloc.engine.inventory.pools import Inventory

ERRORS = 3
"""Standard errors of a reach that is found on drawn users, so that a bound stays one."""


class FrequencyCaps:
    """By slot. A figure is for the whole bid in the slot's periods."""

    def __init__(self, book: Instance, inventory: Inventory) -> None:
        self._inventory, lines = inventory, inventory.lines
        cap = lines.cap[lines.slot_line]
        _, group = np.unique(lines.slot_bid * book.periods + lines.slot_first, return_inverse=True)
        audience, self._matching = lines.audience, inventory.slot_matching
        if audience and audience.unsponsored:
            assert lines.mix is not None
            audience, self._matching = audience.unsponsored, lines.mix
        self.capped = cap > 0
        self.reach = audience.reach(cap) if audience else np.ones(lines.slots)
        """Its cap lets each slot count on this share of what it matches."""
        self.most = np.where(self.capped, self.reach * summed(group, self._matching)[group], np.inf)
        """No policy gives more."""
        self._windows = windows = lines.audience.windows if lines.audience else None
        for bid, slots, periods in self._flights() if windows else ():
            assert windows
            share, error = windows.share(windows.limits[bid], periods)
            self.reach[slots] = share * max(1 - ERRORS * error, 0.5)

    def over_time(self) -> Iterator[tuple[int, Ints, float]]:
        """A bid, some of its slots, and the most that those get together."""
        if windows := self._windows:
            for bid, slots, periods in self._flights():
                yield from ((bid, *row) for row in self._rows(windows, bid, slots, periods))

    def _rows(
        self, windows: Windows, bid: int, slots: Ints, periods: Mask
    ) -> Iterator[tuple[Ints, float]]:
        limits, matching = windows.limits[bid], self._matching
        starts = windows.start + windows.step * np.arange(windows.periods)
        for hours in np.unique(np.maximum(WINDOW_HOURS[limits > 0], windows.step)):
            window_of, nested = starts // hours, limits * (hours >= WINDOW_HOURS)
            of_slot = window_of[self._inventory.lines.slot_first[slots]]
            for window in np.unique(window_of[periods]):
                # Every period is alike to a cap that is no longer, so all are measured as one.
                inside = (window_of == window) & periods | (hours == windows.step)
                share, error = windows.share(nested, inside)
                own = slots[of_slot == window]
                yield (
                    own,
                    share * (1 + ERRORS * error) * float(matching[own].sum()),
                )

    def _flights(self) -> Iterator[tuple[int, Ints, Mask]]:
        """Each capped bid, its slots, and the periods in which it matches any supply."""
        lines = self._inventory.lines
        for bid in np.unique(lines.slot_bid[self.capped]).tolist():
            periods = np.asarray(self._inventory.matching[lines.bid == bid].any(axis=0))
            yield bid, np.flatnonzero(lines.slot_bid == bid), periods
