"""Scrambled Sobol points, one dimension at a time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from adalloc.arrays import Ints

Draws = NDArray[np.uint32]
"""Draws are whole numbers below `SOBOL_RANGE`."""

SOBOL_RANGE = 2**30
MAX_SOBOL_DIMENSIONS = 256
"""Later dimensions are no more even than random draws, and slower to make."""
RUN_BITS = 17
"""A run of 2^17 points stays in the cache."""


class SobolPoints:
    """It gives SciPy's sequence, without ever holding all points.

    Each doubling of the sequence is the points so far, XORed with one direction number.
    """

    def __init__(self, dimensions: int, count: int, seed: list[int]) -> None:
        from scipy.stats import qmc  # slow to import, and the API process never samples

        self._count, self._seed = count, seed
        rng = np.random.default_rng(seed)
        sequence = qmc.Sobol(min(dimensions, MAX_SOBOL_DIMENSIONS), bits=30, rng=rng)

        def next_point() -> Draws:
            return np.asarray(sequence.random(1)[0] * SOBOL_RANGE, np.uint32)

        self._origin = before = next_point()
        directions = []
        for power in range((count - 1).bit_length()):
            if power > 1:
                sequence.fast_forward(2 ** (power - 1) - 2)
                before = next_point()
            point = next_point()
            directions.append(point ^ before)
            before = point
        self._directions = np.array(directions, np.uint32).reshape(-1, len(self._origin)).T

    def dimension(self, index: int) -> "Dimension":
        """Far dimensions are plain random, with any two points independent."""
        if index < len(self._origin):
            low, high = np.split(self._directions[index], [RUN_BITS])
            return Dimension(_spanned(self._origin[index], low), _spanned(0, high), self._count)
        rng = np.random.default_rng([*self._seed, index])
        run, shifts = (
            rng.integers(SOBOL_RANGE, size=size, dtype=np.uint32)
            for size in (min(self._count, 2**RUN_BITS), (self._count >> RUN_BITS) + 1)
        )
        return Dimension(run, shifts, self._count)


class Dimension:
    """Its points are one run, XORed with each of the shifts in turn."""

    def __init__(self, run: Draws, shifts: Draws, count: int) -> None:
        self._run, self._shifts, self._count = run, shifts, count

    def runs(self) -> Iterator[tuple[slice, Draws]]:
        """Each is overwritten by the next."""
        points = np.empty_like(self._run)
        for start, shift in zip(range(0, self._count, len(points)), self._shifts, strict=False):
            np.bitwise_xor(self._run, shift, out=points)
            yield slice(start, start + len(points)), points[: self._count - start]

    def at(self, places: Ints) -> Draws:
        return self._run[places % len(self._run)] ^ self._shifts[places // len(self._run)]


def _spanned(origin: int | np.uint32, directions: Draws) -> Draws:
    points = np.full(2 ** len(directions), origin, np.uint32)
    for power, direction in enumerate(directions):
        np.bitwise_xor(points[: 2**power], direction, out=points[2**power : 2 ** (power + 1)])
    return points
