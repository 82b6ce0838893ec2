"""The most that the quoted bid can get."""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Mask, summed
from adalloc.engine.parameters import SEARCH
from adalloc.engine.quoting.incumbent import Incumbent
from adalloc.engine.quoting.searching import Searcher, close_demands, values


def most(incumbent: Incumbent, search: Searcher, protected: Mask) -> float:
    """Returns the most, while the `protected` bids keep what the plan gives of their guarantees."""
    instance, own = incumbent.model.instance, incumbent.own
    demand_bid, program = incumbent.model.inventory.lines.demand_bid, incumbent.keeping(protected)
    if not program.upper[own].any():
        return 0.0
    matters = instance.tied | (protected & (incumbent.kept > 0))
    matters[-1] = True
    # Bonuses need not be won, but the campaigns' own choices stand.
    chosen = np.isin(np.arange(len(program.gain)), list(program.named.values())) * incumbent.z
    program = close_demands(program.fix_binaries(chosen), np.flatnonzero(~matters[demand_bid]))
    gain = summed(own, np.ones(len(own)), len(program.gain))
    found = search(replace(program.with_objective(gain), levels=own[:0]), None, SEARCH.rough_gap)
    return float(np.clip(found.value, 0, values(found)[own].sum()))
