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
from adalloc.supply.rows import Rows
from adalloc.targeting import Node

SMALL_DEMAND = 0.05
"""Of what a slot matches. At full rate such a slot floods, and needs a column of its own."""
QUICK_WORDS = 2e7
"""Entries times their channel's words: about a second of throttling."""
CROWD = 4
"""Throttled columns repay their cost once each pool has this many slots of small demand."""


class Inventory:
    """An epoch is a set of periods with one shape and the same slots, which can share their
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
        keys = zip(rows.shape_of, lines.slot_of.T, strict=True)
        self.epoch_of = np.array(
            [kinds.setdefault((shape, slots.tobytes()), len(kinds)) for shape, slots in keys]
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
        self.epoch_slots = np.ascontiguousarray(lines.slot_of[:, self.epoch_period].T)
        line, epoch = np.nonzero(self.epoch_slots.T >= 0)
        order = np.argsort(slot := self.epoch_slots[epoch, line], kind="stable")
        firsts = np.searchsorted(slot[order], np.arange(lines.slots + 1))
        self._by_slot = np.ascontiguousarray(lines.slot_line), firsts, epoch[order].astype(np.int32)

    def with_slots(self, lines: Lines) -> Self:
        """The same pools and bitsets, for the same lines in other slots."""
        other = copy(self)
        other._set_lines(lines)
        vars(other).pop("slot_matching", None)
        return other

    @property
    def is_divisible(self) -> bool:
        """Whether lines may take any share anywhere, as users' caps and price levels forbid."""
        return not (self.lines.audience or self.lines.is_level.any())

    def by_epoch(self, by_slot: Floats) -> Floats:
        """Epochs x lines; zero where the line is not open."""
        return np.append(by_slot, 0)[self.epoch_slots]

    def columns(self, pool: Ints, starts: Ints, line: Indexes, taken: Floats) -> Columns:
        place = np.repeat(pool % self.epochs * len(self.lines), np.diff(starts))
        return Columns(pool, starts, line, self.epoch_slots.take(np.add(place, line, place)), taken)

    def ranked(self, prices: Floats) -> tuple[Ints, Indexes]:
        """For each epoch, the lines with a positive price, dearest first, in one shared order."""
        assert len(prices) == self.lines.slots  # the kernel checks no bounds
        slots = np.flatnonzero(prices > 0)
        slots = slots[np.argsort(-prices[slots], kind="stable")]
        return passes.lists_by_epoch(slots, *self._by_slot, self.epochs)

    @cached_property
    def matching(self) -> Floats:
        """Lines x periods: matching impressions, where the line is open."""
        return np.where(self.lines.slot_of >= 0, self.bitsets.matching, 0)

    @cached_property
    def slot_matching(self) -> Floats:
        return self.lines.by_slot(self.matching)

    @cached_property
    def pool_supply(self) -> Floats:
        """Channels x epochs."""
        return np.array([summed(self.epoch_of, channel) for channel in self.bitsets.supply])

    @cached_property
    def pool_matching(self) -> Floats:
        """Returns the impressions that match, as pools x lines."""
        mass = self.bitsets.line_mass.transpose(0, 2, 1)[:, self.epoch_shape]
        matching: Floats = mass * self.epoch_scale[:, None]
        return np.ascontiguousarray(matching.reshape(self.pools, len(self.lines)))

    def matching_in(self, columns: Columns) -> Floats:
        """For each entry, the impressions of its pool that its line matches."""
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
        """The columns, whose pools ascend, with what each line gets at these rates, or at full."""
        if self.lines.audience:
            return self.throttled(columns, np.full(len(columns.line), np.inf), rates)[0]
        channel, epoch = np.divmod(columns.pool, self.epochs)
        mass = self.bitsets.first_match(
            channel, self.epoch_shape[epoch], columns.starts, columns.line, rates
        )
        return replace(columns, taken=mass * columns.spread(self.epoch_scale[epoch]))

    def throttled(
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
        return entries * self.bitsets.match.words / len(self.bitsets.channels) <= QUICK_WORDS

    def best(self, prices: Floats) -> Columns:
        """For each pool, the waterfall in order of price. None is worth more at these prices."""
        if self.is_divisible:  # nothing passes a line that matches all
            ends = np.append(prices, 0)[self.epoch_slots[:, self.lines.untargeted]]
            prices = np.where(prices >= ends.max(axis=1, initial=0).min(), prices, 0)
        return self.pruned(self.measured(self.by_price(prices)))

    def others(self, prices: Floats, demand: Floats) -> Columns:
        """Waterfalls in order of price, where each slot takes only the pool's part of its demand.

        One such column serves many small bids that would otherwise each need their own.
        """
        if not self.is_crowded(demand):
            return Columns.none()
        columns = self.by_price(prices)
        share = quotient(demand, self.slot_matching)
        wanted = share[columns.slot] * self.matching_in(columns)
        return self.pruned(self.throttled(columns, wanted)[0])

    def is_crowded(self, demand: Floats) -> bool:
        """Tells whether many slots want only a small part of what they match."""
        is_small = (demand > 0) & (demand < SMALL_DEMAND * self.slot_matching)
        return bool(is_small.sum() >= CROWD * self.pools)

    def pruned(self, columns: Columns) -> Columns:
        """Without idle entries. Levels stay: their places say what the lines between are worth."""
        return columns.with_entries((columns.taken > 0) | self.lines.is_level[columns.line])

    @cached_property
    def reach(self) -> Mask:
        """Channels x lines: those that a waterfall there may list."""
        return self.bitsets.reach | self.lines.is_level

    def by_price(self, prices: Floats) -> Columns:
        starts, line = passes.lists_by_channel(*self.ranked(prices), self.reach)
        return self.columns(np.arange(self.pools), starts, line, np.zeros(len(line)))
