"""Hard terms that cannot all hold: which they are, and how far the past forces them to bend."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from adalloc.engine.cuts.supply_cuts import Cuts, Optimistic
from adalloc.engine.terms.program import Program, Term
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.generation import Search
from adalloc.engine.waterfalls.master import Allocation
from adalloc.errors import InfeasibleError

EXPLAIN_SECONDS = 20
"""The job has failed already. After this it names the terms left, minimal or not."""
BENDING_COST = 20
"""Times the dearest impression: more than keeping a term costs, where that can be done at all."""
MAX_NAMED = 12
"""As many as an error message can carry."""


class Elastic:
    """The program, where a term that counts past delivery may go without at a high price.

    So serving nothing is always a policy, and a search that is cut short still has one.
    """

    def __init__(self, program: Program) -> None:
        bends = np.array([term is not None and term.bends for term in program.terms], bool)
        self._strict, self.rows = program, np.flatnonzero(bends & (program.limit < 0))
        self.program, self._price = program, np.zeros(0)
        if len(self.rows):
            steepest = abs(program.matrix[self.rows]).max(axis=1).toarray().ravel()
            dearest = float(abs(program.face_values()).max(initial=0)) or 1
            self._price = BENDING_COST * dearest / np.where(steepest > 0, steepest, 1)
            loose = program.with_slack(self.rows, -program.limit[self.rows])
            self.program = replace(loose, gain=np.concatenate([program.gain, -self._price]))

    def forgive(self, search: Search) -> bool:
        """Takes what the search paid out of later values, if it was enough to blur their gaps."""
        if search.best is None:
            return False
        paid = float(search.best.z[len(self._strict.gain) :] @ self._price)
        if is_blurring := paid > abs(search.value + paid) / 2:
            self.program = replace(self.program, constant=self._strict.constant + paid)
        return is_blurring

    def loosened(self, allocation: Allocation) -> Allocation:
        return replace(allocation, z=np.pad(allocation.z, (0, len(self.rows))))

    def hardened(self, search: Search) -> tuple[Program, Search, list[Term]]:
        """The program with its terms eased by what the search needed, and which those are."""
        strict, count = self._strict, len(self._strict.gain)
        if search.best is None or not len(self.rows):
            return strict, search, []
        slack, limit = np.maximum(search.best.z[count:], 0), strict.limit.copy()
        paid = float(slack @ self._price) - (self.program.constant - strict.constant)
        is_eased = slack > -1e-9 * limit[self.rows]
        limit[self.rows] += slack * (1 + 1e-7)
        best = replace(search.best, z=search.best.z[:count], value=search.value + paid)
        eased = dict.fromkeys(strict.terms[row] for row in self.rows[is_eased])
        return (
            replace(strict, limit=limit),
            replace(search, best=best, bound=search.bound + paid),
            [term for term in eased if term is not None],
        )


def bent(
    program: Program, optimise: Callable[[Program], Search]
) -> tuple[Program, list[Term]] | None:
    """Eases the terms that the past has broken as little as can be, and names them."""
    rows = np.flatnonzero([term is not None and term.bends for term in program.terms])
    if not len(rows):
        return None
    matrix = program.matrix[rows]
    size = abs(matrix) @ program.size + abs(program.limit[rows])
    elastic, count = program.with_slack(rows, size), len(program.gain)
    least = optimise(elastic.aiming_at(np.concatenate([np.zeros(count), -1 / size]))).best
    if least is None:
        return None
    slack = np.where(least.z[count:] > 1e-9 * size, least.z[count:], 0)
    limit = program.limit.copy()
    limit[rows] += slack * (1 + 1e-7)
    eased = dict.fromkeys(program.terms[row] for row in rows[slack > 0])
    return replace(program, limit=limit), [term for term in eased if term is not None]


def without_past_terms(program: Program) -> Program:
    """A relaxation of however `bent` eased them."""
    bends = np.array([term is not None and term.bends for term in program.terms], bool)
    return replace(
        program,
        limit=np.where(bends, np.asarray(abs(program.matrix) @ program.size), program.limit),
    )


def conflict(program: Program, cuts: Cuts) -> InfeasibleError:
    """Names a minimal set of terms that cannot hold together under the supply cuts."""
    watch = Watch(EXPLAIN_SECONDS)
    optimistic = Optimistic(program.aiming_at(0 * program.gain), cuts)
    rows = np.flatnonzero([term is not None for term in program.terms])

    def clash(terms: list[Term]) -> bool:
        kept = set(terms)
        holds = [program.terms[row] in kept for row in rows.tolist()]
        optimistic.solver.set_limits(rows, np.where(holds, program.limit[rows], np.inf))
        return not watch.expired() and optimistic.solve(watch, 0).bound == -np.inf

    def needed(given: list[Term], suspects: list[Term]) -> list[Term]:
        """QuickXplain: the fewest suspects that clash along with what is given."""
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
