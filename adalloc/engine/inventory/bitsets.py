"""Rows sorted into channels, with a bitset for each targeting."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from adalloc import threads
from adalloc.arrays import Bits, Floats, Ints, Mask, quotient
from adalloc.compiled import Instance
from adalloc.compiled.size import check_memory
from adalloc.engine.inventory.lines import Lines
from adalloc.engine.kernels import depths, passes
from adalloc.engine.kernels.bits import WORD, Indexes
from adalloc.engine.kernels.layout import Traffic, lay_out
from adalloc.engine.kernels.matching import Matcher, Sets
from adalloc.supply.rows import Rows
from adalloc.targeting import Node

PASSING_WORDS = 2**21
"""Bitsets that are only weighed are made so many words at a time, to share among threads."""


class Bitsets:
    """Channel c has the words from `edges[c]` to `edges[c + 1]`.

    `also` names further targetings that `match` will be asked for.
    """

    def __init__(
        self,
        rows: Rows,
        targetings: list[Node | None],
        channels: list[Node | None],
        also: Sequence[Node | None] = (),
    ) -> None:
        self.shapes = rows.shapes.shape[0]
        check_memory(
            len(rows) * (len(targetings) / 8 + self.shapes * 24 / WORD) + 40 * rows.shapes.nnz
        )
        self.targetings, self.channels = targetings, channels
        self.source = None if rows.sampled else rows
        """A sample is too large to keep beside its bitsets."""
        self.match = match = Matcher(rows, [*targetings, *also, *channels], len(channels))
        self.rows, order, self.edges, self.traffic = lay_out(rows, match.stack(channels).bits)
        match.reorder(order)
        self.sets = match.given(0, len(targetings))
        self._also = len(targetings), len(targetings) + len(also)
        self.bits = self.sets.bits

    @property
    def channel_words(self) -> float:
        """Returns what a pass walks for each entry, in the mean channel."""
        return max(self.match.words / len(self.channels), 1)

    def weigh(
        self, sets: Sets, within: Bits | None = None, traffic: Traffic | None = None
    ) -> Floats:
        """Returns channels x bitsets x shapes: their mass, on all rows or on those `within`."""
        found = np.zeros((len(self.channels), len(sets.bits), self.shapes))
        within = np.full(self.match.words, ~np.uint64(0)) if within is None else within
        rows = (sets.bits, sets.used, within, *(traffic or self.traffic))

        def weigh_channel(channel: int) -> None:
            first, stop = self.edges[channel : channel + 2]
            passes.weigh_sets(*rows, first, stop, found[channel])

        threads.each(weigh_channel, range(len(self.channels)), sets.bits.size)
        return found

    @cached_property
    def line_mass(self) -> Floats:
        """Returns channels x targetings x shapes."""
        return self.weigh(self.sets)

    @cached_property
    def reach(self) -> Mask:
        """Returns channels x targetings: whether it matches any traffic there."""
        return np.ascontiguousarray(self.line_mass.any(axis=2))

    @cached_property
    def matching(self) -> Floats:
        """Returns targetings x periods."""
        return self._by_period(self.line_mass)

    def matching_also(self) -> Floats:
        """Returns the same for `also`, whose bitsets are made a few at a time and not kept."""
        (start, stop), step = self._also, PASSING_WORDS // max(self.match.words, 1) + 1
        some = (self.match.given(at, min(at + step, stop)) for at in range(start, stop + 1, step))
        return np.concatenate([self._by_period(self.weigh(sets)) for sets in some])

    def _by_period(self, mass: Floats) -> Floats:
        by_period: Floats = mass.sum(axis=0)[:, self.rows.shape_of] * self.rows.scale
        return by_period

    @cached_property
    def supply(self) -> Floats:
        """Returns channels x periods."""
        supply: Floats = (
            self.weigh(self.match.stack([None]))[:, 0, self.rows.shape_of] * self.rows.scale
        )
        return supply

    def mass_of(self, shape: Ints, row: Ints) -> Floats:
        """Looks up each pair. Indexing the sparse shapes would scan all the rows for each."""
        present, offset, _, mass = self.traffic
        word, bit = present[shape, row // WORD], np.uint64(1) << (row % WORD).astype(np.uint64)
        place = offset[shape, row // WORD] + np.bitwise_count(word & (bit - np.uint64(1)))
        found, has = np.zeros(len(row)), (word & bit) > 0
        found[has] = mass[place[has]]
        return found

    def supply_for(self, instance: Instance) -> Floats:
        """Returns the supply by period, with the part of the current one that has passed."""
        return self.supply.sum(axis=0) if self.rows.whole is None else instance.supply_of(self.rows)

    @cached_property
    def effective_rows(self) -> Floats:
        """Returns, for each targeting, how many equally weighted sample rows its rows are worth."""
        present, offset, even, mass = self.traffic
        squared = present, offset, even**2, mass**2
        squares = self.weigh(self.sets, traffic=squared).sum(axis=0).max(axis=1)
        total = self.line_mass.sum(axis=0).max(axis=1)
        return quotient(total**2, squares)

    def first_match(
        self, channel: Ints, shape: Ints, starts: Ints, line: Indexes, rates: Floats | None = None
    ) -> Floats:
        """Returns the mass that each entry of these waterfalls wins. Their channels ascend."""
        taken, rates = np.zeros(len(line)), np.ones(len(line)) if rates is None else rates
        self._run(passes.throttled_match, channel, shape, starts, line, np.zeros(0), rates, taken)
        return taken

    def throttled_match(
        self,
        channel: Ints,
        shape: Ints,
        starts: Ints,
        line: Indexes,
        wanted: Floats,
        rates: Floats,
        lines: Lines | None = None,
    ) -> Floats:
        """`first_match` under `rates`, which it lowers so that no entry gets more than `wanted`.

        Given the `lines`, their frequency caps hold.
        """
        taken = np.zeros(len(line))
        rates[wanted <= 0] = 0
        kernel: Callable[..., None] = passes.throttled_match
        if lines and lines.audience:
            kernel = partial(depths.capped_match, lines.cap, lines.audience.ahead)
        self._run(kernel, channel, shape, starts, line, wanted, rates, taken)
        return taken

    def _run(
        self,
        kernel: Callable[..., None],
        channel: Ints,
        shape: Ints,
        starts: Ints,
        line: Indexes,
        *by_entry: Floats,
    ) -> None:
        bounds = np.searchsorted(channel, np.arange(len(self.channels) + 1))

        def run_span(start: int, stop: int) -> None:
            for index in range(channel[start], channel[stop - 1] + 1) if start < stop else ():
                low, high = max(start, bounds[index]), min(stop, bounds[index + 1])
                words = self.edges[index : index + 2]
                kernel(
                    *self.sets,
                    *self.traffic,
                    *words,
                    shape[low:high],
                    starts[low : high + 1],
                    line,
                    *by_entry,
                )

        threads.in_spans(run_span, len(channel), len(line) * self.channel_words)


def find_bitsets(
    known: Sequence[Bitsets], rows: Rows, targetings: list[Node | None], channels: list[Node | None]
) -> Bitsets | None:
    """Returns known bitsets of the same rows, which may differ in each period's scale."""
    for each in known:
        is_same = (
            each.source
            and each.source.shapes is rows.shapes
            and each.source.columns is rows.columns
        )
        if is_same and each.channels == channels and each.targetings == targetings:
            found = copy(each)
            found.rows = replace(rows, columns={}, shapes=each.rows.shapes)
            for scaled in ("matching", "supply"):
                vars(found).pop(scaled, None)
            return found
    return None
