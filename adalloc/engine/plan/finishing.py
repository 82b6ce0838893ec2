"""From the search's outcome to the finished policy, with what it delivers."""

from dataclasses import replace

import numpy as np

from adalloc.engine.caution.chances import chances
from adalloc.engine.caution.stopping import (
    keeps_terms,
    measure_stopped,
    measure_with_stops,
    with_catching_up,
)
from adalloc.engine.context import Context
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.optimiser import Outcome
from adalloc.engine.plan.delivery import Delivery
from adalloc.engine.plan.house import add_house_ads
from adalloc.engine.policy.ends import with_priorities
from adalloc.engine.policy.measurement import measure
from adalloc.engine.policy.steering import stop_counts, stop_short_of_reserves, write_steering
from adalloc.engine.policy.writing import write_policy
from adalloc.engine.priorities import as_delivered


def finish(outcome: Outcome, context: Context) -> Delivery:
    """The policy is measured from its own fields, on rows that the search did not use."""
    samples, uncertainty = context.samples, context.uncertainty
    model, prices = outcome.model, outcome.search.prices.demand
    instance, inventory = model.instance, model.inventory
    policy = write_policy(instance, inventory, outcome.allocation, prices)
    policy = with_priorities(policy, instance, sponsors := inventory.lines.sponsors)
    rows = samples.to_replay() if uncertainty else samples.fresh(model.margin)
    measured = flowing = measure(policy, instance, rows, samples.known)
    planned = flowing.by_line * uncertainty.trusted_share
    stops = stop_counts(instance, outcome.by_bid(), model.margin, uncertainty.instance.market)
    may_catch_up = instance.open & bool(instance.problem.options.counts)
    if uncertainty:
        offered = flowing.by_bid(flowing.by_line).sum(axis=1)
        counts, kept = stop_short_of_reserves(instance, stops, outcome.by_bid(), offered)
        limited = np.flatnonzero(np.isfinite(counts))
        policy.stops = {instance.bids[bid].id: float(counts[bid]) for bid in limited}
        # A hard term comes before the firm guarantees' reserve, where it forbids the cut.
        cuts = [planned * kept[flowing.line_bid, None]] if (kept < 1).any() else []
        written = policy
        for aim in (*cuts, planned):
            policy, measured = measure_stopped(
                written, instance, rows, flowing, aim, outcome.variables
            )
            if aim is planned or keeps_terms(instance, measured, outcome.variables):
                break
        planned = aim
        if not instance.problem.options.counts:
            policy, stays = with_catching_up(policy, instance, measured)
            may_catch_up = measured.by_bid(stays.astype(float)) > 0
            measured = (
                measure_with_stops(policy, instance, rows, flowing) if stays.any() else measured
            )
        lines = replace(inventory.lines, risk=None, reserves=None)
        outcome = replace(
            outcome,
            forecast=Inventory(
                samples.search(), lines, inventory.bitsets.channels, known=samples.known
            ),
        )
    policy, measured, house = add_house_ads(
        policy, measured, instance, rows, is_cautious=bool(uncertainty)
    )
    if instance.problem.options.dispatch == "waterfall":
        by_bid, parts = flowing.by_bid(planned), (sponsors.parts if sponsors else []) + house
        by_bid[~instance.competes] = measured.by_bid(measured.by_line)[~instance.competes]
        policy.steering = write_steering(
            instance, inventory, prices, by_bid, stops, outcome.variables, context.day_shape, parts
        )
    served, unstopped = (each.by_bid(each.by_line) for each in (measured, flowing))
    served = instance.counted(instance.past + served) - instance.counted_past_by_period
    odds = chances(instance, samples, uncertainty.error, served, unstopped, may_catch_up)
    return Delivery(
        as_delivered(outcome, served) if uncertainty else outcome, policy, measured, odds
    )
