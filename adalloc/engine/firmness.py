"""Firm guarantees first, and money second.

The search pays a premium for each firm impression, counted from what they get in all. So its value
is true money, and its bound holds for every policy that gives the firm guarantees as much.
"""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats, summed
from adalloc.compiled.face_value import priority_weight_of, worth_of
from adalloc.compiled.instance import PriorityWeight
from adalloc.engine.optimiser import Optimiser, Outcome
from adalloc.engine.terms.model import Model
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.generation import Search
from adalloc.engine.waterfalls.master import Allocation
from adalloc.errors import InfeasibleError

PROBE_SHARE = 0.2
"""Of the time left, for learning what the firm guarantees can get. It is the easier search."""
PROBE_SECONDS = 1
"""The same, after the search. Cut short, it only leaves the bound looser."""
RAISES = (1, 30, 1e3, 1e5)
"""Multiples of the premium, in turn. The first outbids any price; a bonus or a ratio can hang more
on one impression. A higher one than is needed slows the search."""
SLACK = 0.1
"""Of the gap: the share of their impressions that the firm guarantees may lose to tolerance."""
LEAST_SLACK = 1e-7
"""Rounding loses as much."""
USERS_SLACK = 0.002
"""Under frequency caps deliveries are measured no more finely."""


def solve_firmly(optimiser: Optimiser, model: Model, start: Search | None) -> Outcome:
    """As `Optimiser.solve`, among the policies that give the firm guarantees the most."""
    outcome = _firm_first(optimiser, model, start)
    if not _misses_floors(outcome, optimiser.gap) or optimiser.watch.expired():
        return outcome
    totals, book = outcome.by_bid(), model.book
    steady = {bid: replace(pace, committed=float(totals[bid])) for bid, pace in book.steady.items()}
    committed = Model.of(replace(book, steady=steady), model.inventory, model.margin)
    return _firm_first(optimiser, committed, outcome.search)


def _misses_floors(outcome: Outcome, gap: float) -> bool:
    program, book, z = outcome.model.program, outcome.model.book, outcome.allocation.z
    charges = -program.gain[program.soft] * z[program.soft]
    worth = (worth_of(book, "open") - book.market) * outcome.by_bid()
    charged = summed(program.soft_bid, charges, len(book.bids))
    return bool((charged > max(10 * gap, 1e-4) * worth)[worth > 0].any())


def _firm_first(optimiser: Optimiser, model: Model, start: Search | None) -> Outcome:
    if not model.book.is_firm.any():
        return optimiser.solve(model, start)
    slack = max(SLACK * optimiser.gap, LEAST_SLACK)
    most = _most(replace(optimiser, gap=slack, watch=optimiser.watch.part(PROBE_SHARE)), model)
    if on_users := bool(model.inventory.lines.audience):
        slack = max(slack, USERS_SLACK)
    premium, best = priority_weight_of(model.book).premium, None
    for multiple in RAISES:
        try:
            found = optimiser.solve(
                favouring(model, PriorityWeight(multiple * premium, most)), start
            )
        except InfeasibleError:
            if best is None:
                raise
            break
        if best is None or _firm(found) > _firm(best) + slack * most:
            best = found
        elif on_users:
            break
        if _firm(best) >= most * (1 - slack) or optimiser.watch.expired():
            break
        start = found.search
    assert best is not None
    return _in_money(best)


def favouring(model: Model, favour: PriorityWeight) -> Model:
    program, old = model.program, priority_weight_of(model.book)
    gain = program.gain.copy()
    gain[program.firm] += (favour.premium - old.premium) * (program.upper[program.firm] > 0)
    constant = program.constant + old.premium * old.impressions
    program = replace(program, gain=gain, constant=constant - favour.premium * favour.impressions)
    return replace(model, book=replace(model.book, favour=favour), program=program)


def as_delivered(outcome: Outcome, served: Floats) -> Outcome:
    """For a bound on the forecast, which has more for them than a cautious search counted on.

    `served` is bids x periods: what counts, the past left out.
    """
    model, book = outcome.model, outcome.model.book
    if not book.is_firm.any():
        return outcome
    owed = (book.owed - book.counted_past) * book.is_firm
    most = float(np.minimum(served.sum(axis=1), owed).sum())
    if most < owed.sum() * (1 - (slack := max(SLACK * book.problem.options.gap, LEAST_SLACK))):
        program, inventory = outcome.relaxation()
        undoubted = replace(model, program=program, inventory=inventory)
        most = max(most, _most(Optimiser(slack, Watch(PROBE_SECONDS)), undoubted))
    return replace(
        outcome, model=favouring(model, priority_weight_of(book)._replace(impressions=most))
    )


def money_of(model: Model, allocation: Allocation) -> float:
    """Its value without the premium."""
    premium, expected = priority_weight_of(model.book)
    return allocation.value + premium * (expected - float(allocation.z[model.program.firm].sum()))


def _most(optimiser: Optimiser, model: Model) -> float:
    gain = np.zeros(len(model.program.gain))
    gain[model.program.firm] = 1
    aimed = replace(model, program=model.program.aiming_at(gain))
    try:
        return replace(optimiser, stages=None).feasible(aimed, None).search.value
    except InfeasibleError:  # the search itself has more time, and names the cause
        return priority_weight_of(model.book).impressions


def _firm(outcome: Outcome) -> float:
    return float(outcome.allocation.z[outcome.model.program.firm].sum())


def _in_money(outcome: Outcome) -> Outcome:
    """Counts the premium from what the firm guarantees did get."""
    model, search = outcome.model, outcome.search
    best = replace(outcome.allocation, value=money_of(model, outcome.allocation))
    return replace(
        outcome,
        model=favouring(model, priority_weight_of(model.book)._replace(impressions=_firm(outcome))),
        search=replace(search, best=best, bound=search.bound + best.value - search.value),
    )
