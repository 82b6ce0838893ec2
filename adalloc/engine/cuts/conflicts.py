"""Hard terms that cannot all hold: which they are, and how far the past forces them to give way."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from adalloc.engine.cuts.supply_cuts import Cuts, Optimistic
from adalloc.engine.deadline import Deadline
from adalloc.engine.parameters import SEARCH, TIME
from adalloc.engine.terms.program import Program, Term
from adalloc.engine.waterfalls.generation import Search
from adalloc.engine.waterfalls.master import Allocation
from adalloc.errors import InfeasibleError

MAX_NAMED = 12
"""An error message can name so many."""


class Elastic:
    """It is the program, where a term that counts past delivery may go without at a high price.

    So serving nothing is always a policy, and a search that is cut short still has one.
    """

    def __init__(self, program: Program) -> None:
        is_elastic = np.array(
            [term is not None and term.is_elastic for term in program.terms], bool
        )
        self._strict, self.rows = program, np.flatnonzero(is_elastic & (program.limit < 0))
        self.program, self._price = program, np.zeros(0)
        if len(self.rows):
            steepest = abs(program.matrix[self.rows]).max(axis=1).toarray().ravel()
            highest = float(abs(program.objective_coefficients()).max(initial=0)) or 1
            self._price = SEARCH.elastic_cost * highest / np.where(steepest > 0, steepest, 1)
            loose = program.with_slack(self.rows, -program.limit[self.rows])
            self.program = replace(loose, gain=np.concatenate([program.gain, -self._price]))

    def offset(self, search: Search) -> bool:
        """Takes what the search paid out of later values, if it was enough to blur their gaps."""
        if search.best is None:
            return False
        paid = float(search.best.z[len(self._strict.gain) :] @ self._price)
        if is_blurring := paid > abs(search.value + paid) / 2:
            self.program = replace(self.program, constant=self._strict.constant + paid)
        return is_blurring

    def add_slacks(self, allocation: Allocation) -> Allocation:
        return replace(allocation, z=np.pad(allocation.z, (0, len(self.rows))))

    def fix_slacks(self, search: Search) -> tuple[Program, Search, list[Term]]:
        """Relaxes the program's terms by the slack that the search needed, and names them."""
        strict, count = self._strict, len(self._strict.gain)
        if search.best is None or not len(self.rows):
            return strict, search, []
        slack, limit = np.maximum(search.best.z[count:], 0), strict.limit.copy()
        paid = float(slack @ self._price) - (self.program.constant - strict.constant)
        is_relaxed = slack > -1e-9 * limit[self.rows]
        limit[self.rows] += slack * (1 + 1e-7)
        best = replace(search.best, z=search.best.z[:count], value=search.value + paid)
        relaxed_terms = dict.fromkeys(strict.terms[row] for row in self.rows[is_relaxed])
        return (
            replace(strict, limit=limit),
            replace(search, best=best, bound=search.bound + paid),
            [term for term in relaxed_terms if term is not None],
        )


def relax_broken_terms(
    program: Program, optimise: Callable[[Program], Search]
) -> tuple[Program, list[Term]] | None:
    """Eases the terms that the past has broken as little as can be, and names them."""
    rows = np.flatnonzero([term is not None and term.is_elastic for term in program.terms])
    if not len(rows):
        return None
    matrix = program.matrix[rows]
    size = abs(matrix) @ program.size + abs(program.limit[rows])
    elastic, count = program.with_slack(rows, size), len(program.gain)
    least = optimise(elastic.with_objective(np.concatenate([np.zeros(count), -1 / size]))).best
    if least is None:
        return None
    slack = np.where(least.z[count:] > 1e-9 * size, least.z[count:], 0)
    limit = program.limit.copy()
    limit[rows] += slack * (1 + 1e-7)
    relaxed_terms = dict.fromkeys(program.terms[row] for row in rows[slack > 0])
    return replace(program, limit=limit), [term for term in relaxed_terms if term is not None]


def without_past_terms(program: Program) -> Program:
    """Returns a relaxation of however `relax_broken_terms` eased them."""
    is_elastic = np.array([term is not None and term.is_elastic for term in program.terms], bool)
    return replace(
        program,
        limit=np.where(is_elastic, np.asarray(abs(program.matrix) @ program.size), program.limit),
    )


def explain_conflict(program: Program, cuts: Cuts) -> InfeasibleError:
    """Names a minimal set of terms that cannot hold together under the supply cuts."""
    deadline = Deadline(TIME.stall)
    optimistic = Optimistic(program.with_objective(0 * program.gain), cuts)
    rows = np.flatnonzero([term is not None for term in program.terms])

    def clash(terms: list[Term]) -> bool:
        kept = set(terms)
        holds = [program.terms[row] in kept for row in rows.tolist()]
        optimistic.solver.set_limits(rows, np.where(holds, program.limit[rows], np.inf))
        return not deadline.expired() and optimistic.solve(deadline, 0).bound == -np.inf

    def needed(given: list[Term], suspects: list[Term]) -> list[Term]:
        """Returns QuickXplain: the fewest suspects that clash along with what is given."""
        if clash(given):
            return []
        if len(suspects) <= 1:
            return suspects
        first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
        second = needed(given + first, second)
        return needed(given + second, first) + second

    terms = needed([], [term for term in dict.fromkeys(program.terms) if term is not None])
    bids = list(dict.fromkeys(repr(bid) for term in terms for bid in term.bids))
    message = f"These hard terms cannot all hold: {_listed([term.name for term in terms], '; ')}"
    if bids:
        message += (
            f", given the supply, flights, caps and budgets of bid{'s' * (len(bids) > 1)}"
            f" {_listed(bids, ', ')}"
        )
    return InfeasibleError(message + ".")


def _listed(names: list[str], separator: str) -> str:
    more = f" and {len(names) - MAX_NAMED} more" if len(names) > MAX_NAMED else ""
    return separator.join(names[:MAX_NAMED]) + more
