"""Rows sorted into channels, with a bitset for each targeting."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Bits, Floats, Ints, Mask, packed, quotient, unpacked
from adalloc.book import Book
from adalloc.book.size import check_memory
from adalloc.engine.inventory import depths, passes, threads
from adalloc.engine.inventory.bits import WORD, Indexes
from adalloc.engine.inventory.lines import Lines
from adalloc.errors import SolverError
from adalloc.supply.distinctions import TestKey, key_of
from adalloc.supply.rows import Column, Rows
from adalloc.targeting import Node, evaluate, tests_in

SAMPLE_ROUNDING = 0.02
"""Sample weights this close may be evened out: far below the noise of sampling."""


class Matcher:
    """Bitsets for the targetings that are made of the given ones' tests.

    Bit i stands for row `order[i]`. The features themselves are not kept.
    """

    def __init__(self, rows: Rows, order: Ints | None, targetings: list[Node | None]) -> None:
        size = len(rows) if order is None else len(order)
        self.words = -(-size // WORD)
        self._everything = np.full(self.words, np.iinfo(np.uint64).max, np.uint64)
        self._key_of: dict[int, TestKey] = {}
        self._held = targetings  # so that their tests' ids stay theirs
        by_feature: dict[str, dict[TestKey, Node]] = defaultdict(dict)

        @lru_cache(maxsize=None, typed=True)  # many bids make the same few tests
        def listing(feature: str, *values: object) -> TestKey:
            return key_of({"feature": feature, "in": values})

        for targeting in targetings:
            for test in tests_in(targeting):
                key = listing(test["feature"], *test["in"]) if "in" in test else key_of(test)
                self._key_of[id(test)] = key
                by_feature[str(key[0])][key] = test

        def test_feature(feature: str) -> dict[TestKey, Bits]:
            column = rows.columns.get(feature) or Column([()], np.zeros(len(rows), np.uint8))
            column = column if order is None else column.take(order)
            return {key: packed(column.passing(test)) for key, test in by_feature[feature].items()}

        found = threads.each(test_feature, by_feature, size * len(by_feature) / 8)
        self._tests = {key: bits for part in found for key, bits in part.items()}

    def __call__(self, targeting: Node | None) -> Bits:
        return evaluate(targeting, self._test, self._everything)

    def stacked(self, targetings: list[Node | None]) -> Bits:
        bits = np.empty((len(targetings), self.words), np.uint64)
        for index, targeting in enumerate(targetings):
            bits[index] = self(targeting)
        return bits

    def _test(self, test: Node) -> Bits:
        return self._tests[self._key_of.get(id(test)) or key_of(test)]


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
        self.channels = channels
        self.rows, order, self.edges = _sorted_into(channels, rows)
        self.match = Matcher(rows, order, [*targetings, *also])
        self.bits = self.match.stacked(targetings)
        self.traffic = _traffic(self.rows, self.match.words)

    @property
    def channel_words(self) -> float:
        """In the mean channel: what a pass walks for each entry."""
        return max(self.match.words / len(self.channels), 1)

    def weigh(self, bits: Bits, traffic: passes.Traffic | None = None) -> Floats:
        """Channels x bitsets x shapes: their mass."""
        found = np.zeros((len(self.channels), len(bits), self.shapes))

        def weigh_channel(channel: int) -> None:
            first, stop = self.edges[channel : channel + 2]
            passes.weigh_sets(bits, *(traffic or self.traffic), first, stop, found[channel])

        threads.each(weigh_channel, range(len(self.channels)), bits.size)
        return found

    @cached_property
    def line_mass(self) -> Floats:
        """Channels x targetings x shapes."""
        return self.weigh(self.bits)

    @cached_property
    def reach(self) -> Mask:
        """Channels x targetings: whether it matches any traffic there."""
        return np.ascontiguousarray(self.line_mass.any(axis=2))

    @cached_property
    def matching(self) -> Floats:
        """Targetings x periods."""
        matching: Floats = self.line_mass.sum(axis=0)[:, self.rows.shape_of] * self.rows.scale
        return matching

    @cached_property
    def supply(self) -> Floats:
        """Channels x periods."""
        supply: Floats = (
            self.weigh(self.match(None)[None])[:, 0, self.rows.shape_of] * self.rows.scale
        )
        return supply

    def mass_of(self, shape: Ints, row: Ints) -> Floats:
        """For each pair. Indexing the sparse shapes would scan all the rows for each."""
        present, offset, _, mass = self.traffic
        word, bit = present[shape, row // WORD], np.uint64(1) << (row % WORD).astype(np.uint64)
        place = offset[shape, row // WORD] + np.bitwise_count(word & (bit - np.uint64(1)))
        found, has = np.zeros(len(row)), (word & bit) > 0
        found[has] = mass[place[has]]
        return found

    def supply_for(self, book: Book) -> Floats:
        """By period, the part of the current one that has passed included."""
        return self.supply.sum(axis=0) if self.rows.whole is None else book.supply_of(self.rows)

    @cached_property
    def effective_rows(self) -> Floats:
        """For each targeting, how many equally weighted sample rows its rows are worth."""
        present, offset, even, mass = self.traffic
        squares = self.weigh(self.bits, (present, offset, even**2, mass**2)).sum(axis=0).max(axis=1)
        total = self.line_mass.sum(axis=0).max(axis=1)
        return quotient(total**2, squares)

    def first_match(self, channel: Ints, shape: Ints, starts: Ints, line: Indexes) -> Floats:
        """The mass that each entry of these waterfalls wins. Their channels ascend."""
        taken = np.zeros(len(line))
        self._run(passes.first_match, channel, shape, starts, line, taken)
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
                    self.bits,
                    *self.traffic,
                    *words,
                    shape[low:high],
                    starts[low : high + 1],
                    line,
                    *by_entry,
                )

        threads.in_spans(run_span, len(channel), len(line) * self.channel_words)


def _sorted_into(channels: list[Node | None], rows: Rows) -> tuple[Rows, Ints, Ints]:
    """The rows' masses channel by channel, each channel padded to whole words; the row that stands
    in each place; and the word at which each channel starts.
    """
    match, old = Matcher(rows, None, channels), rows.shapes
    channel_of, seen = np.zeros(len(rows), np.uint16), np.zeros(len(rows), np.uint16)
    for index, targeting in enumerate(channels):
        inside = unpacked(match(targeting))[: len(rows)]
        channel_of += inside * np.uint16(index)
        seen += inside
    if (seen != 1).any():
        raise SolverError("the channels do not partition the traffic")
    order = _alike_together(rows) if rows.sampled else np.arange(len(rows))
    order = order[np.argsort(channel_of[order], kind="stable")]
    sizes = np.bincount(channel_of, minlength=len(channels))
    edges = np.concatenate([[0], np.cumsum(-(-sizes // WORD))])
    places = np.arange(len(rows)) + np.repeat(edges[:-1] * WORD - (sizes.cumsum() - sizes), sizes)
    source, place = np.zeros(edges[-1] * WORD, np.int64), np.empty(len(rows), np.int64)
    source[places], place[order] = order, places
    shapes = csr_array(
        (old.data, place[old.indices], old.indptr), shape=(old.shape[0], len(source))
    )
    return replace(rows, columns={}, shapes=shapes.tocsc().tocsr()), source, edges


def _alike_together(rows: Rows) -> Ints:
    """An order in which a sample's rows of one daypart and of nearly equal weight share words."""
    shapes, weights, shape = rows.shapes, np.full(len(rows), 1e-300), np.zeros(len(rows), np.uint16)
    weights[shapes.indices] = shapes.data
    shape[shapes.indices] = np.repeat(
        np.arange(shapes.shape[0], dtype=np.uint16), np.diff(shapes.indptr)
    )
    steps = np.log(weights.max() / weights) * (4 / SAMPLE_ROUNDING)
    return np.lexsort((np.minimum(steps, np.iinfo(np.uint16).max).astype(np.uint16), shape))


def _traffic(rows: Rows, words: int) -> passes.Traffic:
    shapes = rows.shapes
    size = (shapes.shape[0], words)
    traffic = (
        np.zeros(size, np.uint64),
        np.zeros(size, np.int64),
        np.zeros(size),
        np.zeros(shapes.nnz),
    )
    places, starts = shapes.indices.astype(np.int64), shapes.indptr.astype(np.int64)
    passes.pack_masses(
        places, shapes.data, starts, SAMPLE_ROUNDING if rows.sampled else 0.0, *traffic
    )
    return traffic
