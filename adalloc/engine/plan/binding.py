"""Which of the terms that join a bid's impressions to others' presses on it most."""

import numpy as np

from adalloc.arrays import summed
from adalloc.engine.optimiser import Outcome
from adalloc.engine.parameters import LIMITS
from adalloc.schema.plan import Limit

_KINDS: tuple[Limit, ...] = ("pacing", "representative", "campaign_budget", "campaign_term")


def find_binding_terms(outcome: Outcome) -> list[Limit | None]:
    """Returns one for each bid. A row presses by its dual, times the part that the bid fills."""
    program, instance, z = outcome.model.program, outcome.model.instance, outcome.allocation.z
    demand_bid, matrix = outcome.model.inventory.lines.demand_bid, program.matrix.maximum(0)
    amounts = abs(z) + LIMITS.near * program.size  # A bid that gets nothing is pressed too.
    slack = program.limit - program.matrix @ z
    is_tight = slack <= LIMITS.near * (abs(program.matrix) @ abs(z) + abs(program.limit)) + 1e-9
    # A tight row with no dual is the cause only if no other is.
    duals = (outcome.search.prices.row + 1e-30) * is_tight
    pressure = np.zeros((1 + len(_KINDS), len(instance.bids)))
    for kind, own in zip(_KINDS, pressure[1:], strict=True):
        terms = {row: term for row, term in enumerate(program.terms) if term and term.limit == kind}
        rows = np.array(list(terms), np.int64)
        if kind in ("pacing", "representative"):  # These rows may name only the bid's total.
            owner = np.array([instance.index[term.bids[0]] for term in terms.values()], np.int64)
            own += summed(owner, duals[rows] * (matrix[rows] @ amounts), len(own))
        else:
            own += summed(
                demand_bid, (duals[rows] @ matrix[rows] * amounts)[: len(demand_bid)], len(own)
            )
    pressure[1] *= [bool(bid.pacing and bid.pacing.by_share) for bid in instance.bids]
    return [(None, *_KINDS)[kind] for kind in pressure.argmax(axis=0).tolist()]
