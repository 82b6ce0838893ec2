"""Puts a checked delivery, its bounds and its stages together as the result."""

from dataclasses import dataclass, replace

import numpy as np

from adalloc.compiled import Instance
from adalloc.compiled.face_value import priority_weight_of
from adalloc.engine.channels import random_dispatch
from adalloc.engine.channels.abstraction import Abstraction
from adalloc.engine.context import Context
from adalloc.engine.deadline import Deadline, gap_between
from adalloc.engine.optimiser import Optimiser, Outcome
from adalloc.engine.parameters import SAMPLING, TIME
from adalloc.engine.plan.auction import highest_price_value
from adalloc.engine.plan.delivery import Delivery
from adalloc.engine.plan.error import standard_error
from adalloc.engine.plan.gaps import gap_warnings, warn_of_steadiness
from adalloc.engine.priorities import reweigh
from adalloc.engine.stages import Stages
from adalloc.schema import Plan, Result
from adalloc.schema.plan import StopReason


@dataclass(frozen=True)
class _Bounds:
    search: float
    """It is for the problem that was searched, margins included."""
    proven: float
    paper: float | None = None


def _bounds(outcome: Outcome, optimiser: Optimiser, value: float, deadline: Deadline) -> _Bounds:
    proven = optimiser.prove_bound(outcome, value, deadline)
    if not optimiser.random:
        return _Bounds(outcome.search.bound, proven)
    deadline = optimiser.deadline.overtime(TIME.overtime)
    paper = random_dispatch.paper_bound(*outcome.relaxation(), outcome.search.prices, deadline)
    return _Bounds(min(proven, paper), min(proven, paper), paper)


def _without_floors(outcome: Outcome) -> Outcome:
    """A policy need not keep steady bids' floors, so the bound is that of the search by price."""
    if not (first := outcome.by_price):
        return outcome
    model = first.model
    if outcome.forecast:  # Finishing has restated what the firm guarantees get.
        model = reweigh(model, priority_weight_of(outcome.model.instance))
    return replace(first, model=model, forecast=outcome.forecast)


def summarise(
    delivery: Delivery, context: Context, optimiser: Optimiser, stages: Stages, warnings: list[str]
) -> Result:
    coarse_rows, known = context.samples.coarse, context.samples.known
    instance, outcome, value = delivery.instance, delivery.outcome, delivery.valuation.value
    overtime = optimiser.deadline.overtime(TIME.overtime)
    unfloored = _without_floors(outcome)
    bounds = _bounds(unfloored, optimiser, value, overtime)
    inventory, prices = outcome.model.inventory, outcome.search.prices.demand
    bound, error = bounds.proven + unfloored.forfeit, None
    if inventory.bitsets.rows.sampled:
        error = standard_error(
            inventory,
            outcome.allocation,
            np.maximum(outcome.model.program.gain[: len(prices)], prices),
        )
        bound += SAMPLING.errors * standard_error(inventory, outcome.allocation, prices)
    bound = max(bound, value)
    floors_cost = max(unfloored.money - outcome.money, 0)
    search_gap = (
        gap_between(value + floors_cost, bound)
        if error is None and not outcome.forecast
        else gap_between(unfloored.search.value, bounds.search)
    )
    if outcome.by_price and not optimiser.random:
        floored = gap_between(outcome.money, outcome.search.bound + outcome.forfeit)
        search_gap = max(search_gap, floored)
    pricer = Abstraction(inventory, inventory.bitsets.line_mass) if optimiser.random else inventory
    channels = delivery.channels(pricer.best(prices).worth(prices), coarse_rows)
    bids, baseline = delivery.bids(coarse_rows), highest_price_value(instance, coarse_rows, known)
    stages.record("check", value, len(channels.channels))
    plan = Plan(
        currency=instance.problem.currency,
        value=value,
        upper_bound=bound,
        gap=gap_between(value, bound),
        search_gap=search_gap,
        forecast_error=context.uncertainty.error,
        standard_error=error,
        paper_bound=bounds.paper,
        stopped_by=_reason(instance, optimiser.deadline, search_gap),
        seconds=optimiser.deadline.elapsed(),
        earnings=delivery.valuation.earnings,
        highest_price_value=baseline,
        period_starts=delivery.policy.period_starts,
        supply_by_period=delivery.supply.tolist(),
        unsold_by_period=delivery.unsold.tolist(),
        stages=stages.listed(),
        bids=bids,
        campaigns=delivery.campaigns(),
        warnings=list(dict.fromkeys(warnings)),
    )
    plan.warnings[:0] = [
        *gap_warnings(
            plan, instance.problem.options, bool(outcome.forecast), overtime.reason, floors_cost
        ),
        *warn_of_steadiness(plan, floors_cost, [instance.bids[bid].id for bid in instance.steady]),
    ]
    return Result(plan=plan, channels=channels, policy=delivery.policy)


def _reason(instance: Instance, deadline: Deadline, search_gap: float) -> StopReason:
    if deadline.reason == "cancelled":
        return "cancelled"
    return (
        "gap"
        if search_gap <= max(instance.problem.options.gap, 1e-7)
        else deadline.reason or "converged"
    )
