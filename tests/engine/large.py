"""Sends a small problem down the path that a large one takes."""

from adalloc.engine.parameters import Thresholds
from adalloc.engine.solving import Run
from adalloc.schema import parse_problem

LARGE = Thresholds(exact_rows=0, simplex_rows=0, long_mixture=0, direct_edges=0)
DIRECT = Thresholds(exact_rows=0)


def solve_with(thresholds, data):
    return Run(parse_problem(data), thresholds=thresholds).solve()
