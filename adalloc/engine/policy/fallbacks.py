"""Lines for when the forecast is wrong: spares for spent bids, and tails for unforeseen traffic."""

import numpy as np

from adalloc.arrays import Floats, Ints, summed
from adalloc.compiled import Instance
from adalloc.compiled.face_value import worth_of
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.kernels.passes import PROBE_RATE
from adalloc.engine.parameters import LIMITS
from adalloc.engine.policy.rates import Waterfalls


def rank_backfill(
    instance: Instance, inventory: Inventory, prices: Floats, delivered: Floats
) -> list[Ints]:
    """Ranks each epoch's lines that gain from any extra impression, the best-paying first."""
    lines = inventory.lines
    worth = worth_of(instance) - instance.market
    free = (~instance.tied & (instance.cap > instance.counted_past))[lines.bid] & (lines.cap == 0)
    by_epoch = inventory.by_epoch(prices)
    # A bid that pays only a bonus wants more just where the plan pursues that bonus.
    pursued = (inventory.by_epoch(delivered) > 0) & (by_epoch > 0)
    eligible = free & (inventory.epoch_demands >= 0) & ((worth[lines.bid] > 0) | pursued)
    found = []
    for price, chosen in zip(by_epoch, map(np.flatnonzero, eligible), strict=True):
        # Against a spread of market prices, a bid that paid its all would take the highest.
        rank = price if lines.is_level.any() else np.maximum(worth[lines.bid], price)
        found.append(chosen[np.argsort(-rank[chosen], kind="stable")])
    return found


def spares(inventory: Inventory, ranked: list[Ints], waterfalls: Waterfalls) -> list[list[int]]:
    """Lists each pool's spares. One with a frequency cap has none, as the plan uses refusals."""
    columns, reach = waterfalls.columns, inventory.reach
    closed = set(
        np.repeat(columns.pool, columns.sizes)[inventory.lines.cap[columns.line] > 0].tolist()
    )
    most = int(
        np.clip(
            LIMITS.added_entries // (len(reach) * len(inventory.epoch_of)), 8, LIMITS.backfill_lines
        )
    )
    lists = [lines[channel[lines]] for channel in reach for lines in ranked]
    return [[] if pool in closed else lines[:most].tolist() for pool, lines in enumerate(lists)]


def with_tails(inventory: Inventory, ranked: list[Ints], waterfalls: Waterfalls) -> Waterfalls:
    """Ends each waterfall with the lines that the forecast gives nothing there."""
    columns, fractions = waterfalls.columns, waterfalls.fractions
    idle = 1 - summed(columns.pool, fractions, inventory.pools)
    pool = np.concatenate([columns.pool, np.flatnonzero(idle > 1e-6)])
    fractions = np.concatenate([fractions, idle[idle > 1e-6]])
    periods = np.bincount(inventory.epoch_of)[pool % inventory.epochs].sum()
    work = len(pool) * inventory.bitsets.channel_words
    if (
        not len(pool)
        or work > LIMITS.quick_words / 10
        or (most := min(LIMITS.added_entries // int(periods), LIMITS.backfill_lines)) < 4
    ):
        return waterfalls
    order, lists, rates = np.argsort(pool, kind="stable"), [], []
    for index in order:
        span = slice(*columns.starts[index : index + 2]) if index < len(columns) else slice(0)
        candidates = ranked[pool[index] % inventory.epochs][:most]
        tail = candidates[~np.isin(candidates, columns.line[span], kind="table")]
        lists += [columns.line[span], tail]
        rates += [waterfalls.rates[span], np.full(len(tail), -1.0)]
    line, rate = np.concatenate(lists).astype(np.int32), np.concatenate(rates)
    starts = np.concatenate([[0], np.cumsum([len(part) for part in lists])[1::2]])
    longer = inventory.columns(pool[order], starts, line, np.zeros(len(line)))
    passing = (rate < 0) | (inventory.lines.cap[line] > 0)  # a cap may refuse any impression
    probed = inventory.throttle(
        longer, np.full(len(line), np.inf), np.where(passing, PROBE_RATE, rate)
    )[0]
    kept = (rate >= 0) | (probed.taken == 0)
    probed = probed.with_entries(kept)
    return Waterfalls(
        probed.select(probed.sizes > 0), fractions[order][probed.sizes > 0], abs(rate[kept])
    )
