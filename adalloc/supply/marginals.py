"""Independent features: every cell where the cells are few, else a weighted sample."""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from adalloc.arrays import Floats, Mask, summed
from adalloc.schema.supply import MarginalSupply
from adalloc.supply.distinctions import Distinctions
from adalloc.supply.rows import Column, Rows
from adalloc.supply.sobol import SOBOL_RANGE, SobolPoints
from adalloc.targeting import Node, children_of, fold

NARROW = 1 / 32
"""A targeting with a smaller share of the traffic gets sample rows of its own."""
MAX_BOXES = 8
"""Each alternative of a targeting costs sample rows, so only the likeliest get their own."""

Box = dict[str, Mask]
"""A conjunction: for some features, the cells that it allows."""


class Narrow(NamedTuple):
    box: Box
    chance: float
    claim: float


@dataclass(frozen=True)
class Marginals:
    columns: dict[str, Column]
    """For each feature one cell a class of values; its codes are not used."""
    shares: dict[str, Floats]
    impressions: Floats

    @classmethod
    def of(cls, supply: MarginalSupply, periods: int, distinctions: Distinctions) -> "Marginals":
        given = {fold(name): shares for name, shares in supply.features.items()}
        columns, shares = {}, {}
        for name in (name for name in distinctions.tests if name in given):
            column = Column.of([*given[name], None])
            leftover = 1 - sum(given[name].values())
            odds = [*given[name].values(), leftover if leftover > 1e-9 else 0]
            classes = distinctions.classes(name, column)
            totals = summed(classes[column.codes], odds)
            firsts = np.unique(classes, return_index=True)[1][totals > 0]
            columns[name] = Column([column.cells[cell] for cell in firsts], np.arange(len(firsts)))
            shares[name] = totals[totals > 0] / totals.sum()
        return cls(columns, shares, np.broadcast_to(np.array(supply.impressions, float), periods))

    @property
    def cells(self) -> int:
        return math.prod(len(shares) for shares in self.shares.values())

    def with_feature(self, name: str, shares: Floats) -> "Marginals":
        """The new feature comes first, where a sample is most even."""
        column = Column([(str(cell),) for cell in range(len(shares))], np.arange(len(shares)))
        return Marginals(
            {name: column} | self.columns, {name: shares} | self.shares, self.impressions
        )

    def enumerated(self) -> Rows:
        place, mass, codes = np.arange(self.cells), np.ones(self.cells), {}
        for name, shares in self.shares.items():
            place, codes[name] = np.divmod(place, len(shares))
            mass *= shares[codes[name]]
        return self._rows(codes, mass, sampled=False)

    def narrow_parts(self, wanted: list[tuple[Node | None, float]]) -> list[Narrow]:
        """`wanted` gives each targeting a weight in its claim on sample rows."""
        return [
            Narrow(box, chance, weight * chance ** (1 / 3))
            for targeting, weight in wanted
            for box in self._boxes(targeting, True)
            if 0 < (chance := self._chance(box)) < NARROW
        ]

    def sample(self, base: int, narrow: list[Narrow], seed: list[int]) -> Rows:
        """`base` rows (a power of two), and up to half as many inside the narrow parts.

        Each row's mass undoes its chance of being drawn.
        """
        claims = np.array([claim for _, _, claim in narrow])
        sizes = 2 ** np.log2(np.clip(claims * base / 2 / (claims.sum() or 1), 2, base / 4)).astype(
            int
        )
        # Largest first, so that each box gets an aligned, and so evenly spread, run of points.
        order = np.argsort(-sizes, kind="stable")
        starts = np.zeros(len(narrow), np.int64)
        starts[order] = base + np.cumsum(sizes[order]) - sizes[order]
        total = base + int(sizes.sum())
        restricted: dict[str, list[int]] = {name: [] for name in self.shares}
        for index, (box, _, _) in enumerate(narrow):
            for name in box:
                restricted[name].append(index)

        points, codes = SobolPoints(len(self.shares), total, np.random.default_rng(seed)), {}
        for dimension, (name, shares) in enumerate(self.shares.items()):
            draws = points.dimension(dimension)
            codes[name] = _pick(shares, draws)
            for index in restricted[name]:
                span = slice(starts[index], starts[index] + sizes[index])
                allowed = np.flatnonzero(narrow[index].box[name])
                codes[name][span] = (
                    allowed[0]
                    if len(allowed) == 1
                    else allowed[_pick(shares[allowed], draws[span])]
                )
        mass = 1 / _density(
            codes,
            base,
            [(box, size / chance) for (box, chance, _), size in zip(narrow, sizes, strict=True)],
            total,
        )
        return self._rows(codes, mass / mass.sum(), sampled=True)

    def _rows(self, codes: dict[str, Any], mass: Floats, sampled: bool) -> Rows:
        columns = {name: Column(self.columns[name].cells, codes[name]) for name in codes}
        shape = csr_array((mass, np.arange(len(mass)), [0, len(mass)]), shape=(1, len(mass)))
        shape_of = np.zeros(len(self.impressions), np.int64)
        return Rows(columns, shape, shape_of, self.impressions, sampled=sampled)

    def _chance(self, box: Box) -> float:
        return math.prod(float(self.shares[name] @ allowed) for name, allowed in box.items())

    def _boxes(self, node: Node | None, holds: bool) -> list[Box]:
        """A few conjunctions that roughly cover where `node` holds, or fails.

        They only steer the sample, so leaving some out biases nothing.
        """
        if node is None:
            return [{}] if holds else []
        if "not" in node:
            return self._boxes(node["not"], not holds)
        if "feature" in node:
            name = fold(node["feature"])
            return (
                [{name: self.columns[name].cells_passing(node) == holds}]
                if name in self.columns
                else [{}]
            )
        children = [self._boxes(child, holds) for child in children_of(node)]
        if ("all" in node) != holds:
            return self._largest([box for boxes in children for box in boxes])
        found: list[Box] = [{}]
        for boxes in children:
            found = self._largest(
                [
                    a | {name: b[name] & a.get(name, True) for name in b}
                    for a, b in product(found, boxes)
                ]
            )
        return found

    def _largest(self, boxes: list[Box]) -> list[Box]:
        return boxes if len(boxes) <= MAX_BOXES else sorted(boxes, key=self._chance)[-MAX_BOXES:]


def _pick(shares: Floats, draws: NDArray[np.uint32]) -> NDArray[np.integer[Any]]:
    edges = (np.cumsum(shares)[:-1] / shares.sum() * SOBOL_RANGE).astype(np.uint32)
    if len(edges) > 16:
        return np.searchsorted(edges, draws, side="right").astype(np.min_scalar_type(len(edges)))
    codes = np.zeros(len(draws), np.uint8)
    for edge in edges:
        codes += (draws >= edge).view(np.uint8)
    return codes


def _density(
    codes: dict[str, Any], base: int, boxes: list[tuple[Box, float]], total: int
) -> Floats:
    """How many times more likely each row was to be drawn than to occur."""
    density = np.full(total, float(base))
    packed: dict[tuple[str, bytes], NDArray[np.uint8]] = {}

    def bits(name: str, allowed: Mask) -> NDArray[np.uint8]:
        if (key := (name, allowed.tobytes())) not in packed:
            packed[key] = np.packbits(Column([], codes[name]).rows_in(allowed))
        return packed[key]

    for box, extra in boxes:
        inside = reduce(np.bitwise_and, (bits(name, allowed) for name, allowed in box.items()))
        occupied = np.flatnonzero(inside != 0)
        place = np.flatnonzero(np.unpackbits(inside.take(occupied)).view(bool))
        np.add.at(density, (occupied.take(place >> 3) << 3) | (place & 7), extra)
    return density
