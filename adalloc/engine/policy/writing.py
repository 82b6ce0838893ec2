"""Writes the policy that an ad server reads."""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats, summed
from adalloc.compiled import Instance
from adalloc.compiled.face_value import worth_of
from adalloc.engine.inventory import sampling
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.policy import fallbacks
from adalloc.engine.policy.levels import HAIR, with_cpms
from adalloc.engine.policy.rates import Waterfalls, shortened, throttle
from adalloc.engine.waterfalls.master import Allocation
from adalloc.schema.policy import (
    POLICY_FORMAT,
    PRICED_FORMAT,
    Line,
    Policy,
    PolicyChannel,
    PolicyPeriod,
    Waterfall,
    cap_fields,
    caps_by_window,
)
from adalloc.schema.supply import MarginalSupply

LONG_POLICY = 10_000
"""Entries. In a shorter one the digits cost little, and exact rates give whole deliveries."""


def write_policy(
    book: Instance, inventory: Inventory, allocation: Allocation, prices: Floats
) -> Policy:
    problem, lines = book.problem, inventory.lines
    delivered = allocation.z[: lines.slots]
    if allocation.columns.rate is None:
        waterfalls = throttle(inventory, allocation, sampling.leeway(book, inventory))
    else:
        waterfalls = _as_rated(inventory, allocation)
    spares: list[list[int]] = [[]] * inventory.pools
    if problem.options.dispatch == "waterfall":
        ranked = fallbacks.willing(book, inventory, prices, delivered)
        spares = fallbacks.spares(inventory, ranked, waterfalls)
        # Marginals foresee every combination, and behind the market's levels a tail gets nothing.
        # Steering ranks every line that matches, so it needs none either.
        is_foreseen = isinstance(problem.supply, MarginalSupply) or lines.is_level.any()
        if not is_foreseen and problem.options.counts != "decisions":
            waterfalls = fallbacks.with_tails(inventory, ranked, waterfalls)
    pools = _by_pool(waterfalls, spares)
    worth = 1000 * _worth(book, inventory, prices)
    if lines.is_level.any():
        pools = with_cpms(pools, book, inventory, worth)
    *starts, end = problem.horizon.local_boundaries()
    own, step = np.flatnonzero(~lines.is_level), problem.horizon.step
    capped = [book.bids[bid] for bid in np.flatnonzero(book.counts_users)]
    has_windows = any(caps_by_window([bid], step).keys() - {step} for bid in capped)
    caps = {bid.id: cap_fields(bid, step) for bid in capped}
    return Policy(
        format=PRICED_FORMAT if lines.is_level.any() or has_windows else POLICY_FORMAT,
        timezone=problem.horizon.timezone,
        derived_features=sorted(inventory.bitsets.rows.derived),
        period_starts=starts,
        end=end,
        lines=[
            Line.model_construct(
                bid=(name := book.bids[bid].id),
                targeting=lines.targeting[line],
                cpm=cpm,
                **caps.get(name, {}),
            )
            for line, bid, cpm in zip(
                own, lines.bid[own].tolist(), worth[own].tolist(), strict=True
            )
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


def _as_rated(inventory: Inventory, allocation: Allocation) -> Waterfalls:
    columns, fractions = allocation.columns, allocation.fractions
    serving = columns.totals((~inventory.lines.is_level[columns.line]).astype(float)) > 0
    order = np.lexsort((-fractions, columns.pool))
    columns, fractions = columns.select(order[serving[order]]), fractions[order[serving[order]]]
    assert columns.rate is not None
    fractions = fractions / np.maximum(summed(columns.pool, fractions), 1)[columns.pool]
    return Waterfalls(replace(columns, rate=None), fractions, columns.rate)


def _worth(book: Instance, inventory: Inventory, prices: Floats) -> Floats:
    """By line, per impression. A hard term can make a line worth more than its bid pays."""
    lines = inventory.lines
    needed = np.zeros(len(lines))
    np.maximum.at(needed, lines.slot_line, (book.market + prices) * book.tied[lines.slot_bid])
    worth: Floats = np.maximum(worth_of(book, "open")[lines.bid], needed * (1 + HAIR))
    return worth


def _by_pool(waterfalls: Waterfalls, spares: list[list[int]]) -> list[PolicyPeriod]:
    columns = waterfalls.columns
    pools = [PolicyPeriod(waterfalls=[], spare=spare) for spare in spares]
    is_long = len(columns.line) > LONG_POLICY
    rates = (shortened(waterfalls.rates) if is_long else waterfalls.rates).tolist()
    lines, starts = columns.line.tolist(), columns.starts.tolist()
    for index, (pool, fraction) in enumerate(
        zip(columns.pool.tolist(), waterfalls.fractions.tolist(), strict=True)
    ):
        span = slice(starts[index], starts[index + 1])
        own = rates[span] if min(rates[span]) < 1 else None
        pools[pool].waterfalls.append(
            Waterfall(fraction=min(fraction, 1), lines=lines[span], rates=own)
        )
    return pools
