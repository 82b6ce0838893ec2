"""Which rows each targeting matches, as bitsets."""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from adalloc import threads
from adalloc.arrays import Bits, Ints
from adalloc.engine.kernels.bits import WORD, kernel
from adalloc.engine.kernels.lanes import meeting
from adalloc.engine.kernels.stock import ALL, BLOCK
from adalloc.supply.distinctions import TestKey, key_of
from adalloc.supply.rows import Column, Rows
from adalloc.targeting import Node, children_of

OPEN, CLOSE, NEGATE = -1, -2, -3
"""These are the steps of a formula, beside a test's number. Each is joined by AND to the group that
is open; an `any` is a negated group of negated parts."""
SPAN = 8 * BLOCK
"""So many words are handled together, so that the tests' bitsets stay in the cache."""


class Sets(NamedTuple):
    bits: Bits
    """It holds targetings x words."""
    used: Bits
    """It holds targetings x blocks: a bit for each word that has any."""


@kernel("void(u8[:,::1], i8[::1], i8[::1], i8, u8[:,::1], u8[:,::1])")
def _evaluate(tests: Bits, starts: Ints, steps: Ints, depth: int, found: Bits, used: Bits) -> None:
    groups = np.empty((depth + 1, SPAN), np.uint64)
    for low in range(0, found.shape[1], SPAN):
        size = min(SPAN, found.shape[1] - low)
        for index in range(len(found)):
            groups[0, :size], level, flip = ALL, 0, np.uint64(0)
            for step in steps[starts[index] : starts[index + 1]]:
                if step == NEGATE:
                    flip = ~flip
                elif step == OPEN:
                    level += 1
                    groups[level, :size] = ALL
                else:
                    part = groups[level] if step == CLOSE else tests[step, low:]
                    level -= step == CLOSE
                    group = groups[level]
                    for word in range(size):
                        group[word] &= part[word] ^ flip
                    flip = np.uint64(0)
            whole, own = groups[0], found[index, low:]
            for word in range(size):
                own[word] = whole[word]
            for block in range(-(-size // BLOCK)):
                words = ALL >> np.uint64(max((block + 1) * BLOCK - size, 0))
                used[index, low // BLOCK + block] = meeting(whole, whole, block, words)


@kernel("void(u8[:,::1])", inner=True)
def _transpose(squares: Bits) -> None:
    """Each column is 64 x 64 bits. Ever smaller quarters are swapped."""
    for low in range(0, squares.shape[1], WORD):
        width, kept = 32, np.uint64(0xFFFFFFFF)
        while width:
            shift = np.uint64(width)
            for at in range(WORD):
                if not at & width:
                    one, other = squares[at, low : low + WORD], squares[at + width, low:]
                    for word in range(len(one)):
                        swap_periods = (one[word] >> shift ^ other[word]) & kept
                        one[word] ^= swap_periods << shift
                        other[word] ^= swap_periods
            width //= 2
            kept ^= kept << np.uint64(width)


@kernel("void(u8[:,::1], i8[::1])")
def _reorder(bits: Bits, order: Ints) -> None:
    """Reorders 64 bitsets. They are turned so that a row is one word, and moves as one."""
    _transpose(bits)
    by_row = bits.T.copy().ravel()
    for word in range(len(order) // WORD):
        for index in range(WORD):
            bits[index, word] = by_row[order[word * WORD + index]]
    _transpose(bits)


class Formulas:
    """Targetings, as steps over numbered tests."""

    def __init__(self, targetings: list[Node | None], numbers: dict[TestKey, int]) -> None:
        """A test that `numbers` lacks is added to it, and listed in `new_tests`."""
        self.new_tests: dict[str, dict[int, Node]] = defaultdict(dict)
        self.depth, starts = 0, [0]
        steps: list[int] = []

        def number(test: Node) -> int:
            if (key := key_of(test)) not in numbers:
                self.new_tests[str(key[0])][len(numbers)] = test
                numbers[key] = len(numbers)
            return numbers[key]

        @lru_cache(maxsize=None, typed=True)  # many bids make the same few tests
        def listing(feature: str, *values: object) -> int:
            return number({"feature": feature, "in": values})

        def add(node: Node, is_negated: bool, depth: int) -> None:
            if "not" in node:
                return add(node["not"], not is_negated, depth)
            if "feature" in node:
                last = listing(node["feature"], *node["in"]) if "in" in node else number(node)
            else:
                self.depth, is_any, last = max(self.depth, depth), "any" in node, CLOSE
                steps.append(OPEN)
                for child in children_of(node):
                    add(child, is_any, depth + 1)
                is_negated ^= is_any
            return steps.extend((NEGATE, last) if is_negated else (last,))

        for targeting in targetings:
            if targeting is not None:
                add(targeting, False, 1)
            starts.append(len(steps))
        self.starts, self.steps = np.array(starts, np.int64), np.array(steps, np.int64)


class Matcher:
    """It is bitsets for the given targetings, and for others that are made of their tests.

    The features themselves are not kept.
    """

    def __init__(self, rows: Rows, targetings: list[Node | None], padding: int) -> None:
        """`reorder` may add up to `padding` words."""
        self._numbers: dict[TestKey, int] = {}
        self._given = Formulas(targetings, self._numbers)
        self.words, groups = -(-len(rows) // WORD), -(-len(self._numbers) // WORD)
        self._tests = np.zeros((groups * WORD, self.words + padding), np.uint64)
        by_feature = self._given.new_tests

        def test_feature(feature: str) -> None:
            column = rows.columns.get(feature) or Column([()], np.zeros(len(rows), np.uint8))
            for number, test in by_feature[feature].items():
                self._tests[number, : self.words] = column.bits_in(column.cells_passing(test))

        threads.each(test_feature, by_feature, self.words * len(by_feature) / 8)

    def reorder(self, order: Ints) -> None:
        """Bit i then stands for row `order[i]`, which fills whole words."""
        self.words, groups = len(order) // WORD, self._tests.reshape(-1, WORD, self._tests.shape[1])
        threads.each(lambda group: _reorder(group, order), groups, len(groups) * len(order))

    def __call__(self, targeting: Node | None) -> Bits:
        bits: Bits = self.stack([targeting]).bits[0]
        return bits

    def stack(self, targetings: list[Node | None]) -> Sets:
        formulas = Formulas(targetings, self._numbers)
        assert not formulas.new_tests
        return self._evaluate_span(formulas, formulas.starts)

    def given(self, start: int, stop: int) -> Sets:
        """Evaluates a span of the given targetings."""
        return self._evaluate_span(self._given, self._given.starts[start : stop + 1])

    def _evaluate_span(self, formulas: Formulas, starts: Ints) -> Sets:
        count = len(starts) - 1
        sizes = self.words, -(-self.words // BLOCK)
        sets = Sets._make(np.empty((count, size), np.uint64) for size in sizes)

        def evaluate(start: int, stop: int) -> None:
            steps = starts[start : stop + 1], formulas.steps, formulas.depth
            _evaluate(self._tests, *steps, *(each[start:stop] for each in sets))

        threads.in_spans(evaluate, count, sets.bits.size)
        return sets
