"""From a mixture of columns to waterfalls with rates, which deliver just what is paid for."""

from dataclasses import dataclass, replace

import numpy as np

from adalloc.arrays import Floats, quotient, summed
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import EPSILON
from adalloc.engine.waterfalls.master import Allocation

DIGITS = 8
"""With so many digits in a rate, a waterfall errs by far less than a threshold forgives."""


@dataclass(frozen=True)
class Waterfalls:
    columns: Columns
    """They are in order of pool."""
    fractions: Floats
    rates: Floats
    """They are by entry."""


def throttle(inventory: Inventory, allocation: Allocation, leeway: Floats) -> Waterfalls:
    """`leeway` is by demand: the share of excess that is not worth a rate."""
    order = np.lexsort((-allocation.fractions, allocation.columns.pool))
    columns, fractions = allocation.columns.select(order), allocation.fractions[order]
    fractions = fractions / np.maximum(summed(columns.pool, fractions), 1)[columns.pool]
    delivered = np.maximum(allocation.z[: inventory.lines.demands], 0)
    columns = replace(
        columns, taken=columns.taken * _kept_shares(columns, fractions, delivered * (1 + leeway))
    )
    is_level = inventory.lines.is_level
    serves = columns.spread(fractions) * columns.taken > EPSILON / 10 * delivered[columns.demand]
    used = columns.totals((serves & ~is_level[columns.line]).astype(float)) > 0
    columns = columns.with_entries(serves | is_level[columns.line]).select(used)
    fractions = fractions[used]

    wanted = columns.taken * (1 + leeway[columns.demand])
    return Waterfalls(columns, fractions, inventory.throttle(columns, wanted)[1])


def shortened(rates: Floats) -> Floats:
    """Keeps no more digits than are needed of what each takes, and of what it lets pass."""
    smaller = np.clip(np.minimum(rates, 1 - rates), 1e-14, None)
    scale = 10.0 ** (DIGITS - np.ceil(np.log10(smaller)))
    return np.where(smaller > 1e-14, (rates * scale).round() / scale, rates)


def _kept_shares(columns: Columns, fractions: Floats, delivered: Floats) -> Floats:
    """Returns, for each entry, the share of its delivery that is wanted.

    Every pool gives up the same share of a demand's excess, so delivery stays spread over time.
    Within a pool a small excess comes out of the largest waterfalls, so the others need no rates.
    """
    flow = columns.spread(fractions) * columns.taken
    supplied = summed(columns.demand, flow, len(delivered))[columns.demand]
    kept = np.minimum(quotient(delivered[columns.demand], supplied), 1)
    keys = np.repeat(columns.pool, columns.sizes) * len(delivered) + columns.demand
    order = np.argsort(keys, kind="stable")
    _, firsts, group = np.unique(keys[order], return_index=True, return_inverse=True)
    share = flow[order] / np.maximum(summed(group, flow[order]), 1e-300)[group]
    before = share.cumsum() - share
    given_up = np.clip((1 - kept[order]) - (before - before[firsts][group]), 0, share)
    packed = np.empty_like(kept)
    packed[order] = 1 - given_up / np.maximum(share, 1e-300)
    return np.where((kept > 0.5) & (kept < 1), packed, kept)
