"""Waterfalls as columns: each is an ordered list of lines in one pool, with what each line gets."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, quotient, runs_from, summed
from adalloc.engine.kernels.bits import Indexes
from adalloc.schema.policy import Waterfall


def flattened(waterfalls: list[Waterfall]) -> tuple[Ints, Indexes, Floats]:
    """Returns where each waterfall starts, then the line and the rate of each entry."""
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
    demand: Indexes
    taken: Floats
    """Impressions, if the column had all of its pool."""
    rate: Floats | None = None
    """It is set where the rates are settled, and `taken` follows from them."""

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
            demand=np.concatenate([self.demand, other.demand]),
            taken=np.concatenate([self.taken, other.taken]),
            rate=None
            if self.rate is None or other.rate is None
            else np.concatenate([self.rate, other.rate]),
        )

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.starts)

    def spread(self, by_column: Floats) -> Floats:
        """Returns a figure for each column, repeated for each of its entries."""
        return np.repeat(by_column, self.sizes)

    def totals(self, by_entry: Floats) -> Floats:
        totals, filled = np.zeros(len(self)), self.sizes > 0
        totals[filled] = np.add.reduceat(by_entry, self.starts[:-1][filled])
        return totals

    def worth(self, prices: Floats) -> Floats:
        return self.totals(prices[self.demand] * self.taken)

    def delivery(self, fractions: Floats, demands: int) -> Floats:
        return summed(self.demand, self.spread(fractions) * self.taken, demands)

    def trim_to(self, fractions: Floats, paid: Floats) -> Self:
        """Makes every entry give up the same share of what its demand gets beyond `paid`."""
        kept = np.clip(quotient(paid, self.delivery(fractions, len(paid))), 0, 1)
        return replace(self, taken=self.taken * kept[self.demand])

    def with_idle(self, fractions: Floats, pools: int) -> tuple[Self, Floats]:
        """Sorts the mixture by pool, and adds an empty column for each pool's idle share."""
        idle = 1 - summed(self.pool, fractions, pools)
        extra = np.flatnonzero(idle > 1e-12)
        pool = np.concatenate([self.pool, extra])
        starts = np.pad(self.starts, (0, len(extra)), "edge")
        order = np.argsort(pool, kind="stable")
        whole = replace(self, pool=pool, starts=starts).select(order)
        return whole, np.concatenate([fractions, idle[extra]])[order]

    def entries_of(self, chosen: Ints | Mask) -> Ints:
        return runs_from(self.starts[:-1][chosen], self.sizes[chosen])

    def select(self, chosen: Ints | Mask) -> Self:
        starts = np.concatenate([[0], self.sizes[chosen].cumsum()])
        return self._of(self.pool[chosen], starts, self.entries_of(chosen))

    def with_entries(self, kept: Mask) -> Self:
        entries = np.flatnonzero(kept)
        return self._of(self.pool, np.searchsorted(entries, self.starts), entries)

    def _of(self, pool: Ints, starts: Ints, entries: Ints) -> Self:
        rate = None if self.rate is None else self.rate[entries]
        return type(self)(
            pool, starts, self.line[entries], self.demand[entries], self.taken[entries], rate
        )
