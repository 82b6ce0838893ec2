"""Sets of rows that are watched as one series. Thin rows show a change only when added up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Codes, Floats, Ints, quotient, summed

MAX_WATCHED = 2000
"""Past this many of one kind, segments are too noisy to show anything, and only cost time."""


class Segments(NamedTuple):
    """Segments divide the rows in one way. The last holds all that are too thin to watch."""

    of_row: Ints
    merge: "csr_array[np.float64]"
    """It is rows x segments."""

    @classmethod
    def of(cls, codes: Codes, size: Floats) -> "Segments":
        rank = np.argsort(np.argsort(-summed(codes, size), kind="stable"))
        of_row = np.unique(np.minimum(rank, MAX_WATCHED)[codes], return_inverse=True)[1]
        return cls(of_row, csr_array((np.ones(len(codes)), (np.arange(len(codes)), of_row))))

    def added_up(self, by_row: "csr_array[np.float64]") -> Floats:
        shape = by_row.shape[0], self.merge.shape[1]
        segment = self.of_row.astype(by_row.indices.dtype)[by_row.indices]
        return csr_array((by_row.data, segment, by_row.indptr), shape).toarray()

    def rake(self, factors: Floats, size: Floats, targets: Floats) -> Floats:
        """Scales rows' factors so that each segment's mean, weighted by `size`, is its target."""
        means = quotient((factors * size) @ self.merge, size @ self.merge)
        raked: Floats = factors * quotient(targets, means, 1)[..., self.of_row]
        return raked


def segmentings(columns: Sequence[Codes], size: Floats) -> list[Segments]:
    """Divides the rows from fine to coarse: singly, by each feature's values, and not at all."""
    rows = len(size)
    finer = [np.arange(rows), *(columns if len(columns) > 1 else [])] if rows > 1 else []
    return [Segments.of(codes, size) for codes in [*finer, np.zeros(rows, np.int64)]]
