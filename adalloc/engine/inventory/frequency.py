"""What each frequency cap lets through, if its bid comes first on all that it matches."""

from collections.abc import Iterator

import numpy as np

from adalloc.arrays import Ints, Mask, summed
from adalloc.compiled import Instance
from adalloc.engine.inventory.audience import WINDOW_HOURS, Windows
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import SAMPLING


class FrequencyCaps:
    """Its arrays are by demand. A figure is for the whole bid in the demand's periods."""

    def __init__(self, instance: Instance, inventory: Inventory) -> None:
        self._inventory, lines = inventory, inventory.lines
        cap = lines.cap[lines.demand_line]
        _, group = np.unique(
            lines.demand_bid * instance.periods + lines.demand_first, return_inverse=True
        )
        audience, self._matching = lines.audience, inventory.demand_matching
        if audience and audience.unsponsored:
            assert lines.mix is not None
            audience, self._matching = audience.unsponsored, lines.mix
        self.capped = cap > 0
        self.reach = audience.reach(cap) if audience else np.ones(lines.demands)
        """Its cap lets each demand count on this share of what it matches."""
        self.most = np.where(self.capped, self.reach * summed(group, self._matching)[group], np.inf)
        """No policy gives more."""
        self._windows = windows = lines.audience.windows if lines.audience else None
        for bid, demands, periods in self._flights() if windows else ():
            assert windows
            share, error = windows.share(windows.limits[bid], periods)
            self.reach[demands] = share * max(1 - SAMPLING.sure_errors * error, 0.5)

    def over_time(self) -> Iterator[tuple[int, Ints, float]]:
        """Returns a bid, some of its demands, and the most that those get together."""
        if windows := self._windows:
            for bid, demands, periods in self._flights():
                yield from ((bid, *row) for row in self._rows(windows, bid, demands, periods))

    def _rows(
        self, windows: Windows, bid: int, demands: Ints, periods: Mask
    ) -> Iterator[tuple[Ints, float]]:
        limits, matching = windows.limits[bid], self._matching
        starts = windows.start + windows.step * np.arange(windows.periods)
        for hours in np.unique(np.maximum(WINDOW_HOURS[limits > 0], windows.step)):
            window_of, nested = starts // hours, limits * (hours >= WINDOW_HOURS)
            of_demand = window_of[self._inventory.lines.demand_first[demands]]
            for window in np.unique(window_of[periods]):
                # Every period is alike to a cap that is no longer, so all are measured as one.
                inside = (window_of == window) & periods | (hours == windows.step)
                share, error = windows.share(nested, inside)
                own = demands[of_demand == window]
                yield (own, share * (1 + SAMPLING.sure_errors * error) * float(matching[own].sum()))

    def _flights(self) -> Iterator[tuple[int, Ints, Mask]]:
        """Returns each capped bid, its demands, and the periods in which it matches any supply."""
        lines = self._inventory.lines
        for bid in np.unique(lines.demand_bid[self.capped]).tolist():
            periods = np.asarray(self._inventory.matching[lines.bid == bid].any(axis=0))
            yield bid, np.flatnonzero(lines.demand_bid == bid), periods
