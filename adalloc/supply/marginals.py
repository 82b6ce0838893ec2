"""Independent features: every cell where the cells are few, else a weighted sample."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Floats, summed
from adalloc.schema.supply import MarginalSupply
from adalloc.supply.distinctions import Distinctions
from adalloc.supply.drawing import draw_rows
from adalloc.supply.narrow import Boxes
from adalloc.supply.rows import Column, Rows
from adalloc.targeting import fold


@dataclass(frozen=True)
class Marginals:
    columns: dict[str, Column]
    """Each feature has a cell for each class of values; its codes are not used."""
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
        place, mass, columns = np.arange(self.cells), np.ones(self.cells), {}
        for name, shares in self.shares.items():
            place, codes = np.divmod(place, len(shares))
            mass *= shares[codes]
            columns[name] = Column(self.columns[name].cells, codes)
        return self._rows(columns, mass, sampled=False)

    def sample(self, base: int, boxes: Boxes, seed: list[int]) -> Rows:
        return self._rows(*draw_rows(self.columns, self.shares, boxes, base, seed), sampled=True)

    def _rows(self, columns: dict[str, Column], mass: Floats, sampled: bool) -> Rows:
        shape = csr_array((mass, np.arange(len(mass)), [0, len(mass)]), shape=(1, len(mass)))
        shape_of = np.zeros(len(self.impressions), np.int64)
        return Rows(columns, shape, shape_of, self.impressions, sampled=sampled)
