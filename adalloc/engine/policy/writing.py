"""Writes the policy that an ad server reads."""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats
from adalloc.book import Book
from adalloc.engine.inventory import sampling
from adalloc.engine.inventory.frequency import FrequencyCaps
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.policy import fallbacks
from adalloc.engine.policy.rates import Waterfalls, throttle
from adalloc.engine.waterfalls.master import Allocation
from adalloc.schema.policy import Line, Policy, PolicyChannel, PolicyPeriod, Waterfall
from adalloc.schema.supply import MarginalSupply


def write_policy(
    book: Book, inventory: Inventory, allocation: Allocation, prices: Floats
) -> Policy:
    problem, lines = book.problem, inventory.lines
    delivered, caps = allocation.z[: lines.slots], FrequencyCaps(book, inventory)
    waterfalls = throttle(inventory, allocation, sampling.leeway(book, inventory))
    spares: list[list[int]] = [[]] * inventory.pools
    if problem.options.dispatch == "waterfall":
        ranked = fallbacks.willing(book, inventory, prices, delivered)
        spares = fallbacks.spares(inventory, ranked, waterfalls, caps.capped)
        if not isinstance(problem.supply, MarginalSupply):  # marginals foresee every combination
            waterfalls = fallbacks.with_tails(inventory, ranked, waterfalls)
    # So far a rate is the share taken. A capped line must be offered more, as its cap refuses some.
    acceptance = caps.acceptance(caps.offered_for(delivered))[waterfalls.columns.slot]
    pools = _by_pool(
        replace(waterfalls, rates=np.minimum(waterfalls.rates / acceptance, 1)), spares
    )
    *starts, end = problem.horizon.local_boundaries()
    return Policy(
        timezone=problem.horizon.timezone,
        derived_features=sorted(inventory.bitsets.rows.derived),
        period_starts=starts,
        end=end,
        lines=[
            Line.model_construct(
                bid=book.bids[bid].id,
                targeting=targeting,
                frequency_cap=book.bids[bid].frequency_cap,
            )
            for bid, targeting in zip(lines.bid.tolist(), lines.targeting, strict=True)
        ],
        channels=[
            PolicyChannel(
                id=f"c{channel}",
                targeting=targeting,
                periods=[pools[pool] for pool in channel * inventory.epochs + inventory.epoch_of],
            )
            for channel, targeting in enumerate(inventory.bitsets.channels)
        ],
    )


def _by_pool(waterfalls: Waterfalls, spares: list[list[int]]) -> list[PolicyPeriod]:
    columns = waterfalls.columns
    pools = [PolicyPeriod(waterfalls=[], spare=spare) for spare in spares]
    lines, rates, starts = columns.line.tolist(), waterfalls.rates.tolist(), columns.starts.tolist()
    for index, (pool, fraction) in enumerate(
        zip(columns.pool.tolist(), waterfalls.fractions.tolist(), strict=True)
    ):
        span = slice(starts[index], starts[index + 1])
        own = rates[span] if min(rates[span]) < 1 else None
        pools[pool].waterfalls.append(
            Waterfall(fraction=min(fraction, 1), lines=lines[span], rates=own)
        )
    return pools
