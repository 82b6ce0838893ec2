"""The narrow parts of independent features: those that a plain sample would see too seldom."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain, product
from typing import NamedTuple, Self

import numpy as np

from adalloc.arrays import Floats, Ints, Mask
from adalloc.supply.rows import Column
from adalloc.targeting import Node, children_of, fold

NARROW = 1 / 32
"""A targeting with a smaller share of the traffic gets sample rows of its own."""
MAX_BOXES = 8
"""Each alternative of a targeting costs sample rows, so only the likeliest get their own."""

_Box = dict[str, int]
"""It maps each feature to the number of its literal."""


class Literal(NamedTuple):
    feature: str
    allowed: Mask
    """It is by cell."""


@dataclass(frozen=True)
class Boxes:
    """Boxes are conjunctions. Box i has the literals in `held[starts[i] : starts[i + 1]]`."""

    literals: list[Literal]
    starts: Ints
    held: Ints
    chance: Floats
    claim: Floats
    """It is each box's claim on sample rows."""

    @classmethod
    def covering(
        cls,
        wanted: Iterable[tuple[Node | None, float]],
        columns: Mapping[str, Column],
        shares: Mapping[str, Floats],
    ) -> Self:
        """`wanted` gives each targeting a weight in its claim."""
        cover = _Cover(columns, shares)
        found = [
            (box.values(), chance, weight)
            for targeting, weight in wanted
            for box in cover.boxes(targeting, True)
            if 0 < (chance := cover.chance(box)) < NARROW
        ]
        chances, weights = np.array([each[1:] for each in found], float).reshape(-1, 2).T
        return cls(
            cover.literals,
            np.cumsum([0, *(len(held) for held, _, _ in found)]),
            np.fromiter(chain.from_iterable(held for held, _, _ in found), np.int64),
            chances,
            weights * chances ** (1 / 3),
        )


class _Cover:
    def __init__(self, columns: Mapping[str, Column], shares: Mapping[str, Floats]) -> None:
        self._columns, self._shares = columns, shares
        self.literals: list[Literal] = []
        self._chances: list[float] = []
        self._numbers: dict[tuple[str, bytes], int] = {}
        self._of_test: dict[tuple[str, bool], _Box] = {}

    def chance(self, box: _Box) -> float:
        return math.prod(map(self._chances.__getitem__, box.values()))

    def boxes(self, node: Node | None, holds: bool) -> list[_Box]:
        """Returns a few conjunctions that roughly cover where `node` holds, or fails.

        They only steer the sample, so leaving some out biases nothing.
        """
        if node is None:
            return [{}] if holds else []
        if "not" in node:
            return self.boxes(node["not"], not holds)
        if "feature" in node:
            if (key := (repr(node), holds)) not in self._of_test:
                self._of_test[key] = self._tested(node, holds)
            return [self._of_test[key]]
        children = [self.boxes(child, holds) for child in children_of(node)]
        if ("all" in node) != holds:
            return self._largest([box for boxes in children for box in boxes])
        found: list[_Box] = [{}]
        for boxes in children:
            found = self._largest([self._both(a, b) for a, b in product(found, boxes)])
        return found

    def _tested(self, test: Node, holds: bool) -> _Box:
        if (name := fold(test["feature"])) not in self._columns:
            return {}
        return {name: self._number(name, self._columns[name].cells_passing(test) == holds)}

    def _both(self, one: _Box, other: _Box) -> _Box:
        box = one | other
        for name in one.keys() & other.keys() if len(box) < len(one) + len(other) else ():
            first, second = self.literals[one[name]], self.literals[other[name]]
            box[name] = self._number(name, first.allowed & second.allowed)
        return box

    def _number(self, feature: str, allowed: Mask) -> int:
        number = self._numbers.setdefault((feature, allowed.tobytes()), len(self.literals))
        if number == len(self.literals):
            self.literals.append(Literal(feature, allowed))
            self._chances.append(float(self._shares[feature] @ allowed))
        return number

    def _largest(self, boxes: list[_Box]) -> list[_Box]:
        return boxes if len(boxes) <= MAX_BOXES else sorted(boxes, key=self.chance)[-MAX_BOXES:]
