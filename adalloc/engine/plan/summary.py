"""Puts a checked delivery, its bounds and its stages together as the result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adalloc.compiled import Instance
from adalloc.engine.channels import random_dispatch
from adalloc.engine.channels.abstraction import Abstraction
from adalloc.engine.inventory.bitsets import Bitsets
from adalloc.engine.optimiser import OVERTIME_SECONDS, Optimiser, Outcome
from adalloc.engine.plan.auction import highest_price_value
from adalloc.engine.plan.delivery import Delivery
from adalloc.engine.plan.error import standard_error
from adalloc.engine.plan.gaps import gap_warnings
from adalloc.engine.stages import Stages
from adalloc.engine.watch import Watch, gap_between
from adalloc.schema import Plan, Result
from adalloc.schema.plan import StopReason
from adalloc.supply.rows import Rows

BOUND_ERRORS = 2
"""Standard errors by which a sample's bound is raised, so that it holds for the supply itself."""


@dataclass(frozen=True)
class _Bounds:
    search: float
    """On the problem that was searched, margins included."""
    proven: float
    paper: float | None = None


def _bounds(outcome: Outcome, optimiser: Optimiser, value: float, watch: Watch) -> _Bounds:
    proven = optimiser.prove_bound(outcome, value, watch)
    if not optimiser.random:
        return _Bounds(outcome.search.bound, proven)
    watch = optimiser.watch.overtime(OVERTIME_SECONDS)
    paper = random_dispatch.paper_bound(*outcome.relaxation(), outcome.search.prices, watch)
    return _Bounds(min(proven, paper), min(proven, paper), paper)


def summarise(
    delivery: Delivery,
    coarse_rows: Rows,
    optimiser: Optimiser,
    stages: Stages,
    warnings: list[str],
    forecast_error: float,
    known: Sequence[Bitsets],
) -> Result:
    book, outcome, value = delivery.book, delivery.outcome, delivery.valuation.value
    overtime = optimiser.watch.overtime(OVERTIME_SECONDS)
    bounds = _bounds(outcome, optimiser, value, overtime)
    inventory, prices = outcome.model.inventory, outcome.search.prices.slot
    bound, error = bounds.proven + outcome.forfeit, None
    if inventory.bitsets.rows.sampled:
        error = standard_error(
            inventory,
            outcome.allocation,
            np.maximum(outcome.model.program.gain[: len(prices)], prices),
        )
        bound += BOUND_ERRORS * standard_error(inventory, outcome.allocation, prices)
    bound = max(bound, value)
    search_gap = (
        gap_between(value, bound)
        if error is None and not outcome.forecast
        else gap_between(outcome.search.value, bounds.search)
    )
    pricer = Abstraction(inventory, inventory.bitsets.line_mass) if optimiser.random else inventory
    channels = delivery.channels(pricer.best(prices).worth(prices), coarse_rows)
    bids, baseline = delivery.bids(coarse_rows), highest_price_value(book, coarse_rows, known)
    stages.record("check", value, len(channels.channels))
    plan = Plan(
        currency=book.problem.currency,
        value=value,
        upper_bound=bound,
        gap=gap_between(value, bound),
        search_gap=search_gap,
        forecast_error=forecast_error,
        standard_error=error,
        paper_bound=bounds.paper,
        stopped_by=_reason(book, optimiser.watch, search_gap),
        seconds=optimiser.watch.elapsed(),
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
    plan.warnings[:0] = gap_warnings(
        plan, book.problem.options, bool(outcome.forecast), overtime.reason
    )
    return Result(plan=plan, channels=channels, policy=delivery.policy)


def _reason(book: Instance, watch: Watch, search_gap: float) -> StopReason:
    if watch.reason == "cancelled":
        return "cancelled"
    return (
        "gap" if search_gap <= max(book.problem.options.gap, 1e-7) else watch.reason or "converged"
    )
