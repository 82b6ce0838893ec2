"""The plan as a point of the terms: what it delivers, the deals it takes, and what it bends."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, quotient, summed
from adalloc.compiled import Instance
from adalloc.engine.inventory.sampling import relative_errors
from adalloc.engine.quoting.searching import at_least
from adalloc.engine.terms.model import Model
from adalloc.engine.terms.program import Program
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.highs import Solver
from adalloc.engine.waterfalls.master import SETTLE_SECONDS
from adalloc.schema import Result

FORGIVEN = 3e-6
"""A plan may miss a threshold or a limit by 1e-6, and still count it as met."""
ROUNDING = 1e-7
"""Of what the plan delivers, by which a search may fail to find it again."""
SAMPLING_ERRORS = 2
"""The plan was measured on other rows, where a bid may have had this many errors more supply."""


@dataclass(frozen=True)
class Standing:
    model: Model
    """The quoted bid is last. Terms that the past has broken are eased as the plan eases them."""
    z: Floats

    @classmethod
    def of(cls, model: Model, result: Result) -> Self:
        program, count = model.program, len(model.program.gain)
        lower, upper, slots = program.lower.copy(), program.upper.copy(), program.slots
        lower[:slots] = upper[:slots] = np.minimum(_by_slot(model, result), upper[:slots])
        for campaign in result.plan.campaigns:
            for name, level in campaign.variables.items():
                lower[program.named[campaign.id, name]] = level
                upper[program.named[campaign.id, name]] = level
        # Only totals, guarantees met and bonuses are left to find, and no named term decides them.
        is_named = np.array([term is not None for term in program.terms], bool)
        give = FORGIVEN * (abs(program.matrix) @ program.size) * ~program.equal
        limit = np.where(is_named, np.inf, program.limit + give)
        loose = replace(program, lower=lower, upper=upper, limit=limit)
        found = Solver(loose, integer=True).solve(Watch(SETTLE_SECONDS)).z
        z = lower if found is None else found[:count]
        bends = np.array([term is not None and term.bends for term in program.terms], bool)
        excess = (program.matrix @ z - program.limit) * bends
        eased = replace(program, limit=program.limit + (excess + give) * (excess > 0))
        return cls(replace(model, program=eased), z)

    @cached_property
    def own(self) -> Ints:
        """The quoted bid's slots."""
        return np.flatnonzero(self.model.inventory.lines.slot_bid == len(self.model.book.bids) - 1)

    @cached_property
    def kept(self) -> Floats:
        """By bid: what the plan still gives of its guarantee."""
        book = self.model.book
        return np.clip(book.owed - book.counted_past, 0, self.by_bid(self.z))

    @cached_property
    def firm(self) -> Mask:
        return np.array([bool(b.guarantee and b.guarantee.firm) for b in self.model.book.bids])

    def by_bid(self, z: Floats) -> Floats:
        lines = self.model.inventory.lines
        return summed(lines.slot_bid, z[: lines.slots], len(self.model.book.bids))

    def keeping(self, bids: Mask) -> Program:
        """The terms, where these bids get no less of their guarantees than the plan gives."""
        slot_bid = self.model.inventory.lines.slot_bid
        slots = np.flatnonzero((bids & (self.kept > 0))[slot_bid])
        owners, group = np.unique(slot_bid[slots], return_inverse=True)
        errors = relative_errors(self.model.book, self.model.inventory)
        amounts = self.kept * np.maximum(1 - ROUNDING - SAMPLING_ERRORS * errors, 0)
        return at_least(self.model.program, slots, group, amounts[owners])


def _planned(book: Instance, result: Result) -> Floats:
    """Bids x periods: what the plan still gives. The quoted bid and the market's levels get 0."""
    planned = np.zeros((len(book.bids), book.periods))
    for bid in result.plan.bids:
        planned[book.index[bid.id]] = bid.impressions_by_period
    return np.maximum(planned - book.counted_past_by_period, 0) * book.open


def _by_slot(model: Model, result: Result) -> Floats:
    """The groups of a mix get their fair shares."""
    lines, matching = model.inventory.lines, model.inventory.matching.sum(axis=1)
    share = quotient(matching, summed(lines.bid, matching)[lines.bid])
    return lines.by_slot(_planned(model.book, result)[lines.bid] * share[:, None])
