"""Writes the policy that an ad server reads."""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats, summed
from adalloc.compiled import Instance
from adalloc.compiled.face_value import worth_of
from adalloc.engine.inventory import sampling
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import EPSILON, Thresholds
from adalloc.engine.policy import fallbacks
from adalloc.engine.policy.levels import with_cpms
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


def write_policy(
    instance: Instance, inventory: Inventory, allocation: Allocation, prices: Floats
) -> Policy:
    problem, lines = instance.problem, inventory.lines
    delivered = allocation.z[: lines.demands]
    if allocation.columns.rate is None:
        waterfalls = throttle(inventory, allocation, sampling.leeway(instance, inventory))
    else:
        waterfalls = _as_rated(inventory, allocation)
    spares: list[list[int]] = [[]] * inventory.pools
    if problem.options.dispatch == "waterfall":
        ranked = fallbacks.rank_backfill(instance, inventory, prices, delivered)
        spares = fallbacks.spares(inventory, ranked, waterfalls)
        # Marginals foresee every combination, and behind the market's levels a tail gets nothing.
        is_foreseen = isinstance(problem.supply, MarginalSupply) or lines.is_level.any()
        if not is_foreseen:
            waterfalls = fallbacks.with_tails(inventory, ranked, waterfalls)
    pools = _by_pool(waterfalls, spares)
    worth = 1000 * _worth(instance, inventory, prices)
    if lines.is_level.any():
        pools = with_cpms(pools, instance, inventory, worth)
    *starts, end = problem.horizon.local_boundaries()
    own, step = np.flatnonzero(~lines.is_level), problem.horizon.step
    capped = [instance.bids[bid] for bid in np.flatnonzero(instance.counts_users)]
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
                bid=(name := instance.bids[bid].id),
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


def _worth(instance: Instance, inventory: Inventory, prices: Floats) -> Floats:
    """Returns each line's worth, which a hard term can raise above what its bid pays."""
    lines = inventory.lines
    needed = np.zeros(len(lines))
    np.maximum.at(
        needed, lines.demand_line, (instance.market + prices) * instance.tied[lines.demand_bid]
    )
    worth: Floats = np.maximum(worth_of(instance, "open")[lines.bid], needed * (1 + EPSILON))
    return worth


def _by_pool(waterfalls: Waterfalls, spares: list[list[int]]) -> list[PolicyPeriod]:
    columns = waterfalls.columns
    pools = [PolicyPeriod(waterfalls=[], spare=spare) for spare in spares]
    is_long = len(columns.line) > Thresholds.long_mixture / 2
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
