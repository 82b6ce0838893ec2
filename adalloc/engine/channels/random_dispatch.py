"""Random dispatch: the abstract LP or MIP on the final channels is the policy."""

from dataclasses import dataclass, replace

import numpy as np

from adalloc.arrays import Floats, Ints, quotient, summed
from adalloc.engine.channels.abstraction import Abstraction, Undiscounted
from adalloc.engine.deadline import Deadline
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import SEARCH
from adalloc.engine.terms.program import Duals, Program
from adalloc.engine.waterfalls.generation import BOUND_ONLY, Search, StoppingRule, generate
from adalloc.engine.waterfalls.master import Allocation, Master, PrimalRecovery
from adalloc.targeting import Node, any_of, simplified

MAX_MIP_COLUMNS = 40_000
"""HiGHS's root solve on more would outlast the default time limit."""


def solve_abstract(
    program: Program, inventory: Inventory, start: Search | None, gap: float, deadline: Deadline
) -> Search:
    """Its bound holds only for random dispatch on these channels."""
    abstraction = Abstraction(inventory, inventory.bitsets.line_mass)
    search = generate(
        program,
        abstraction,
        start,
        StoppingRule(min(gap, SEARCH.vertex_gap), polish=True),
        deadline,
    )
    if search.best is None or not program.open_binaries.any():
        return search
    search.best = PrimalRecovery(program, integer=True)(search.columns, search.fractions)
    if not deadline.expired():
        master = Master(program, abstraction.pools, integer=True)
        master.add(abstraction.nearest(search.prices.demand, MAX_MIP_COLUMNS))
        found, bound = master.solve_integer(deadline, gap, search.best)
        search.offer(found)
        if search.best is None:
            search.bound = min(search.bound, bound)
    return search


def paper_bound(program: Program, inventory: Inventory, prices: Duals, deadline: Deadline) -> float:
    """Returns Walsh et al.'s bound on these channels, with any binaries relaxed."""
    relaxation = Undiscounted(inventory)
    return generate(program, relaxation, Search(prices), BOUND_ONLY, deadline).bound


@dataclass(frozen=True)
class Collapsed:
    channels: list[Node | None]
    pool: Ints
    line: Ints
    impressions: Floats
    """It holds what that line gets in that pool of the new channels."""


def collapse(inventory: Inventory, allocation: Allocation) -> Collapsed:
    """Theorem 1: channels merge if in every period one bid, or none, holds them alone."""
    epochs, targetings = inventory.epochs, inventory.bitsets.channels
    columns, lines = allocation.columns, max(len(inventory.lines), 1)
    flow = columns.spread(allocation.fractions) * columns.taken
    delivery = columns.delivery(allocation.fractions, inventory.lines.demands)[columns.demand]
    flow *= np.minimum(quotient(allocation.z[columns.demand], delivery), 1)
    pool, line, flow = (
        np.repeat(columns.pool, columns.sizes)[flow > 0],
        columns.line[flow > 0],
        flow[flow > 0],
    )
    holder = np.full(inventory.pools, -1)
    holder[pool] = line
    shared = set((pool[holder[pool] != line] // epochs).tolist())
    groups: list[tuple[list[int], Ints | None]] = []
    for channel, mine in enumerate(holder.reshape(-1, epochs)):
        for members, theirs in [] if channel in shared else groups:
            if theirs is not None and ((mine == theirs) | (mine < 0) | (theirs < 0)).all():
                members.append(channel)
                np.maximum(theirs, mine, out=theirs)
                break
        else:
            groups.append(([channel], None if channel in shared else mine.copy()))
    group_of = np.zeros(len(targetings), np.int64)
    for group, (members, _) in enumerate(groups):
        group_of[members] = group
    keys, place = np.unique(
        (group_of[pool // epochs] * epochs + pool % epochs) * lines + line, return_inverse=True
    )
    channels = [
        simplified(any_of(*(targetings[member] for member in members))) for members, _ in groups
    ]
    return Collapsed(
        channels if len(groups) > 1 else [None], *np.divmod(keys, lines), summed(place, flow)
    )


def on_collapsed(collapsed: Collapsed, inventory: Inventory, allocation: Allocation) -> Allocation:
    """Returns the same delivery from `inventory`, which has the collapsed channels."""
    columns = Abstraction(inventory, inventory.bitsets.line_mass).columns(
        collapsed.pool, collapsed.line
    )
    return replace(allocation, columns=columns, fractions=collapsed.impressions / columns.taken)
