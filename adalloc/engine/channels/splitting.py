"""The paper's search for the best split of a channel, a literal at a time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from adalloc.arrays import Bits, Floats, Ints, unpacked
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.kernels.bits import WORD, kernel
from adalloc.supply.distinctions import TestKey, key_of
from adalloc.targeting import Node, all_of, any_of, negation, tests_in

MAX_EPOCHS = 32
"""Splits are only ranked, and a spread of epochs ranks them as all would."""
MAX_TESTS = 128
"""Scoring is a matrix product that grows with the tests; those with most at stake stay."""
WHOLE_TARGETINGS = 16
"""The leading bids' own targetings are tried as literals too."""
MIN_LEVEL_GAIN = 0.005
"""A further literal that adds less mostly fits the sample, and lengthens the channel's name."""

Singles = NDArray[np.float32]


@dataclass(frozen=True)
class Effort:
    """Splits have so many literals, and are scored on so many rows, leading lines and shapes."""

    literals: int
    rows: int
    lines: int
    shapes: int


@dataclass(frozen=True)
class Split:
    formula: Node | None
    lines: Ints
    inside: Singles
    whole: Singles
    """They hold the mass inside the formula and in the whole channel, as shapes x `lines`."""


@kernel("f8[::1](f4[:,:,::1], f4[:,::1], f4[:,::1], i8[::1])")
def _scores(inside: Singles, whole: Singles, prices: Singles, shape_of: Ints) -> Floats:
    """Scores each candidate by the best line on either side, less the best line unsplit.

    This is the paper's score: the reduced costs of the best new columns, times their supply.
    """
    scores = np.zeros(len(inside))
    for epoch, shape in enumerate(shape_of):
        priced = np.flatnonzero(prices[epoch] * whole[shape] > 0)
        if not len(priced):
            continue
        price, total = prices[epoch][priced], whole[shape][priced]
        unsplit = (price * total).max()
        for candidate in range(len(inside)):
            within, without = np.float32(0), np.float32(0)
            for index, line in enumerate(priced):
                mass = inside[candidate, shape, line]
                within = max(within, price[index] * mass)
                without = max(without, price[index] * (total[index] - mass))
            scores[candidate] += within + without - unsplit
    return scores


class Splitter:
    def __init__(self, inventory: Inventory, effort: Effort) -> None:
        bitsets = inventory.bitsets
        self._bitsets, self._inventory, self._effort = bitsets, inventory, effort
        self._epochs = np.arange(0, inventory.epochs, -(-inventory.epochs // MAX_EPOCHS))
        used, shape_of = np.unique(inventory.epoch_shape[self._epochs], return_inverse=True)
        shapes = bitsets.rows.shapes[used]
        totals: Floats = np.asarray(shapes.sum(axis=1)).ravel()
        traffic = totals[shape_of] * inventory.epoch_scale[self._epochs]
        if len(used) > effort.shapes:  # score on the overall mix instead
            mass, shape_of = bitsets.rows.overall()[None], 0 * shape_of
        else:
            mass = shapes.toarray()
        self._mass = (mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)).astype(np.float32)
        self._shape_of = shape_of.astype(np.int64)
        self._traffic = traffic * bitsets.supply.sum() / (traffic.sum() or 1)
        self._tests: dict[int, dict[TestKey, Node]] = {}

    def set_prices(self, prices: Floats) -> None:
        worth = self._inventory.by_epoch(prices)[self._epochs] * self._traffic[:, None]
        self._unit = float(worth.max(initial=0)) or 1
        self._prices = (worth / self._unit).astype(np.float32)

    def score(self, split: Split) -> float:
        prices = np.ascontiguousarray(self._prices[:, split.lines])
        return (
            float(_scores(split.inside[None], split.whole, prices, self._shape_of)[0]) * self._unit
        )

    def search(self, channel: Bits, line_mass: Floats) -> Split:
        """`line_mass` is each line's mass in the channel."""
        appetite = line_mass * self._prices.max(axis=0)
        lines = np.argsort(-appetite)[: min(self._effort.lines, int((appetite > 0).sum()))]
        nodes, literal_bits = self._literals(lines, appetite[lines])
        rows, mass = self._some_rows(channel)
        literals, matched = _bits_at(literal_bits, rows), _bits_at(self._bitsets.bits[lines], rows)
        prices = np.ascontiguousarray(self._prices[:, lines])

        def joint(chosen: NDArray[np.bool_] | slice) -> tuple[Singles, Singles]:
            """One product gives every line's mass inside every literal, on the chosen rows."""
            weights, wanted = mass[:, chosen], matched[chosen]
            return np.stack(
                [(literals[chosen] * weight[:, None]).T @ wanted for weight in weights], axis=1
            ), weights @ wanted

        in_literal, whole = joint(slice(None))
        held, in_both, inside = np.ones(len(rows), bool), in_literal, whole
        formula, score = None, 0.0
        for level in range(self._effort.literals if nodes else 0):
            outside = in_literal - in_both
            options = (
                [in_both]
                if level == 0
                else [in_both, inside - in_both, inside + outside, whole - outside]
            )
            candidates = np.concatenate(options)
            scores = _scores(candidates, whole, prices, self._shape_of)
            if scores[best := int(scores.argmax())] <= score * (1 + MIN_LEVEL_GAIN):
                break
            form, index = divmod(best, len(nodes))
            node, passing = (
                (nodes[index], literals[:, index] > 0)
                if form % 2 == 0
                else (negation(nodes[index]), literals[:, index] == 0)
            )
            formula = all_of(formula, node) if form < 2 else any_of(formula, node)
            changed = held & ~passing if form < 2 else ~held & passing
            held, inside, score = held ^ changed, candidates[best], scores[best]
            if level + 1 < self._effort.literals:
                in_both = in_both + (-1 if form < 2 else 1) * joint(changed)[0]
        return Split(formula, lines, np.ascontiguousarray(inside), whole)

    def _literals(self, lines: Ints, appetite: Floats) -> tuple[list[Node], Bits]:
        """Returns the tests that these lines make, those with the most at stake first."""
        stakes: dict[TestKey, float] = {}
        tests: dict[TestKey, Node] = {}
        targetings = self._inventory.lines.targeting
        for line, stake in zip(lines.tolist(), appetite.tolist(), strict=True):
            if line not in self._tests:
                self._tests[line] = {key_of(test): test for test in tests_in(targetings[line])}
            tests |= self._tests[line]
            for key in self._tests[line]:
                stakes[key] = stakes.get(key, 0) + stake
        nodes = [
            tests[key] for key in sorted(stakes, key=stakes.__getitem__, reverse=True)[:MAX_TESTS]
        ]
        nodes += [
            node
            for line in lines[:WHOLE_TARGETINGS]
            if len(self._tests[line]) > 1 and (node := targetings[line])
        ]
        return nodes, self._bitsets.match.stack([*nodes]).bits

    def _some_rows(self, channel: Bits) -> tuple[Ints, Singles]:
        """Returns the channel's rows, thinned by mass if they are many, and their mass by shape."""
        weight = self._mass.sum(axis=0, dtype=np.float64)
        rows = np.flatnonzero(unpacked(channel) & (weight > 0))
        if len(rows) <= self._effort.rows:
            return rows, self._mass[:, rows]
        chance = np.minimum(weight[rows] * self._effort.rows / weight[rows].sum(), 1)
        kept = np.random.default_rng(0).random(len(rows)) < chance
        return rows[kept], (self._mass[:, rows[kept]] / chance[kept]).astype(np.float32)


@kernel("f4[:,::1](u8[:,::1], i8[::1])")
def _bits_at(bits: Bits, rows: Ints) -> Singles:
    """Returns rows x bitsets, as 0 and 1."""
    by_word = np.ascontiguousarray(bits.T)
    found = np.empty((len(rows), len(bits)), np.float32)
    for index, row in enumerate(rows):
        words, shift = by_word[row // WORD], np.uint64(row % WORD)
        for line in range(len(words)):
            found[index, line] = np.int32((words[line] >> shift) & np.uint64(1))
    return found
