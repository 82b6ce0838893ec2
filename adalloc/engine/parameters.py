"""The engine's tuning. No parameter changes what a term means, or makes a bound untrue."""

from dataclasses import dataclass

EPSILON = 1e-9
"""A share this small is rounding."""


@dataclass(frozen=True)
class Thresholds:
    """These sizes choose the algorithm. A master's size is its number of rows."""

    exact_rows: int = 200
    """Up to this size a search goes on to the optimum, whatever gap was asked for."""
    simplex_rows: int = 1_300
    """Up to this size a search ends at a vertex, which meets goals exactly with few waterfalls."""
    stalled_rows: int = 4_000
    """Up to this size the simplex method takes over from a descent that has stalled."""
    long_mixture: int = 20_000
    """A mixture with more entries is folded, and one with ten times as many is guessed at."""
    direct_edges: int = 5_000
    """An LP with no more pairs of a line and a row is solved unabstracted, for a start."""
