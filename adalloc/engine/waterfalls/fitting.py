"""Policies with one waterfall in each pool, whose rates are fitted to target deliveries.

The lines stand in order of price, each throttled to its target. One that finds too little left
takes the rest at a second entry, further up. That leaves less to others, so it is repeated.
"""

from typing import NamedTuple, Self

import numpy as np

from adalloc.arrays import Floats, Ints, quotient, summed
from adalloc.compiled.hard_terms import FINEST
from adalloc.engine.deadline import Deadline
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import LIMITS, SEARCH
from adalloc.engine.terms.model import Model
from adalloc.engine.terms.program import Program
from adalloc.engine.waterfalls.master import Allocation, PrimalRecovery


class Targets(NamedTuple):
    """There is one target for each line that is to serve in a pool, in order of pool."""

    pool: Ints
    line: Ints
    demand: Ints
    impressions: Floats

    @classmethod
    def of(cls, inventory: Inventory, table: Floats) -> Self:
        """Takes the positive entries of a table of pools x lines."""
        pool, line = np.nonzero(table > 0)
        demand = inventory.epoch_demands[pool % inventory.epochs, line].astype(np.int64)
        return cls(pool, line, demand, table[pool, line])


def fit_waterfalls(
    inventory: Inventory,
    targets: Targets,
    ranks: tuple[Floats, Floats],
    tolerance: Floats,
    passes: int,
    deadline: Deadline | None = None,
) -> tuple[Columns, Floats]:
    """Returns a waterfall for each pool, and what the pool lacks in units of the tolerance.

    `ranks` places each target's two entries. `tolerance` is what a target may lack if it alone
    does so in its pool, and is infinite for one that takes only what the others leave.
    """
    count, asked = len(targets.pool), targets.impressions
    pool, line = np.tile(targets.pool, 2), np.tile(targets.line, 2).astype(np.int32)
    starts = np.searchsorted(np.sort(pool), np.arange(inventory.pools + 1))
    rank, taken, early = np.concatenate(ranks), np.zeros(2 * count), np.zeros(count)
    lacking, is_stale = np.where(np.diff(starts) > 0, np.inf, 0), True
    for _ in range(passes):
        if is_stale:
            order = np.lexsort((-rank, pool))
            lists = inventory.columns(np.arange(inventory.pools), starts, line[order], taken)
        entries = lists.entries_of(is_open := lacking > 1)
        wanted = np.concatenate([early, asked - early])[order[entries]]
        taken[entries] = inventory.throttle(lists.select(is_open), wanted)[0].taken
        lack = (asked - summed(order % count, taken, count)).clip(0)
        lacking = summed(targets.pool, lack / tolerance, inventory.pools)
        if not (lacking > 1).any() or (deadline and deadline.expired()):
            break
        # Prices are rough, so a second entry may not stand far enough up.
        starved = order[entries[taken[entries] < wanted * (1 - FINEST)]]
        starved = starved[
            (starved < count) & (lacking[pool[starved]] > 1) & (rank[starved] < np.inf)
        ]
        rank[starved], is_stale = np.inf, bool(len(starved))
        early = np.minimum(early + SEARCH.stride * lack * np.isfinite(tolerance), asked)
    return inventory.prune(lists), lacking


def fold_mixture(
    model: Model, allocation: Allocation, prices: Floats, deadline: Deadline
) -> Allocation:
    """Shortens the policy: a pool's mixture gives way to one waterfall that delivers the same."""
    inventory, columns, lines = model.inventory, allocation.columns, model.inventory.lines
    paid = columns.trim_to(allocation.fractions, allocation.z[: lines.demands])
    table = inventory.tabulate(paid, allocation.fractions)
    entries = summed(columns.pool, columns.sizes, inventory.pools)
    table[entries < 3 * (table > 0).sum(axis=1)] = 0  # These would become no shorter.
    if not len((targets := Targets.of(inventory, table)).pool):
        return allocation
    loss, is_exact = (
        SEARCH.unnoticed / 20 * model.instance.problem.options.gap,
        model.is_exacting[targets.demand],
    )
    margin = FINEST * targets.impressions * is_exact
    tolerance = np.where(is_exact, margin, max(loss, FINEST) * table.sum(axis=1)[targets.pool])
    price = prices[targets.demand] * np.where(is_exact, np.sqrt(SEARCH.ahead), 1)
    targets = targets._replace(impressions=targets.impressions + margin)
    ranks = price * SEARCH.ahead, price
    single, lacking = fit_waterfalls(
        inventory, targets, ranks, tolerance, LIMITS.many_passes, deadline
    )
    single = single.select((lacking <= 1) & (single.sizes > 0))
    kept = ~np.isin(columns.pool, single.pool)
    found = PrimalRecovery(model.program.fix_binaries(allocation.z))(
        columns.select(kept) + single, np.append(allocation.fractions[kept], np.ones(len(single)))
    )
    is_as_good = found and found.value >= allocation.value - 4 * loss * abs(allocation.value)
    return found if found and is_as_good else allocation


def guess_waterfalls(
    inventory: Inventory, program: Program, mixture: Allocation, prices: Floats
) -> Columns:
    """Guesses the descent's end, where each demand that outbids its dual gets all it wants.

    It gets that where the mixture serves it. The others follow, the best-paying first.
    """
    demands = program.demands
    is_alone = np.bincount(program.matrix.indices, minlength=demands)[:demands] == 0
    wanted = np.where(is_alone, program.upper[:demands], mixture.z[:demands])
    coefficients = np.where(is_alone, program.gain[:demands], np.inf)
    lists = inventory.by_price(((wanted > 0) & (coefficients > 0)).astype(float))
    pool, table = (
        np.repeat(lists.pool, lists.sizes),
        np.zeros((inventory.pools, len(inventory.lines))),
    )
    has = inventory.tabulate(mixture.columns, mixture.fractions)[pool, lists.line]
    total, wants = summed(lists.demand, has, demands)[lists.demand], wanted[lists.demand]
    even = quotient(inventory.matching_in(lists), inventory.demand_matching[lists.demand])
    table[pool, lists.line] = np.where(
        2 * total > wants, quotient(has * wants, total), has + even * (wants - total)
    )
    targets = Targets.of(inventory, table)
    price, outbids = (
        prices[targets.demand],
        (coefficients > prices * np.sqrt(SEARCH.ahead))[targets.demand],
    )
    price = price * SEARCH.ahead ** (
        (1 - quotient(price, coefficients[targets.demand], 1)) / 4
    )  # It breaks ties.
    ranks = (
        price * SEARCH.ahead,
        np.where(outbids, price, coefficients[targets.demand] / SEARCH.ahead),
    )
    tolerance = np.where(outbids, FINEST * targets.impressions, np.inf)
    return fit_waterfalls(inventory, targets, ranks, tolerance, LIMITS.few_passes)[0]


def allocate_greedily(model: Model) -> Allocation | None:
    """Serves the highest price first, for a search that is cut short far from its bound.

    Each pass hands what a demand could not get in one pool to the pools where it could.
    """
    program, inventory, bid = model.program, model.inventory, model.inventory.lines.demand_bid
    recover, upper = PrimalRecovery(program, integer=True), program.upper[: program.demands]
    if (unlimited := recover(Columns.none(), np.zeros(0), upper)) is None:
        return None
    wanted = upper * quotient(summed(bid, unlimited.z[: len(bid)]), summed(bid, upper))[bid]
    columns = inventory.by_price(program.usable(program.objective_coefficients()))
    reaching = inventory.matching_in(columns)
    for _ in range(LIMITS.few_passes):
        share = quotient(wanted, summed(columns.demand, reaching, len(bid)))[columns.demand]
        columns, rates = inventory.throttle(columns, share * reaching)
        reaching = quotient(columns.taken, rates)
    return recover(inventory.prune(columns), np.ones(len(columns)))
