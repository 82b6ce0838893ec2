"""Lets bids trade sold impressions between periods, by the simplex method. For small books only."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, Ints
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.spreading.evenness import LUMPY, Evenness
from adalloc.engine.terms.program import Program
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.master import Allocation, Master

MAX_ROWS = 700
"""Past this the rounds take longer than the search did."""
MAX_SLOTS = 100
"""Columns are dense in the slots. With 300, even two periods take minutes."""
ROUNDS = 25
"""Each is feasible, and the later ones move little."""


def swapped(evenness: Evenness, watch: Watch) -> Allocation:
    """A cautious plan is early on purpose, and the market's levels cannot be made to trade."""
    allocation, inventory, lumpy = evenness.allocation, evenness.model.inventory, evenness.lumpy
    lines = inventory.lines
    lumpy = lumpy[np.bincount(lines.slot_line)[lumpy] == 1]
    size = 2 * (lines.slots + (inventory.epoch_slots[:, lumpy] >= 0).sum()) + inventory.pools
    is_plain = lines.risk is None and not lines.is_level.any()
    is_small = size <= MAX_ROWS and lines.slots <= MAX_SLOTS
    if not len(lumpy) or not is_small or not is_plain or inventory.bitsets.rows.sampled:
        return allocation
    fine, parent = _by_epoch(inventory, lumpy)
    finer = fine.lines
    split = np.flatnonzero(np.isin(finer.slot_line, lumpy))
    fair = evenness.fair[finer.slot_line[split], inventory.epoch_of[finer.slot_first[split]]]
    program = _program(np.maximum(allocation.z[: lines.slots], 0), parent, split, fair)

    master, best, first = Master(program, fine.pools), None, None
    columns = allocation.columns
    master.add(fine.columns(columns.pool, columns.starts, columns.line, columns.taken))
    for _ in range(ROUNDS):
        if watch.expired() or isinstance(solved := master.solve(watch), float) or not solved[0]:
            break
        best, duals = solved
        first = first or best
        if not len(fresh := master.improving(fine.best(duals.slot), duals)):
            break
        master.add(fresh)
    if not best or not first or best.value - first.value < LUMPY / 2:
        return allocation
    columns = best.columns.trim_to(best.fractions, best.z[: finer.slots])
    columns = replace(columns, slot=parent[columns.slot].astype(np.int32))
    return replace(allocation, columns=columns, fractions=best.fractions)


def _by_epoch(inventory: Inventory, lumpy: Ints) -> tuple[Inventory, Ints]:
    """The same pools, with a slot for each epoch of a lumpy line; and where each slot came from."""
    lines, epochs = inventory.lines, inventory.epochs
    is_open, is_lumpy = lines.slot_of >= 0, np.isin(np.arange(len(lines)), lumpy)
    keys = lines.slot_of.astype(np.int64) * epochs + np.outer(is_lumpy, inventory.epoch_of)
    found, first, slot = np.unique(keys[is_open], return_index=True, return_inverse=True)
    slot_of = lines.slot_of.copy()
    slot_of[is_open] = slot
    slot_line, slot_first = np.argwhere(is_open)[first].T
    finer = replace(lines, slot_of=slot_of, slot_line=slot_line, slot_first=slot_first)
    return inventory.with_slots(finer), found // epochs


def _program(paid: Floats, parent: Ints, split: Ints, fair: Floats) -> Program:
    """Each slot keeps its total. A split one gains by its fair share, and half by a second."""
    slots, count = len(parent), len(split)
    totals = sparse.csr_array((np.ones(slots), (parent, np.arange(slots))), (len(paid), slots))
    one, weight = sparse.eye_array(count), 1 / paid[parent[split]]
    picked = sparse.eye_array(slots, format="csr")[split]
    blocks: list[list[Any]] = [[totals, None, None], [-picked, one, one]]
    return Program(
        slots=slots,
        gain=np.concatenate([np.zeros(slots), weight, weight / 2]),
        constant=0,
        lower=np.zeros(slots + 2 * count),
        upper=np.concatenate([paid[parent], fair, fair]),
        binary=np.zeros(slots + 2 * count, bool),
        matrix=sparse.csr_array(sparse.block_array(blocks)),
        limit=np.concatenate([paid, np.zeros(count)]),
        equal=np.arange(len(paid) + count) < len(paid),
        terms=[None] * (len(paid) + count),
    )
