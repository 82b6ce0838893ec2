"""The search lists the market's price levels among the lines; a policy gives each line a cpm."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from adalloc.arrays import Floats, quotient
from adalloc.compiled import Instance
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import EPSILON
from adalloc.schema.policy import PolicyPeriod, Waterfall


def with_cpms(
    pools: list[PolicyPeriod], instance: Instance, inventory: Inventory, worth: Floats
) -> list[PolicyPeriod]:
    """`worth` is by line. The levels are the last lines, in ascending order."""
    first = int((~inventory.lines.is_level).sum())
    levels = [
        instance.problem.market_cpm,
        *(instance.bids[b].cpm or 0 for b in inventory.lines.bid[first:]),
    ]
    least = [cpm * (1 + EPSILON) + EPSILON for cpm in levels]
    most = [*((low + high) / 2 for low, high in pairwise(levels)), np.inf]
    own = worth.tolist()

    def cpms(lines: list[int]) -> list[float]:
        """Each line beats the levels that come after it, and its traffic is nearest to those."""
        found, beaten = [], len(levels) - 1
        for line in lines:
            if line >= first:
                beaten = min(beaten, line - first)
            else:
                found.append(max(min(own[line], most[beaten]), least[beaten]))
        return found

    def stripped(waterfall: Waterfall) -> Waterfall:
        rates = [
            r for r, n in zip(waterfall.rates or (), waterfall.lines, strict=False) if n < first
        ]
        return Waterfall(
            fraction=waterfall.fraction,
            lines=[line for line in waterfall.lines if line < first],
            rates=rates if min(rates, default=1) < 1 else None,
            cpms=cpms(waterfall.lines),
        )

    return [
        PolicyPeriod(
            waterfalls=list(map(stripped, pool.waterfalls)),
            spare=[line for line in pool.spare if line < first],
            spare_cpms=cpms(pool.spare) or None,
            market_cpm=mean,
        )
        for pool, mean in zip(pools, _mean_prices(inventory, np.array(levels)), strict=True)
    ]


def _mean_prices(inventory: Inventory, levels: Floats) -> list[float]:
    """Returns each pool's mean price. One that has no forecast traffic takes the mean of all."""
    mass = inventory.bitsets.line_mass[:, inventory.lines.is_level][:, :, inventory.epoch_shape]
    premium = np.einsum("l,cle->ce", levels[1:] - levels[0], mass) * inventory.epoch_scale
    overall = quotient(premium.sum(), inventory.pool_supply.sum())
    means: list[float] = (
        (levels[0] + quotient(premium, inventory.pool_supply, overall)).ravel().tolist()
    )
    return means


def with_level_lines(period: PolicyPeriod, levels: Sequence[float], first: int) -> PolicyPeriod:
    """Undoes `with_cpms`: the `levels`, lines from `first` on, take what no line beats."""
    idle = 1 - sum(waterfall.fraction for waterfall in period.waterfalls)
    waterfalls = []
    for waterfall in [*period.waterfalls, Waterfall(fraction=max(idle, 0), lines=[])]:
        ones = [1.0] * len(waterfall.lines)
        entries, waiting = [], len(levels)
        for line, rate, cpm in zip(
            waterfall.lines, waterfall.rates or ones, waterfall.cpms or (), strict=True
        ):
            while waiting and levels[waiting - 1] >= cpm:
                waiting -= 1
                entries.append((first + waiting, 1.0))
            entries.append((line, rate))
        entries += [(first + level, 1.0) for level in range(waiting)]
        lines, rates = map(list, zip(*entries, strict=True))
        waterfalls.append(Waterfall(fraction=waterfall.fraction, lines=lines, rates=rates))
    return PolicyPeriod(waterfalls=waterfalls)
