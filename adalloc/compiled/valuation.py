"""What a delivery is worth under the bids' terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from adalloc.arrays import Floats
from adalloc.compiled.instance import Instance
from adalloc.schema.plan import BonusWon, Earnings

THRESHOLD_TOLERANCE = 5e-7
"""It is the share by which rounding may leave a threshold short, and the bonus still count."""

Variables = Mapping[tuple[str, str], float]
"""It maps a campaign's id and a variable's id to the variable's value."""


@dataclass(frozen=True)
class Valuation:
    counted: Floats
    """It holds bids x periods: the impressions that count."""
    shortfall: Floats
    bid_bonuses: list[list[BonusWon]]
    campaign_bonuses: list[list[BonusWon]]
    earnings: Earnings
    spend: Floats = field(default_factory=lambda: np.zeros(0))
    """It holds each bid's spend."""

    @property
    def value(self) -> float:
        parts = self.earnings
        return parts.prices + parts.bonuses - parts.penalties + parts.market + parts.variables


def value_of(
    book: Instance,
    delivered: Floats,
    supply: Floats,
    variables: Variables | None = None,
    *,
    until: int | None = None,
) -> Valuation:
    """`delivered` is bids x periods, the past included; `supply` is impressions by period.

    Sponsorships pay for the time before period `until`; by default, for the whole horizon.
    """
    counted = book.counted(delivered)
    totals = counted.sum(axis=1)
    shortfall = np.maximum(book.owed - totals, 0)
    shortfall[shortfall <= 1e-9 * book.owed] = 0

    def reaches(bid: int, threshold: float) -> bool:
        flies = book.first[bid] <= book.last[bid]
        return bool(flies and totals[bid] >= threshold * (1 - THRESHOLD_TOLERANCE))

    bid_bonuses = [
        [
            BonusWon(index=tier, payment=bonus.payment, impressions=bonus.impressions)
            for tier, bonus in enumerate(bid.bonuses)
            if reaches(index, bonus.impressions)
        ]
        for index, bid in enumerate(book.bids)
    ]
    campaign_bonuses = [
        [
            BonusWon(index=tier, payment=bonus.payment)
            for tier, bonus in enumerate(campaign.bonuses)
            if all(reaches(book.index[bid], need) for bid, need in bonus.thresholds.items())
        ]
        for campaign in book.problem.campaigns
    ]
    spend = totals * book.price + book.flat_pay[:, :until].sum(axis=1)
    earnings = Earnings(
        prices=float(spend[~book.is_level].sum()),
        bonuses=sum(won.payment for tiers in bid_bonuses + campaign_bonuses for won in tiers),
        penalties=float(shortfall @ book.penalty),
        market=book.market * float(book.unsold(supply, delivered).sum())
        + float(spend[book.is_level].sum()),
        variables=sum(
            variable.value * (variables or {}).get((campaign.id, variable.id), 0)
            for campaign in book.problem.campaigns
            for variable in campaign.variables
        ),
    )
    return Valuation(counted, shortfall, bid_bonuses, campaign_bonuses, earnings, spend)
