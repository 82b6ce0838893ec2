"""The abstract LP's columns: under random dispatch a bid gets a blind share of a channel."""

import numpy as np

from adalloc.arrays import Floats, Ints
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.inventory.pools import Inventory

RUNNERS_UP = 3
"""Offering each pool's next best lines too saves a round for each."""


class Abstraction:
    """Prices waterfalls of one line. `line_mass` is channels x lines x shapes."""

    def __init__(self, inventory: Inventory, line_mass: Floats) -> None:
        self._inventory = inventory
        self.demand_matching = inventory.demand_matching
        self.pools = len(line_mass) * inventory.epochs
        self._mass = (
            line_mass.transpose(0, 2, 1)[:, inventory.epoch_shape] * inventory.epoch_scale[:, None]
        )
        self._mass *= inventory.epoch_demands >= 0
        if audience := inventory.lines.audience:
            self._mass *= audience.reach(inventory.lines.cap)

    def best(self, prices: Floats) -> Columns:
        worth = self._worth(prices)
        line = worth.argmax(axis=1) if worth.shape[1] else np.zeros(0, np.int64)
        filled = np.flatnonzero(worth[np.arange(len(line)), line] > 0)
        starts = np.searchsorted(filled, np.arange(self.pools + 1))
        return self._inventory.columns(
            np.arange(self.pools),
            starts,
            line[filled].astype(np.int32),
            self._taken(filled, line[filled]),
        )

    def others(self, prices: Floats, needs: Floats) -> Columns:
        worth, found = self._worth(prices), Columns.none()
        for place in range(min(1 + RUNNERS_UP, worth.shape[1])):
            line = worth.argmax(axis=1)
            pool = np.flatnonzero(worth[np.arange(self.pools), line] > 0)
            worth[pool, line[pool]] = 0
            if place:
                found += self.columns(pool, line[pool])
        return found

    def nearest(self, prices: Floats, count: int) -> Columns:
        """Returns the `count` columns that lose least at these prices."""
        pool, line = np.nonzero(self._mass.reshape(self.pools, -1))
        worth = self._worth(prices)
        kept = np.argsort(
            -worth[pool, line] / np.maximum(worth.max(axis=1, initial=0), 1e-300)[pool]
        )[:count]
        return self.columns(pool[kept], line[kept])

    def columns(self, pool: Ints, line: Ints) -> Columns:
        return self._inventory.columns(
            pool, np.arange(len(pool) + 1), line.astype(np.int32), self._taken(pool, line)
        )

    def _taken(self, pool: Ints, line: Ints) -> Floats:
        taken: Floats = self._mass.reshape(self.pools, -1)[pool, line]
        return taken

    def _worth(self, prices: Floats) -> Floats:
        worth: Floats = (self._mass * self._inventory.by_epoch(prices)).reshape(self.pools, -1)
        return worth


class Undiscounted:
    """It is the relaxation behind the paper's bound: every impression given to a bid counts, up to
    the supply that it matches in the channel."""

    def __init__(self, inventory: Inventory) -> None:
        self._inventory, self._line_mass = inventory, inventory.bitsets.line_mass
        self.demand_matching = inventory.demand_matching
        self.pools = inventory.pools

    def best(self, prices: Floats) -> Columns:
        inventory = self._inventory
        starts, line = inventory.ranked(prices)
        parts = []
        for epoch in range(inventory.epochs):
            ranked = line[starts[epoch] : starts[epoch + 1]]
            wanted = (
                self._line_mass[:, ranked, inventory.epoch_shape[epoch]]
                * inventory.epoch_scale[epoch]
            )
            taken = np.clip(
                inventory.pool_supply[:, [epoch]] - (wanted.cumsum(axis=1) - wanted), 0, wanted
            )
            channel, place = np.nonzero(taken)
            parts.append((channel * inventory.epochs + epoch, ranked[place], taken[channel, place]))
        pool, line, taken = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(pool, kind="stable")
        return inventory.columns(
            np.arange(self.pools),
            np.searchsorted(pool[order], np.arange(self.pools + 1)),
            line[order],
            taken[order],
        )

    def others(self, prices: Floats, needs: Floats) -> Columns:
        return Columns.none()
