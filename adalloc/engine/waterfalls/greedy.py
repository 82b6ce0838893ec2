"""A policy without a search, for one that is cut short before it has found a better."""

import numpy as np

from adalloc.arrays import quotient, summed
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.terms.model import Model
from adalloc.engine.waterfalls.master import Allocation, Settler

FITS = 3
"""Each hands what a slot could not get in one pool to the pools where it could."""


def greedy(model: Model) -> Allocation | None:
    """One waterfall in each pool: the dearest first, each taking an even part of what it wants."""
    program, inventory, bid = model.program, model.inventory, model.inventory.lines.slot_bid
    if not inventory.is_quick_to_throttle(inventory.pools * len(inventory.lines)):
        return None
    settle, upper = Settler(program, integer=True), program.upper[: program.slots]
    if (unlimited := settle(Columns.none(), np.zeros(0), upper)) is None:
        return None
    demand = upper * quotient(summed(bid, unlimited.z[: len(bid)]), summed(bid, upper))[bid]
    columns = inventory.by_price(program.usable(program.face_values()))
    reaching = inventory.matching_in(columns)
    for _ in range(FITS):
        share = quotient(demand, summed(columns.slot, reaching, len(bid)))[columns.slot]
        wanted = np.where(inventory.lines.is_level[columns.line], np.inf, share * reaching)
        columns, rates = inventory.throttled(columns, wanted)
        reaching = quotient(columns.taken, rates)
    return settle(inventory.pruned(columns), np.ones(len(columns)))
