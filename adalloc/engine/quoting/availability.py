"""The most that the quoted bid can get."""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Mask, summed
from adalloc.engine.quoting.searching import Searcher, closing, values
from adalloc.engine.quoting.standing import Standing

PRECISION = 2e-3
"""Far finer than any forecast."""


def most(standing: Standing, search: Searcher, protected: Mask) -> float:
    """While the `protected` bids keep what the plan gives of their guarantees."""
    book, own = standing.model.book, standing.own
    slot_bid, program = standing.model.inventory.lines.slot_bid, standing.keeping(protected)
    if not program.upper[own].any():
        return 0.0
    matters = book.tied | (protected & (standing.kept > 0))
    matters[-1] = True
    # Bonuses need not be won, but the campaigns' own choices stand.
    chosen = np.isin(np.arange(len(program.gain)), list(program.named.values())) * standing.z
    program = closing(program.fixing_binaries(chosen), np.flatnonzero(~matters[slot_bid]))
    gain = summed(own, np.ones(len(own)), len(program.gain))
    found = search(replace(program.aiming_at(gain), levels=own[:0]), None, PRECISION)
    return float(np.clip(found.value, 0, values(found)[own].sum()))
