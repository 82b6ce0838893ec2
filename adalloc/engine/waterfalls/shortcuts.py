"""Guesses at where a long descent is heading: steadier prices, and a policy that follows from them.

With thousands of small bids, most prices end at one level, and the descent spends its last rounds
on the noise around it. The guesses are judged like any other prices and columns.
"""

import numpy as np

from adalloc.arrays import Floats, quotient
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.terms.program import Prices
from adalloc.engine.waterfalls.descent import Descent
from adalloc.engine.waterfalls.folding import AHEAD, STRIDES, by_pool_and_line, listed_twice

LEVELS = (0.03, 0.15)
"""Prices within these shares of the median are tried at the median."""
MARGINAL = 0.02
"""A slot whose face value is within this share of its price only gets what others leave."""
PASSES = 4
"""Further ones gain under a hundredth of the default gap."""


def levelled(prices: Prices, delivery: Floats) -> list[Prices]:
    if not delivery.any():
        return []
    median = np.quantile(prices.slot, 0.5, weights=delivery.clip(0), method="inverted_cdf")
    off = abs(prices.slot - median)
    return [
        Prices(np.where(off < share * median, median, prices.slot), prices.row) for share in LEVELS
    ]


def filled(inventory: Inventory, descent: Descent, prices: Floats, cushion: Floats) -> Columns:
    """One waterfall for each pool, in which the slots that outbid their price get all they want.

    They get it where the mixture serves them. The others follow, the best-paying first.
    """
    program, slots = descent.program, descent.program.slots
    is_alone = np.bincount(program.matrix.indices, minlength=slots)[:slots] == 0
    demand = np.where(is_alone, program.upper[:slots], descent.z[:slots] * (1 + cushion))
    face = np.where(is_alone, program.gain[:slots], np.inf)
    lists = inventory.by_price(((demand > 0) & (face > 0)).astype(float))
    pool, slot = np.repeat(lists.pool, lists.sizes), lists.slot
    flow = descent.columns.spread(descent.fractions) * descent.columns.taken
    has = by_pool_and_line(inventory, descent.columns, flow)[pool, lists.line]
    total, wants = descent.delivery[slot], demand[slot]
    even = quotient(inventory.matching_in(lists), inventory.slot_matching[slot])
    asked = np.where(2 * total > wants, quotient(has * wants, total), has + even * (wants - total))

    kept = asked > 0
    pool, line, slot, asked = pool[kept], lists.line[kept], slot[kept], asked[kept]
    price, outbids = prices[slot], (face > prices * (1 + MARGINAL))[slot]
    late = np.where(outbids, price, face[slot] / AHEAD)
    lists, order = listed_twice(inventory, pool, line, price * AHEAD, late)
    early = np.zeros(len(asked))
    for _ in range(PASSES):
        lists = inventory.throttled(lists, np.concatenate([early, asked - early])[order])[0]
        lack = asked - np.bincount(order % len(asked), lists.taken, len(asked))
        early = np.minimum(early + STRIDES[0] * lack.clip(0) * outbids, asked)
    return inventory.pruned(lists)
