"""Which hard terms a delivery breaks. The plan's final check and the simulator both ask here."""

from collections.abc import Iterator

import numpy as np

from adalloc.arrays import Floats, Ints
from adalloc.compiled.instance import Instance
from adalloc.compiled.valuation import Variables
from adalloc.schema import Campaign
from adalloc.schema.campaign import Constraint
from adalloc.schema.notice import warning

FINEST = 1e-6
"""It is the share within which a solver keeps a term."""
EPSILON = 1e-9
"""It is what rounding may leave in a sum that should be zero."""


class HardTerms:
    """`served` is bids x periods, the past left out.

    A count may be off by the share `tolerance`, and by each bid's `noise` in impressions.
    """

    def __init__(self, instance: Instance, served: Floats, tolerance: float, noise: Floats) -> None:
        self._instance, self._served = instance, served
        self._tolerance, self._noise = tolerance, noise
        self._totals = served.sum(axis=1) + instance.counted_past

    def broken(self, variables: Variables) -> Iterator[str]:
        """Yields shares, ratios and constraints, named as the terms name them."""
        for index, bid in enumerate(self._instance.bids):
            if bid.pacing and bid.pacing.by_share and not self._shares_hold(index):
                yield _bid_term("pacing", bid.id)
        for campaign in self._instance.problem.campaigns:
            yield from self._broken_ratios(campaign)
            yield from self._broken_constraints(campaign, variables)

    def broken_limits(self, *, caps: bool) -> Iterator[str]:
        """Yields what an ad server would have stopped."""
        instance, bids = self._instance, self._instance.bids
        for bid in np.flatnonzero((self._served * ~instance.open).any(axis=1)):
            yield _bid_term("flight", bids[bid].id)
        over = self._totals - instance.counted(instance.past + self._served).sum(axis=1)
        for bid in np.flatnonzero((over > self._tolerance * self._totals + self._noise) & caps):
            yield _bid_term("caps", bids[bid].id)

    def broken_mixes(self, group_bid: Ints, got: Floats, matching: Floats) -> Iterator[str]:
        """The arguments are by group of a mix."""
        for index, bid in enumerate(self._instance.bids):
            if bid.representative:
                own = group_bid == index
                total = got[own].sum()
                fair = matching[own] / (matching[own].sum() or 1) * total
                slack = self._tolerance * total + self._noise[index]
                if (abs(got[own] - fair) > bid.representative.tolerance * fair + slack).any():
                    yield _bid_term("representative mix", bid.id)

    def impressions_in(self, constraint: Constraint) -> tuple[float, float]:
        """Returns the part of its sum that bids make up, and how far that may be off."""
        instance, total, slack = self._instance, 0.0, EPSILON
        for addend in constraint.sum:
            if addend.bid is not None:
                bid = instance.index[addend.bid]
                first, last = addend.periods or (0, instance.periods - 1)
                amount = self._served[bid, first : last + 1].sum()
                amount += instance.past_between(bid, first, last)
                total += addend.coefficient * amount
                slack += abs(addend.coefficient) * (self._tolerance * amount + self._noise[bid])
        return total, slack

    def _shares_hold(self, bid: int) -> bool:
        instance, pacing = self._instance, self._instance.bids[bid].pacing
        assert pacing is not None
        has_past = bool(instance.has_begun and instance.past_is_by_period[bid])
        counted = self._served[bid] + has_past * instance.counted_past_by_period[bid]
        ahead = counted[instance.open[bid]]
        total = self._totals[bid] if has_past else ahead.sum()
        least, most = pacing.min_share or 0, 1 if pacing.max_share is None else pacing.max_share
        if not has_past and len(ahead) and most * len(ahead) < 1:
            most *= instance.in_flight[bid].sum() / len(ahead)
        slack = self._tolerance * ahead + FINEST * total + self._noise[bid]
        return bool(((ahead >= least * total - slack) & (ahead <= most * total + slack)).all())

    def _broken_ratios(self, campaign: Campaign) -> Iterator[str]:
        for ratio in campaign.ratios:
            pair = [self._instance.index[ratio.bid], self._instance.index[ratio.to]]
            slack = self._tolerance * self._totals[pair] + self._noise[pair]
            (low, other_low), (high, other_high) = (self._totals[pair] + s for s in (-slack, slack))
            too_many = ratio.max is not None and low > ratio.max * other_high
            if too_many or high < (ratio.min or 0) * other_low:
                name = f"the ratio of {ratio.bid!r} to {ratio.to!r} in campaign {campaign.id!r}"
                yield warning("term_missed", name, campaigns=[campaign.id])

    def _broken_constraints(self, campaign: Campaign, variables: Variables) -> Iterator[str]:
        for index, constraint in enumerate(campaign.constraints):
            total, slack = self.impressions_in(constraint)
            for addend in constraint.sum:
                if addend.variable is not None:
                    amount = variables.get((campaign.id, addend.variable), 0)
                    total += addend.coefficient * amount
                    slack += abs(addend.coefficient) * (FINEST * abs(amount) + EPSILON)
            too_low = constraint.min is not None and total < constraint.min - slack
            if too_low or (constraint.max is not None and total > constraint.max + slack):
                name = f"constraint {constraint.id or index!r} of campaign {campaign.id!r}"
                yield warning("term_missed", name, campaigns=[campaign.id])


def _bid_term(term: str, bid: str) -> str:
    return warning("term_missed", f"the {term} of bid {bid!r}", bids=[bid])
