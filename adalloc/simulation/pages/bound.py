"""Bounds a large programme from above, with a first-order method and a few branches.

Any prices on its constraints prove a bound by plain arithmetic, so the search for good ones need
not converge to be right.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Floats, Ints

STEPS_A_ROUND = 60
MAX_ROUNDS = 12
PRECISION = 5e-5
"""A search ends with a round that moves the bound by less than this share."""
MAX_BRANCHES = 6
NOTABLE_STAKE = 1e-3
"""A variable is branched on if rounding it would move the objective by this share of the bound."""


class Programme(NamedTuple):
    """It maximises `constant` + `gains` @ x, where `matrix` @ x <= `limits` and 0 <= x <= 1."""

    constant: float
    gains: Floats
    matrix: "csr_array[np.float64]"
    limits: Floats
    binaries: Ints
    """These variables are either 0 or 1."""


class Node(NamedTuple):
    """`bound` holds while each variable lies between `low` and `high`. `y` are the prices."""

    bound: float
    low: Floats
    high: Floats
    x: Floats
    y: Floats


def find_bound(programme: Programme) -> float:
    gains, binaries, search = programme.gains, programme.binaries, _Search(programme)
    zeros, prices = np.zeros(len(gains)), np.zeros(len(programme.limits))
    leaves = [search.improve(Node(math.inf, zeros, zeros + 1, zeros, prices))]
    for _ in range(MAX_BRANCHES):
        top = leaves[-1]
        stakes = np.minimum(top.x, 1 - top.x)[binaries] * gains[binaries]
        if stakes.max(initial=0) <= NOTABLE_STAKE * abs(top.bound):
            break
        low, high = top.low.copy(), top.high.copy()
        low[chosen := binaries[stakes.argmax()]], high[chosen] = 1, 0
        leaves[-1:] = search.improve(top._replace(low=low)), search.improve(top._replace(high=high))
        leaves.sort(key=lambda leaf: leaf.bound)
    return leaves[-1].bound


class _Search:
    """It is the primal-dual hybrid gradient method, with diagonal steps and Halpern's restarts."""

    def __init__(self, programme: Programme) -> None:
        self._programme, self._transposed = programme, csr_array(programme.matrix.T)
        gains = programme.gains[programme.gains > 0]
        scale = np.median(gains) if len(gains) else 1
        self._primal_step = 1 / (scale * np.maximum(abs(self._transposed).sum(axis=1), 1e-9))
        self._dual_step = scale / np.maximum(abs(programme.matrix).sum(axis=1), 1e-9)

    def improve(self, node: Node) -> Node:
        last = math.inf
        for _ in range(MAX_ROUNDS):
            bound = self._evaluate(node := self._run_round(node))
            node = node._replace(bound=min(node.bound, bound))
            if abs(last - bound) <= PRECISION * abs(bound):
                break
            last = bound
        return node

    def _run_round(self, node: Node) -> Node:
        (_, gains, matrix, limits, _), x, y = self._programme, node.x, node.y
        for step in range(STEPS_A_ROUND):
            next_x = x + self._primal_step * (gains - self._transposed @ y)
            reflected = 2 * next_x.clip(node.low, node.high, out=next_x) - x
            next_y = np.maximum(y + self._dual_step * (matrix @ reflected - limits), 0)
            pull = 1 / (step + 2)
            x = (1 - pull) * reflected + pull * node.x
            y = (1 - pull) * (2 * next_y - y) + pull * node.y
        return node._replace(x=next_x, y=next_y)

    def _evaluate(self, node: Node) -> float:
        """By weak duality, this is a bound for any prices of 0 or more."""
        constant, gains, _, limits, _ = self._programme
        reduced = gains - self._transposed @ node.y
        surplus = np.maximum(reduced * node.low, reduced * node.high)
        return float(constant + limits @ node.y + surplus.sum())
