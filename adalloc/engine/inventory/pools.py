"""Supply as the search sees it: pools, and the columns that can be made from them."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, quotient, summed
from adalloc.engine.inventory.bitsets import Bitsets, find_bitsets
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.inventory.lines import Lines
from adalloc.engine.kernels import passes
from adalloc.engine.kernels.bits import Indexes
from adalloc.engine.parameters import LIMITS, SEARCH
from adalloc.supply.rows import Rows
from adalloc.targeting import Node


class Inventory:
    """An epoch is a set of periods with one shape and the same demands, which can share their
    waterfalls. A pool is one channel in one epoch: pool = channel * epochs + epoch.
    """

    def __init__(
        self,
        rows: Rows,
        lines: Lines,
        channels: list[Node | None],
        splits: Sequence[Node | None] = (),
        known: Sequence[Bitsets] = (),
    ) -> None:
        rows = lines.sponsors.leaving(rows) if lines.sponsors else rows
        kinds: dict[tuple[int, bytes], int] = {}
        keys = zip(rows.shape_of, lines.demand_of.T, strict=True)
        self.epoch_of = np.array(
            [kinds.setdefault((shape, demands.tobytes()), len(kinds)) for shape, demands in keys]
        )
        self.epochs = len(kinds)
        self.epoch_period = np.unique(self.epoch_of, return_index=True)[1]
        self.epoch_shape = rows.shape_of[self.epoch_period].astype(np.int64)
        self.epoch_scale = summed(self.epoch_of, rows.scale)
        self._set_lines(lines)
        self.bitsets = find_bitsets(known, rows, lines.targeting, channels) or Bitsets(
            rows, lines.targeting, channels, splits
        )
        self.pools = len(channels) * self.epochs

    def _set_lines(self, lines: Lines) -> None:
        self.lines = lines
        self.epoch_demands = np.ascontiguousarray(lines.demand_of[:, self.epoch_period].T)
        line, epoch = np.nonzero(self.epoch_demands.T >= 0)
        order = np.argsort(demand := self.epoch_demands[epoch, line], kind="stable")
        firsts = np.searchsorted(demand[order], np.arange(lines.demands + 1))
        self._by_demand = (
            np.ascontiguousarray(lines.demand_line),
            firsts,
            epoch[order].astype(np.int32),
        )

    def with_demands(self, lines: Lines) -> Self:
        """Returns the same pools and bitsets, for the same lines in other demands."""
        other = copy(self)
        other._set_lines(lines)
        vars(other).pop("demand_matching", None)
        return other

    @property
    def is_divisible(self) -> bool:
        """Tells whether lines may take any share anywhere, with no users or price levels."""
        return not (self.lines.audience or self.lines.is_level.any())

    def by_epoch(self, by_demand: Floats) -> Floats:
        """Returns epochs x lines; zero where the line is not open."""
        return np.append(by_demand, 0)[self.epoch_demands]

    def columns(self, pool: Ints, starts: Ints, line: Indexes, taken: Floats) -> Columns:
        place = np.repeat(pool % self.epochs * len(self.lines), np.diff(starts))
        return Columns(
            pool, starts, line, self.epoch_demands.take(np.add(place, line, place)), taken
        )

    def ranked(self, prices: Floats) -> tuple[Ints, Indexes]:
        """Lists each epoch's lines that have a positive price, the highest first."""
        assert len(prices) == self.lines.demands  # the kernel checks no bounds
        demands = np.flatnonzero(prices > 0)
        demands = demands[np.argsort(-prices[demands], kind="stable")]
        return passes.lists_by_epoch(demands, *self._by_demand, self.epochs)

    @cached_property
    def matching(self) -> Floats:
        """Returns lines x periods: matching impressions, where the line is open."""
        return np.where(self.lines.demand_of >= 0, self.bitsets.matching, 0)

    @cached_property
    def demand_matching(self) -> Floats:
        return self.lines.by_demand(self.matching)

    @cached_property
    def pool_supply(self) -> Floats:
        """Returns channels x epochs."""
        return np.array([summed(self.epoch_of, channel) for channel in self.bitsets.supply])

    @cached_property
    def pool_matching(self) -> Floats:
        """Returns the impressions that match, as pools x lines."""
        mass = self.bitsets.line_mass.transpose(0, 2, 1)[:, self.epoch_shape]
        matching: Floats = mass * self.epoch_scale[:, None]
        return np.ascontiguousarray(matching.reshape(self.pools, len(self.lines)))

    def matching_in(self, columns: Columns) -> Floats:
        """Returns, for each entry, the impressions of its pool that its line matches."""
        place = np.repeat(columns.pool * len(self.lines), columns.sizes) + columns.line
        return self.pool_matching.take(place)

    def tabulate(self, columns: Columns, fractions: Floats) -> Floats:
        """Returns what a mixture delivers, as pools x lines."""
        place = np.repeat(columns.pool * len(self.lines), columns.sizes) + columns.line
        flow = summed(
            place, columns.spread(fractions) * columns.taken, self.pools * len(self.lines)
        )
        return flow.reshape(self.pools, len(self.lines))

    def measured(self, columns: Columns, rates: Floats | None = None) -> Columns:
        """Measures the columns, whose pools ascend, at these rates or else at full rate."""
        if self.lines.audience:
            return self.throttle(columns, np.full(len(columns.line), np.inf), rates)[0]
        channel, epoch = np.divmod(columns.pool, self.epochs)
        mass = self.bitsets.first_match(
            channel, self.epoch_shape[epoch], columns.starts, columns.line, rates
        )
        return replace(columns, taken=mass * columns.spread(self.epoch_scale[epoch]))

    def throttle(
        self, columns: Columns, wanted: Floats, rates: Floats | None = None, *, capped: bool = True
    ) -> tuple[Columns, Floats]:
        """Returns the columns when no entry takes more than it wants, and the rates that do that.

        The market's price levels are never throttled.
        """
        if len(self.lines.levels):
            wanted = np.where(self.lines.is_level[columns.line], np.inf, wanted)
        channel, epoch = np.divmod(columns.pool, self.epochs)
        scale = columns.spread(self.epoch_scale[epoch])
        rates = np.ones(len(wanted)) if rates is None else rates.copy()
        per_shape = quotient(wanted, scale)
        lists = channel, self.epoch_shape[epoch], columns.starts, columns.line
        mass = self.bitsets.throttled_match(
            *lists, per_shape, rates, self.lines if capped else None
        )
        return replace(columns, taken=mass * scale), rates

    def is_quick_to_throttle(self, entries: float) -> bool:
        return entries * self.bitsets.match.words / len(self.bitsets.channels) <= LIMITS.quick_words

    def best(self, prices: Floats) -> Columns:
        """Solves the pricing problem: each pool's best waterfall is in order of price."""
        if self.is_divisible:  # nothing passes a line that matches all
            ends = np.append(prices, 0)[self.epoch_demands[:, self.lines.untargeted]]
            prices = np.where(prices >= ends.max(axis=1, initial=0).min(), prices, 0)
        return self.prune(self.measured(self.by_price(prices)))

    def others(self, prices: Floats, needs: Floats) -> Columns:
        """Returns waterfalls in order of price, each demand held to the pool's part of its need.

        One such column serves many small bids that would otherwise each need their own.
        """
        if not self.is_crowded(needs):
            return Columns.none()
        columns = self.by_price(prices)
        share = quotient(needs, self.demand_matching)
        wanted = share[columns.demand] * self.matching_in(columns)
        return self.prune(self.throttle(columns, wanted)[0])

    def is_crowded(self, needs: Floats) -> bool:
        """Tells whether many demands want only a small part of what they match."""
        is_small = (needs > 0) & (needs < SEARCH.small_need * self.demand_matching)
        return bool(is_small.sum() >= SEARCH.crowd * self.pools)

    def prune(self, columns: Columns) -> Columns:
        """Drops idle entries. Levels stay: their places say what the lines between are worth."""
        return columns.with_entries((columns.taken > 0) | self.lines.is_level[columns.line])

    @cached_property
    def reach(self) -> Mask:
        """Returns channels x lines: those that a waterfall there may list."""
        return self.bitsets.reach | self.lines.is_level

    def by_price(self, prices: Floats) -> Columns:
        starts, line = passes.lists_by_channel(*self.ranked(prices), self.reach)
        return self.columns(np.arange(self.pools), starts, line, np.zeros(len(line)))
