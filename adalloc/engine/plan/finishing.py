"""From the search's outcome to the finished policy, with what it delivers."""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats
from adalloc.engine.caution.chances import chances
from adalloc.engine.caution.doubt import Doubt
from adalloc.engine.caution.stopping import measure_stopped, stopped, with_catching_up
from adalloc.engine.firmness import as_delivered
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.inventory.sampling import Samples
from adalloc.engine.optimiser import Outcome
from adalloc.engine.plan.delivery import Delivery
from adalloc.engine.plan.house import filled
from adalloc.engine.policy.ends import with_priorities
from adalloc.engine.policy.measurement import measure
from adalloc.engine.policy.steering import stop_counts, stop_short_of_reserves, write_steering
from adalloc.engine.policy.writing import write_policy


def finish(outcome: Outcome, samples: Samples, doubt: Doubt, day_shape: Floats | None) -> Delivery:
    """The policy is measured from its own fields, on rows that the search did not use."""
    model, prices = outcome.model, outcome.search.prices.slot
    book, inventory = model.book, model.inventory
    policy = write_policy(book, inventory, outcome.allocation, prices)
    policy = with_priorities(policy, book, sponsors := inventory.lines.sponsors)
    rows = samples.to_replay() if doubt else samples.fresh(model.margin)
    measured = flowing = measure(policy, book, rows, samples.known)
    planned = flowing.by_line * doubt.shade
    stops = stop_counts(book, outcome.by_bid(), model.margin, doubt.book.market)
    may_catch_up = book.open & bool(book.problem.options.counts)
    if doubt:
        offered = flowing.by_bid(flowing.by_line).sum(axis=1)
        counts = stop_short_of_reserves(book, stops, outcome.by_bid(), offered)
        limited = np.flatnonzero(np.isfinite(counts))
        policy.stops = {book.bids[bid].id: float(counts[bid]) for bid in limited}
        policy, measured = measure_stopped(policy, book, rows, flowing, planned, outcome.variables)
        if not book.problem.options.counts:
            policy, stays = with_catching_up(policy, book, measured)
            may_catch_up = measured.by_bid(stays.astype(float)) > 0
            measured = stopped(policy, book, rows, flowing) if stays.any() else measured
        lines = replace(inventory.lines, risk=None, reserves=None)
        outcome = replace(
            outcome,
            forecast=Inventory(
                samples.search(), lines, inventory.bitsets.channels, known=samples.known
            ),
        )
    policy, measured, house = filled(policy, measured, book, rows, is_cautious=bool(doubt))
    if book.problem.options.dispatch == "waterfall":
        by_bid, parts = flowing.by_bid(planned), (sponsors.parts if sponsors else []) + house
        by_bid[~book.competes] = measured.by_bid(measured.by_line)[~book.competes]
        policy.steering = write_steering(
            book, inventory, prices, by_bid, stops, outcome.variables, day_shape, parts
        )
    served, unstopped = (each.by_bid(each.by_line) for each in (measured, flowing))
    served = book.counted(book.past + served) - book.counted_past_by_period
    odds = chances(book, samples, doubt.error, served, unstopped, may_catch_up)
    return Delivery(as_delivered(outcome, served) if doubt else outcome, policy, measured, odds)
