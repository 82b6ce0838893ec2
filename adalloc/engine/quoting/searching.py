"""The searches of a quote. Nobody serves their mixtures, so prices and estimates will do."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, Ints
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import Thresholds
from adalloc.engine.terms.program import Program
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.generation import Goal, Search, count_rows, generate, with_row_prices

ROUNDS = 60
"""From the plan's prices, a cost moves by about 1% in all the rounds after these."""
SHARE = 0.4
"""Of the time that remains, so that a slow search leaves some to those after it."""


@dataclass(frozen=True)
class Searcher:
    inventory: Inventory
    watch: Watch

    def is_exact(self, program: Program) -> bool:
        return count_rows(program, self.inventory) <= 1.5 * Thresholds.exact_rows

    def __call__(self, program: Program, start: Search | None, gap: float) -> Search:
        """It always has an allocation. Where the terms cannot hold, the bound is below it."""
        start = start and replace(
            start, prices=with_row_prices(program, start.prices.slot, self.watch)
        )
        bound = np.inf
        if self.is_exact(program):
            exactly = Goal(0, polish=True)
            found = generate(program, self.inventory, start, exactly, self.watch.part(SHARE))
            if found.best is not None:
                return found
            bound = found.bound
        roughly = Goal(gap, rough=True, rounds=ROUNDS)
        found = generate(program, self.inventory, start, roughly, self.watch.part(SHARE))
        return replace(found, bound=min(found.bound, bound))


def values(search: Search) -> Floats:
    assert search.best is not None
    return search.best.z


def closing(program: Program, slots: Ints) -> Program:
    upper = program.upper.copy()
    upper[slots] = 0
    return replace(program, upper=upper)


def at_least(program: Program, slots: Ints, group: Ints, amounts: Floats) -> Program:
    """Each group of these slots gets its amount."""
    shape = (len(amounts), len(program.gain))
    rows = sparse.csr_array((-np.ones(len(slots)), (group, slots)), shape=shape)
    return program.with_rows(rows, -amounts)
