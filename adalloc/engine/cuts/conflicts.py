"""Hard terms that cannot all hold: which they are, and how far the past forces them to bend."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from adalloc.engine.cuts.supply_cuts import Cuts, Optimistic
from adalloc.engine.terms.program import Program, Term
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.generation import Search
from adalloc.errors import InfeasibleError

EXPLAIN_SECONDS = 20
"""The job has failed already. After this it names the terms left, minimal or not."""
MAX_NAMED = 12
"""As many as an error message can carry."""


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
