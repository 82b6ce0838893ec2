"""Folds a pool's long mixture into one waterfall that gives each line the same.

The lines stand in order of price, each throttled to its delivery. One that finds too little left
takes the rest at a second entry, further up. That leaves less to others, so it is repeated.
"""

from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, quotient, summed
from adalloc.compiled.goals import thresholds
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.kernels.bits import Indexes
from adalloc.engine.terms.model import Model
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.master import Allocation, Settler

MIN_ENTRIES = 20_000
"""A shorter mixture makes a policy of a few hundred kilobytes as it is."""
MIN_SAVING = 3
"""A folded pool lists some lines twice and throttles most, so it must have had this many times
as many entries as lines."""
AHEAD = 1.05
"""A second entry stands at this multiple of the line's price: past the lines that tie with it."""
STRIDES = (4, 1.5)
"""Times what a line lacks, as others take a part back. Pools that one overshoots try the next."""
ROUNDS = 30
"""Most pools need under ten."""
PATIENCE = 8
"""Rounds in which a pool must halve what it lacks, or keep its mixture."""
LOSS = 0.005
"""Of the gap asked for: what the folded pools may lack, as they only near their deliveries."""
MARKUP = 1e-6
"""Asked on top by lines that a threshold or a hard term allows no lack at all."""


class _Deliveries(NamedTuple):
    """One for each line that serves in a pool, in order of pool."""

    pool: Ints
    line: Ints
    slot: Indexes
    impressions: Floats


def folded(model: Model, allocation: Allocation, prices: Floats, watch: Watch) -> Allocation:
    """Not on a sample, where the passes are slow and the rates would fit its noise."""
    inventory, columns = model.inventory, allocation.columns
    lines, loss = inventory.lines, LOSS * model.book.problem.options.gap
    if (
        len(columns.line) < MIN_ENTRIES
        or inventory.bitsets.rows.sampled
        or not inventory.is_divisible
    ):
        return allocation
    due = _deliveries(inventory, allocation)
    exacting = model.book.tied.copy()
    exacting[[bid for bid, *_ in thresholds(model.book)]] = True
    single = Columns.none()
    for stride in STRIDES:
        left = _Deliveries._make(each[~np.isin(due.pool, single.pool)] for each in due)
        is_exacting = exacting[lines.slot_bid[left.slot]]
        single += _fitted(inventory, left, prices[left.slot], is_exacting, stride, loss, watch)
    if not len(single):
        return allocation
    kept = ~np.isin(columns.pool, single.pool)
    found = Settler(model.program.fixing_binaries(allocation.z))(
        columns.select(kept) + single, np.append(allocation.fractions[kept], np.ones(len(single)))
    )
    is_as_good = found and found.value >= allocation.value - 4 * loss * abs(allocation.value)
    return found if found and is_as_good else allocation


def by_pool_and_line(inventory: Inventory, columns: Columns, by_entry: Floats) -> Floats:
    shape = inventory.pools, len(inventory.lines)
    place = np.repeat(columns.pool * shape[1], columns.sizes) + columns.line
    return summed(place, by_entry, shape[0] * shape[1]).reshape(shape)


def listed_twice(
    inventory: Inventory, pool: Ints, line: Ints | Indexes, early: Floats, late: Floats
) -> tuple[Columns, Ints]:
    """A waterfall for each pool, with each of its lines at two prices, the dearest entry first.

    Also each entry's place among all the early ones followed by all the late ones.
    """
    pool, lines = np.tile(pool, 2), np.tile(line, 2).astype(np.int32)
    order = np.lexsort((-np.concatenate([early, late]), pool))
    starts = np.searchsorted(pool[order], np.arange(inventory.pools + 1))
    every = np.arange(inventory.pools)
    return inventory.columns(every, starts, lines[order], np.zeros(len(order))), order


def _deliveries(inventory: Inventory, allocation: Allocation) -> _Deliveries:
    """What is paid for, in the pools that are worth folding."""
    columns, lines = allocation.columns, inventory.lines
    flow = columns.spread(allocation.fractions) * columns.taken
    paid = quotient(allocation.z[: lines.slots], summed(columns.slot, flow, lines.slots))
    table = by_pool_and_line(inventory, columns, flow * paid.clip(0, 1)[columns.slot])
    entries = summed(columns.pool, columns.sizes.astype(float), inventory.pools)
    table[entries < MIN_SAVING * (table > 0).sum(axis=1)] = 0
    pool, line = np.nonzero(table)
    slot = inventory.epoch_slots[pool % inventory.epochs, line]
    return _Deliveries(pool, line, slot, table[pool, line])


def _fitted(
    inventory: Inventory,
    due: _Deliveries,
    price: Floats,
    exacting: Mask,
    stride: float,
    loss: float,
    watch: Watch,
) -> Columns:
    """A waterfall for each pool where one is found. `price` and `exacting` go with `due`."""
    count, pools = len(due.pool), inventory.pools
    price = price * np.where(exacting, np.sqrt(AHEAD), 1)
    ahead = price * AHEAD
    lists, order = listed_twice(inventory, due.pool, due.line, ahead, price)
    asked, early = due.impressions * (1 + MARKUP * exacting), np.zeros(count)
    allowed = loss * summed(due.pool, due.impressions, pools)
    found, is_open, lacked = Columns.none(), lists.sizes > 0, []
    for _ in range(ROUNDS):
        if not is_open.any() or watch.expired():
            break
        entries = order[lists.entries_of(is_open)]
        wanted = np.concatenate([early, asked - early])[entries]
        tried = inventory.throttled(lists.select(is_open), wanted)[0]
        lack = (asked - summed(entries % count, tried.taken, count)).clip(0) * is_open[due.pool]
        lacked.append(summed(due.pool, lack, pools))
        misses = summed(due.pool, 1.0 * (exacting & (lack > MARKUP * due.impressions)), pools)
        is_done = (lacked[-1] <= allowed) & (misses == 0)
        done = tried.select(is_done[is_open])
        found += done.with_entries(done.taken > 0)
        is_open &= ~is_done
        if len(lacked) > PATIENCE:
            is_open &= lacked[-1] < lacked[-1 - PATIENCE] / 2
        # Prices are rough, so a second entry may not stand far enough up.
        starved = entries[(entries < count) & (tried.taken < wanted * (1 - MARKUP))]
        if len(starved):
            ahead[starved] = np.inf
            lists, order = listed_twice(inventory, due.pool, due.line, ahead, price)
        early = np.minimum(early + stride * lack, asked)
    return found
