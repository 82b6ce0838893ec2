"""How far a figure measured on sampled supply may be off."""

import numpy as np

from adalloc.arrays import Floats, quotient, summed
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.waterfalls.master import Allocation


def standard_error(inventory: Inventory, allocation: Allocation, worth: Floats) -> float:
    """Returns the error of the sum of `worth` (by demand) over the delivery, as if rows were drawn
    independently and every period erred the same way. Both assumptions overstate it."""
    columns, rows = allocation.columns, inventory.bitsets.rows
    epoch = np.repeat(columns.pool, columns.sizes) % inventory.epochs
    flow, each = columns.spread(allocation.fractions) * columns.taken, worth[columns.demand]
    supply = inventory.pool_supply.sum(axis=0)
    first, second = (summed(epoch, flow * each**power, inventory.epochs) for power in (1, 2))
    spread = second - quotient(first**2, supply)
    heaviest = (
        rows.shapes.max(axis=1).toarray().ravel()[inventory.epoch_shape] * inventory.epoch_scale
    )
    return float(np.sqrt(np.maximum(spread, 0) * heaviest).sum())
