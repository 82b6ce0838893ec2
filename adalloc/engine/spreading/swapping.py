"""Lets bids trade sold impressions between periods, by the simplex method. For small books only."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, Ints
from adalloc.engine.deadline import Deadline
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import LIMITS, Thresholds
from adalloc.engine.spreading.evenness import Evenness
from adalloc.engine.terms.program import Program
from adalloc.engine.waterfalls.master import Allocation, Master


def swap_periods(evenness: Evenness, deadline: Deadline) -> Allocation:
    """A cautious plan is early on purpose, and the market's levels cannot be made to trade."""
    allocation, inventory, lumpy = evenness.allocation, evenness.model.inventory, evenness.lumpy
    lines = inventory.lines
    lumpy = lumpy[np.bincount(lines.demand_line)[lumpy] == 1]
    size = 2 * (lines.demands + (inventory.epoch_demands[:, lumpy] >= 0).sum()) + inventory.pools
    is_plain = lines.risk is None and not lines.is_level.any()
    is_small = size <= Thresholds.simplex_rows / 2 and lines.demands <= Thresholds.exact_rows / 2
    if not len(lumpy) or not is_small or not is_plain or inventory.bitsets.rows.sampled:
        return allocation
    fine, parent = _by_epoch(inventory, lumpy)
    finer = fine.lines
    split = np.flatnonzero(np.isin(finer.demand_line, lumpy))
    fair = evenness.fair[finer.demand_line[split], inventory.epoch_of[finer.demand_first[split]]]
    program = _program(np.maximum(allocation.z[: lines.demands], 0), parent, split, fair)

    master, best, first = Master(program, fine.pools), None, None
    columns = allocation.columns
    master.add(fine.columns(columns.pool, columns.starts, columns.line, columns.taken))
    for _ in range(LIMITS.many_passes):
        if (
            deadline.expired()
            or isinstance(solved := master.solve(deadline), float)
            or not solved[0]
        ):
            break
        best, duals = solved
        first = first or best
        if not len(fresh := master.improving(fine.best(duals.demand), duals)):
            break
        master.add(fresh)
    if not best or not first or best.value - first.value < LIMITS.uneven / 2:
        return allocation
    columns = best.columns.trim_to(best.fractions, best.z[: finer.demands])
    columns = replace(columns, demand=parent[columns.demand].astype(np.int32))
    return replace(allocation, columns=columns, fractions=best.fractions)


def _by_epoch(inventory: Inventory, lumpy: Ints) -> tuple[Inventory, Ints]:
    """Gives each epoch of a lumpy line a demand of its own, and says where each came from."""
    lines, epochs = inventory.lines, inventory.epochs
    is_open, is_lumpy = lines.demand_of >= 0, np.isin(np.arange(len(lines)), lumpy)
    keys = lines.demand_of.astype(np.int64) * epochs + np.outer(is_lumpy, inventory.epoch_of)
    found, first, demand = np.unique(keys[is_open], return_index=True, return_inverse=True)
    demand_of = lines.demand_of.copy()
    demand_of[is_open] = demand
    demand_line, demand_first = np.argwhere(is_open)[first].T
    finer = replace(lines, demand_of=demand_of, demand_line=demand_line, demand_first=demand_first)
    return inventory.with_demands(finer), found // epochs


def _program(paid: Floats, parent: Ints, split: Ints, fair: Floats) -> Program:
    """Each demand keeps its total. A split one gains by its fair share, and half by a second."""
    demands, count = len(parent), len(split)
    totals = sparse.csr_array(
        (np.ones(demands), (parent, np.arange(demands))), (len(paid), demands)
    )
    one, weight = sparse.eye_array(count), 1 / paid[parent[split]]
    picked = sparse.eye_array(demands, format="csr")[split]
    blocks: list[list[Any]] = [[totals, None, None], [-picked, one, one]]
    return Program(
        demands=demands,
        gain=np.concatenate([np.zeros(demands), weight, weight / 2]),
        constant=0,
        lower=np.zeros(demands + 2 * count),
        upper=np.concatenate([paid[parent], fair, fair]),
        binary=np.zeros(demands + 2 * count, bool),
        matrix=sparse.csr_array(sparse.block_array(blocks)),
        limit=np.concatenate([paid, np.zeros(count)]),
        equal=np.arange(len(paid) + count) < len(paid),
        terms=[None] * (len(paid) + count),
    )
