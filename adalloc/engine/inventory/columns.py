"""Waterfalls as columns: each is an ordered list of lines in one pool, with what each line gets."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, summed
from adalloc.engine.inventory.bits import Indexes
from adalloc.schema.policy import Waterfall


def flattened(waterfalls: list[Waterfall]) -> tuple[Ints, Indexes, Floats]:
    """Where each waterfall starts, then the line and the rate of each entry."""
    starts = np.cumsum([0, *(len(waterfall.lines) for waterfall in waterfalls)])
    lines = chain.from_iterable(waterfall.lines for waterfall in waterfalls)
    rates = chain.from_iterable(w.rates or [1.0] * len(w.lines) for w in waterfalls)
    return starts, np.fromiter(lines, np.int32), np.fromiter(rates, np.float64)


@dataclass(frozen=True)
class Columns:
    """Column j has the entries from `starts[j]` to `starts[j + 1]`."""

    pool: Ints
    starts: Ints
    line: Indexes
    slot: Indexes
    taken: Floats
    """Impressions, if the column had all of its pool."""

    @classmethod
    def none(cls) -> Self:
        nothing = np.zeros(0, np.int32)
        return cls(np.zeros(0, np.int64), np.zeros(1, np.int64), nothing, nothing, np.zeros(0))

    def __len__(self) -> int:
        return len(self.pool)

    def __add__(self, other: Self) -> Self:
        return replace(
            self,
            pool=np.concatenate([self.pool, other.pool]),
            starts=np.concatenate([self.starts, other.starts[1:] + self.starts[-1]]),
            line=np.concatenate([self.line, other.line]),
            slot=np.concatenate([self.slot, other.slot]),
            taken=np.concatenate([self.taken, other.taken]),
        )

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.starts)

    def spread(self, by_column: Floats) -> Floats:
        """A figure for each column, repeated for each of its entries."""
        return np.repeat(by_column, self.sizes)

    def totals(self, by_entry: Floats) -> Floats:
        totals, filled = np.zeros(len(self)), self.sizes > 0
        totals[filled] = np.add.reduceat(by_entry, self.starts[:-1][filled])
        return totals

    def worth(self, prices: Floats) -> Floats:
        return self.totals(prices[self.slot] * self.taken)

    def delivery(self, fractions: Floats, slots: int) -> Floats:
        return summed(self.slot, self.spread(fractions) * self.taken, slots)

    def select(self, chosen: Ints | Mask) -> Self:
        sizes = self.sizes[chosen]
        starts = np.concatenate([[0], sizes.cumsum()])
        entries = np.repeat(self.starts[:-1][chosen] - starts[:-1], sizes) + np.arange(starts[-1])
        return type(self)(
            self.pool[chosen], starts, self.line[entries], self.slot[entries], self.taken[entries]
        )

    def with_entries(self, kept: Mask) -> Self:
        entries = np.flatnonzero(kept)
        starts = np.searchsorted(entries, self.starts)
        return type(self)(
            self.pool, starts, self.line[entries], self.slot[entries], self.taken[entries]
        )
