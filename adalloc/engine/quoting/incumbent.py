"""The plan as a point of the terms: what it delivers, the deals it takes, and what it relaxes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, quotient, summed
from adalloc.compiled import Instance
from adalloc.engine.deadline import Deadline
from adalloc.engine.inventory.sampling import relative_errors
from adalloc.engine.parameters import SAMPLING, TIME, TOLERANCE
from adalloc.engine.quoting.searching import at_least
from adalloc.engine.terms.model import Model
from adalloc.engine.terms.program import Program
from adalloc.engine.waterfalls.highs import Solver
from adalloc.schema import Result

FORGIVEN = 3e-6
"""A plan may miss a threshold or a limit by 1e-6, and still count it as met."""


@dataclass(frozen=True)
class Incumbent:
    model: Model
    """The quoted bid is last. Terms that the past has broken are eased as the plan eases them."""
    z: Floats

    @classmethod
    def of(cls, model: Model, result: Result) -> Self:
        program, count = model.program, len(model.program.gain)
        lower, upper, demands = program.lower.copy(), program.upper.copy(), program.demands
        lower[:demands] = upper[:demands] = np.minimum(_by_demand(model, result), upper[:demands])
        for campaign in result.plan.campaigns:
            for name, level in campaign.variables.items():
                lower[program.named[campaign.id, name]] = level
                upper[program.named[campaign.id, name]] = level
        # Only totals, guarantees met and bonuses are left to find, and no named term decides them.
        is_named = np.array([term is not None for term in program.terms], bool)
        give = FORGIVEN * (abs(program.matrix) @ program.size) * ~program.equal
        limit = np.where(is_named, np.inf, program.limit + give)
        loose = replace(program, lower=lower, upper=upper, limit=limit)
        found = Solver(loose, integer=True).solve(Deadline(TIME.stall)).z
        z = lower if found is None else found[:count]
        is_elastic = np.array(
            [term is not None and term.is_elastic for term in program.terms], bool
        )
        excess = (program.matrix @ z - program.limit) * is_elastic
        relaxed_terms = replace(program, limit=program.limit + (excess + give) * (excess > 0))
        return cls(replace(model, program=relaxed_terms), z)

    @cached_property
    def own(self) -> Ints:
        """Returns the quoted bid's demands."""
        return np.flatnonzero(
            self.model.inventory.lines.demand_bid == len(self.model.instance.bids) - 1
        )

    @cached_property
    def kept(self) -> Floats:
        """Returns, by bid, what the plan still gives of its guarantee."""
        instance = self.model.instance
        return np.clip(instance.owed - instance.counted_past, 0, self.by_bid(self.z))

    @cached_property
    def firm(self) -> Mask:
        return np.array([bool(b.guarantee and b.guarantee.firm) for b in self.model.instance.bids])

    def by_bid(self, z: Floats) -> Floats:
        lines = self.model.inventory.lines
        return summed(lines.demand_bid, z[: lines.demands], len(self.model.instance.bids))

    def keeping(self, bids: Mask) -> Program:
        """Adds rows that give these bids no less of their guarantees than the plan does."""
        demand_bid = self.model.inventory.lines.demand_bid
        demands = np.flatnonzero((bids & (self.kept > 0))[demand_bid])
        owners, group = np.unique(demand_bid[demands], return_inverse=True)
        errors = relative_errors(self.model.instance, self.model.inventory)
        amounts = self.kept * np.maximum(1 - TOLERANCE - SAMPLING.errors * errors, 0)
        return at_least(self.model.program, demands, group, amounts[owners])


def _planned(instance: Instance, result: Result) -> Floats:
    """Returns what the plan still gives each bid by period. The quoted bid and levels get 0."""
    planned = np.zeros((len(instance.bids), instance.periods))
    for bid in result.plan.bids:
        planned[instance.index[bid.id]] = bid.impressions_by_period
    return np.maximum(planned - instance.counted_past_by_period, 0) * instance.open


def _by_demand(model: Model, result: Result) -> Floats:
    """The groups of a mix get their fair shares."""
    lines, matching = model.inventory.lines, model.inventory.matching.sum(axis=1)
    share = quotient(matching, summed(lines.bid, matching)[lines.bid])
    return lines.by_demand(_planned(model.instance, result)[lines.bid] * share[:, None])
