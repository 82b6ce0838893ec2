"""Sets of rows that are watched as one series. Thin rows show a change only when added up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Codes, Floats, Ints, quotient, summed

MAX_WATCHED = 2000
"""Segments of one kind. Thinner ones are too noisy to show anything, and would only cost time."""


class Segments(NamedTuple):
    """One way to divide the rows. The last segment holds all that are too thin to watch."""

    of_row: Ints
    merge: "csr_array[np.float64]"
    """Rows x segments."""

    @classmethod
    def of(cls, codes: Codes, size: Floats) -> "Segments":
        rank = np.argsort(np.argsort(-summed(codes, size), kind="stable"))
        of_row = np.unique(np.minimum(rank, MAX_WATCHED)[codes], return_inverse=True)[1]
        return cls(of_row, csr_array((np.ones(len(codes)), (np.arange(len(codes)), of_row))))

    def added_up(self, by_row: "csr_array[np.float64]") -> Floats:
        shape = by_row.shape[0], self.merge.shape[1]
        segment = self.of_row.astype(by_row.indices.dtype)[by_row.indices]
        return csr_array((by_row.data, segment, by_row.indptr), shape).toarray()

    def raked(self, factors: Floats, size: Floats, targets: Floats) -> Floats:
        """Rows' factors, scaled so that each segment's mean, weighted by `size`, is its target."""
        means = quotient((factors * size) @ self.merge, size @ self.merge)
        raked: Floats = factors * quotient(targets, means, 1)[..., self.of_row]
        return raked


def segmentings(columns: Sequence[Codes], size: Floats) -> list[Segments]:
    """From fine to coarse: each row, each feature's values, and all together."""
    rows = len(size)
    finer = [np.arange(rows), *(columns if len(columns) > 1 else [])] if rows > 1 else []
    return [Segments.of(codes, size) for codes in [*finer, np.zeros(rows, np.int64)]]
