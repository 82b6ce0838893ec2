"""Scrambled Sobol points, one dimension at a time."""

import numpy as np
from numpy.typing import NDArray

SOBOL_RANGE = 2**30
MAX_SOBOL_DIMENSIONS = 256
"""Later dimensions are no more even than random draws, and slower to make."""


class SobolPoints:
    """SciPy's sequence, without ever holding all points in all dimensions.

    Each doubling of the sequence is the points so far, XORed with one direction number.
    """

    def __init__(self, dimensions: int, count: int, rng: np.random.Generator) -> None:
        from scipy.stats import qmc  # slow to import, and the API process never samples

        self._count, self._rng = count, rng
        sequence = qmc.Sobol(min(dimensions, MAX_SOBOL_DIMENSIONS), bits=30, rng=rng)

        def next_point() -> NDArray[np.uint32]:
            return np.asarray(sequence.random(1)[0] * SOBOL_RANGE, np.uint32)

        self._origin = before = next_point()
        self._directions = []
        for power in range((count - 1).bit_length()):
            if power > 1:
                sequence.fast_forward(2 ** (power - 1) - 2)
                before = next_point()
            point = next_point()
            self._directions.append(point ^ before)
            before = point

    def dimension(self, index: int) -> NDArray[np.uint32]:
        """Whole numbers below `SOBOL_RANGE`. Far dimensions gain nothing, and are plain random."""
        if index >= len(self._origin):
            return self._rng.integers(SOBOL_RANGE, size=self._count, dtype=np.uint32)
        points = np.empty(self._count, np.uint32)
        points[0] = self._origin[index]
        for power, direction in enumerate(self._directions):
            added = points[2**power : 2 ** (power + 1)]
            np.bitwise_xor(points[: len(added)], direction[index], out=added)
        return points
