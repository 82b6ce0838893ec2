"""The searches of a quote. Nobody serves their mixtures, so prices and estimates will do."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, Ints
from adalloc.engine.deadline import Deadline
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import TIME, Thresholds
from adalloc.engine.terms.program import Program
from adalloc.engine.waterfalls.generation import (
    Search,
    StoppingRule,
    complete_duals,
    count_rows,
    generate,
)

ROUNDS = 60
"""From the plan's prices, a cost moves by about 1% in all the rounds after these."""


@dataclass(frozen=True)
class Searcher:
    inventory: Inventory
    deadline: Deadline

    def is_exact(self, program: Program) -> bool:
        return count_rows(program, self.inventory) <= 1.5 * Thresholds.exact_rows

    def __call__(self, program: Program, start: Search | None, gap: float) -> Search:
        """It always has an allocation. Where the terms cannot hold, the bound is below it."""
        start = start and replace(
            start, prices=complete_duals(program, start.prices.demand, self.deadline)
        )
        bound = np.inf
        if self.is_exact(program):
            exactly = StoppingRule(0, polish=True)
            found = generate(program, self.inventory, start, exactly, self.deadline.part(TIME.step))
            if found.best is not None:
                return found
            bound = found.bound
        roughly = StoppingRule(gap, rough=True, rounds=ROUNDS)
        found = generate(program, self.inventory, start, roughly, self.deadline.part(TIME.step))
        return replace(found, bound=min(found.bound, bound))


def values(search: Search) -> Floats:
    assert search.best is not None
    return search.best.z


def close_demands(program: Program, demands: Ints) -> Program:
    upper = program.upper.copy()
    upper[demands] = 0
    return replace(program, upper=upper)


def at_least(program: Program, demands: Ints, group: Ints, amounts: Floats) -> Program:
    """Each group of these demands gets its amount."""
    shape = (len(amounts), len(program.gain))
    rows = sparse.csr_array((-np.ones(len(demands)), (group, demands)), shape=shape)
    return program.with_rows(rows, -amounts)
