"""The unabstracted LP, with a variable for each line and row that match.

Where few do, as in a keyword auction, it gives the optimal prices sooner than columns could.
"""

import numpy as np
from scipy import sparse

from adalloc.arrays import summed, unpacked
from adalloc.compiled.hard_terms import FINEST
from adalloc.engine.deadline import Deadline
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.kernels.bits import WORD
from adalloc.engine.parameters import LIMITS, SEARCH
from adalloc.engine.terms.model import Model
from adalloc.engine.terms.program import Duals
from adalloc.engine.waterfalls.fitting import Targets, fit_waterfalls
from adalloc.engine.waterfalls.generation import Search
from adalloc.engine.waterfalls.highs import Solver


def count_edges(inventory: Inventory) -> int:
    """Returns no fewer than the LP has."""
    by_line = np.bitwise_count(inventory.bitsets.bits).sum(axis=1, dtype=np.int64)
    return int(by_line @ (inventory.epoch_demands >= 0).sum(axis=0))


def solve_directly(model: Model, deadline: Deadline) -> Search | None:
    """Returns a start for column generation: the LP's duals, and waterfalls fitted to its flow."""
    program, inventory, bitsets = model.program, model.inventory, model.inventory.bitsets
    line, row = np.nonzero(unpacked(bitsets.bits))
    epoch, edge = np.nonzero(inventory.epoch_demands[:, line] >= 0)
    line, row = line[edge], row[edge]
    mass = bitsets.mass_of(inventory.epoch_shape[epoch], row) * inventory.epoch_scale[epoch]
    _, first, cell = np.unique(
        row * inventory.epochs + epoch, return_index=True, return_inverse=True
    )
    demand, each = inventory.epoch_demands[epoch, line], np.arange(len(line))
    flows = sparse.csr_array(
        (
            np.repeat([-1.0, 1.0], len(line)),
            (np.r_[demand, program.demands + cell], np.tile(each, 2)),
        ),
        shape=(program.demands + len(first), len(line)),
    )
    delivered = sparse.vstack(
        [
            sparse.eye_array(program.demands, len(program.gain)),
            sparse.csr_array((len(first), len(program.gain))),
        ]
    )
    # The flows' own bounds must not bind, or they would take a part of the rows' duals.
    whole = program.with_variables(2 * mass).with_rows(
        sparse.hstack([delivered, flows]), np.r_[np.zeros(program.demands), mass[first]]
    )
    if (answer := Solver(whole).solve(deadline)).z is None:
        return None
    duals, prices, _ = np.split(answer.duals, np.cumsum([len(program.limit), program.demands]))
    prices, lines = prices.clip(0), len(inventory.lines)
    pool = (
        np.searchsorted(bitsets.edges, row // WORD, side="right") - 1
    ) * inventory.epochs + epoch
    table = summed(pool * lines + line, answer.z[len(program.gain) :], inventory.pools * lines)
    targets = Targets.of(inventory, table.reshape(inventory.pools, lines))
    ranks = SEARCH.ahead * prices[targets.demand], prices[targets.demand]
    columns = fit_waterfalls(
        inventory, targets, ranks, FINEST * targets.impressions, LIMITS.many_passes
    )[0]
    start = Duals(prices, np.where(program.equal, duals, duals.clip(0)))
    return Search(start, columns, np.ones(len(columns)))
