"""A policy compiled for ranking.

Its waterfalls are arrays rather than objects, so that a large policy is quick to pass between
processes and gives the garbage collector nothing to walk.
"""

from array import array
from collections.abc import Sequence
from itertools import accumulate
from math import inf
from typing import NamedTuple

from adalloc.schema import Policy
from adalloc.schema.policy import UNBEATEN, PolicyPeriod
from adalloc.serving.calendar import Calendar
from adalloc.serving.decision import Tier
from adalloc.serving.requests import RequestReader


class Waterfall(NamedTuple):
    """A waterfall lists lines in the order in which they are tried, each with its terms."""

    lines: Sequence[int]
    tiers: bytes
    offers: Sequence[float]
    rates: Sequence[float] | None = None
    """Each line takes this share of what reaches it. None means that all take everything."""


class ChannelPeriod(NamedTuple):
    ends: list[float]
    """These are the running totals of the waterfalls' fractions."""
    waterfalls: list[Waterfall]
    spare: Waterfall
    market_cpm: float | None


class CompiledPolicy:
    def __init__(self, policy: Policy) -> None:
        self.calendar = Calendar(policy)
        self.reader = RequestReader(policy, self.calendar)
        self.conditions = self.reader.conditions
        self.bids = [line.bid for line in policy.lines]
        steered = {bid.id: bid for bid in policy.steering.bids} if policy.steering else {}
        self.prices = [steered[bid].cpm if bid in steered else None for bid in self.bids]
        """Each line is billed at this CPM. Only a policy's steering section says what that is."""
        self.tiers = read_tiers(policy)
        # A policy that does not say what a line is worth never gives its impression away.
        self._worth = [inf if line.cpm is None else line.cpm for line in policy.lines]
        self.channel_ids = [channel.id for channel in policy.channels]
        self.channels = [list(map(self._compile, channel.periods)) for channel in policy.channels]

    def _compile(self, period: PolicyPeriod) -> ChannelPeriod:
        return ChannelPeriod(
            list(accumulate(waterfall.fraction for waterfall in period.waterfalls)),
            [self._pack(each.lines, each.cpms, each.rates) for each in period.waterfalls],
            self._pack(period.spare, period.spare_cpms, None),
            period.market_cpm,
        )

    def _pack(
        self, lines: list[int], cpms: list[float] | None, rates: list[float] | None
    ) -> Waterfall:
        offers = array("d", cpms or map(self._worth.__getitem__, lines))
        tiers = bytearray(map(self.tiers.__getitem__, lines))
        if min(tiers, default=Tier.price) < Tier.price:
            for place, line in enumerate(lines):
                if offers[place] >= UNBEATEN:
                    offers[place] = self.prices[line] or 0
                else:  # Here the plan lets it wait for cheaper traffic.
                    tiers[place] = max(tiers[place], Tier.price)
        return Waterfall(array("i", lines), bytes(tiers), offers, array("d", rates or ()) or None)


def read_tiers(policy: Policy) -> bytes:
    """Gives each line's highest tier. Earlier releases told it only in the steering section."""
    told = {
        bid.id: Tier.house if bid.house else Tier.sponsorship if bid.share_of_voice else Tier.firm
        for bid in (policy.steering.bids if policy.steering else ())
        if bid.house or bid.share_of_voice or bid.firm
    }
    return bytes(
        Tier[line.priority]
        if line.priority
        else told.get(line.bid, Tier.firm if (line.cpm or 0) >= UNBEATEN else Tier.price)
        for line in policy.lines
    )
