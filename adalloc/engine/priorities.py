"""Firm guarantees first, and money second.

The search pays a premium for each firm impression, counted from what they get in all. So its value
is true money, and its bound holds for every policy that gives the firm guarantees as much.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats, summed
from adalloc.compiled.face_value import priority_weight_of
from adalloc.compiled.instance import PriorityWeight
from adalloc.engine.deadline import Deadline
from adalloc.engine.optimiser import Optimiser, Outcome
from adalloc.engine.parameters import SEARCH, TIME, TOLERANCE
from adalloc.engine.terms.model import Model
from adalloc.engine.waterfalls.generation import Search
from adalloc.engine.waterfalls.master import Allocation
from adalloc.errors import InfeasibleError
from adalloc.schema.notice import warning

RAISES = (1, 30, 1e3, 1e5)
"""These multiples of the premium are tried in turn. The first outbids any price; a bonus or a ratio
can hang more on one impression. A higher one than is needed slows the search."""
FLOORS_DROPPED = warning(
    "search_cut_short",
    "The search was cut short, so bids with steady pacing may get too little on some days. It"
    " needs a longer `time_limit` to spread them.",
    parameters=["time_limit"],
)


def solve_by_priority(optimiser: Optimiser, model: Model, start: Search | None) -> Outcome:
    """Solves for the firm guarantees first, then for money, and then for steady bids' floors."""
    instance, deadline = model.instance, optimiser.deadline
    if not instance.steady:
        return _firm_first(optimiser, model, start)
    with deadline.relaxed(TIME.step):
        by_price = _firm_first(optimiser, model, start)
    if not (deadline.reason or _misses_floors(by_price, optimiser.gap)):
        return by_price
    if not deadline.expired():
        deadline.withhold_bounds()
        totals = dict(enumerate(by_price.by_bid().tolist()))
        committed = Model.of(instance.commit_steady(totals), model.inventory, model.margin)
        with suppress(InfeasibleError):  # The first policy is feasible, so only time can lack.
            return replace(_firm_first(optimiser, committed, by_price.search), by_price=by_price)
    if _misses_floors(by_price, optimiser.gap):
        by_price.model = replace(by_price.model, warnings=[*model.warnings, FLOORS_DROPPED])
    return by_price


def _misses_floors(outcome: Outcome, gap: float) -> bool:
    """Each day is held to its own floor, so that a long flight hides no empty day."""
    model, tolerance = outcome.model, np.clip(10 * gap, 1e-4, SEARCH.far_gap)
    instance, lines = model.instance, model.inventory.lines
    day = instance.days.of[lines.demand_first]
    for bid, pace in instance.steady.items():
        own, today = np.flatnonzero(lines.demand_bid == bid), instance.days.of[instance.now]
        got, most = (
            summed(day[own], amounts[own], len(pace.shares))
            for amounts in (outcome.allocation.z, model.program.upper)
        )
        past = instance.days.added_up(instance.past[bid]) * (np.arange(len(got)) == today)
        floors = (1 - pace.headroom) * pace.shares * (got + past)[::-1].cumsum()[::-1]
        if (np.minimum(floors - past, most) - got > tolerance * floors + TOLERANCE).any():
            return True
    return False


def _firm_first(optimiser: Optimiser, model: Model, start: Search | None) -> Outcome:
    if not model.instance.is_firm.any():
        return optimiser.solve(model, start)
    slack = max(SEARCH.unnoticed * optimiser.gap, TOLERANCE)
    most = _most(replace(optimiser, gap=slack, deadline=optimiser.deadline.part(TIME.probe)), model)
    if on_users := bool(model.inventory.lines.audience):
        slack = max(slack, SEARCH.rough_gap)
    premium, best = priority_weight_of(model.instance).premium, None
    for multiple in RAISES:
        try:
            found = optimiser.solve(reweigh(model, PriorityWeight(multiple * premium, most)), start)
        except InfeasibleError:
            if best is None:
                raise
            break
        if best is None or _firm(found) > _firm(best) + slack * most:
            best = found
        elif on_users:
            break
        if _firm(best) >= most * (1 - slack) or optimiser.deadline.expired():
            break
        start = found.search
    assert best is not None
    return _in_money(best)


def reweigh(model: Model, favour: PriorityWeight) -> Model:
    program, old = model.program, priority_weight_of(model.instance)
    gain = program.gain.copy()
    gain[program.firm] += (favour.premium - old.premium) * (program.upper[program.firm] > 0)
    constant = program.constant + old.premium * old.impressions
    program = replace(program, gain=gain, constant=constant - favour.premium * favour.impressions)
    return replace(model, instance=replace(model.instance, favour=favour), program=program)


def as_delivered(outcome: Outcome, served: Floats) -> Outcome:
    """Restates the bound for the forecast, which has more for them than the search counted on.

    `served` is bids x periods: what counts, the past left out.
    """
    model, instance = outcome.model, outcome.model.instance
    if not instance.is_firm.any():
        return outcome
    owed = (instance.owed - instance.counted_past) * instance.is_firm
    most = float(np.minimum(served.sum(axis=1), owed).sum())
    if most < owed.sum() * (
        1 - (slack := max(SEARCH.unnoticed * instance.problem.options.gap, TOLERANCE))
    ):
        program, inventory = outcome.relaxation()
        certain = replace(model, program=program, inventory=inventory)
        most = max(most, _most(Optimiser(slack, Deadline(TIME.overtime / 3)), certain))
    return replace(
        outcome, model=reweigh(model, priority_weight_of(instance)._replace(impressions=most))
    )


def money_of(model: Model, allocation: Allocation) -> float:
    """Its value without the premium."""
    premium, expected = priority_weight_of(model.instance)
    return allocation.value + premium * (expected - float(allocation.z[model.program.firm].sum()))


def _most(optimiser: Optimiser, model: Model) -> float:
    gain = np.zeros(len(model.program.gain))
    gain[model.program.firm] = 1
    aimed = replace(model, program=model.program.with_objective(gain))
    try:
        return replace(optimiser, stages=None).feasible(aimed, None).search.value
    except InfeasibleError:  # the search itself has more time, and names the cause
        return priority_weight_of(model.instance).impressions


def _firm(outcome: Outcome) -> float:
    return float(outcome.allocation.z[outcome.model.program.firm].sum())


def _in_money(outcome: Outcome) -> Outcome:
    """Counts the premium from what the firm guarantees did get."""
    model, search = outcome.model, outcome.search
    best = replace(outcome.allocation, value=money_of(model, outcome.allocation))
    return replace(
        outcome,
        model=reweigh(
            model, priority_weight_of(model.instance)._replace(impressions=_firm(outcome))
        ),
        search=replace(search, best=best, bound=search.bound + best.value - search.value),
    )
