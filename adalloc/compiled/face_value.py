"""What bids look like to an ad server that ranks by price and has no plan."""

from collections.abc import Iterator

import numpy as np

from adalloc.arrays import Floats
from adalloc.compiled.instance import Favour, Instance

CRUMB = 1e-300
"""Below any price."""
FIRM_PREMIUM = 2
"""Times the most that any other use of an impression is worth, so that no tolerance hides it."""


def auction_worth(book: Instance, *, chase_bonuses: bool) -> Floats:
    """By bid, per impression: price and penalty avoided, and any chased bonus spread thin.

    A firm guarantee has a premium on top, and a house ad is worth a crumb more than nothing.
    """
    worth: Floats = _plain_worth(book) + _firm_premium(book) * book.is_firm + CRUMB * book.is_house
    if chase_bonuses:
        goals, payments = bonus_goals(book)
        spread_over = np.where(np.isfinite(book.cap), book.cap, goals)
        worth += np.divide(payments, spread_over, out=np.zeros_like(worth), where=goals > 0)
    return worth


def bonus_goals(book: Instance) -> tuple[Floats, Floats]:
    """Each bid's highest threshold that its cap allows and that beats the market, and the pay.

    A campaign's bonus is shared among its bids in proportion to their thresholds.
    """
    tiers = [
        (index, bonus.impressions, bonus.payment)
        for index, bid in enumerate(book.bids)
        for bonus in bid.bonuses
    ]
    tiers += [
        (book.index[bid], need, bonus.payment * need / sum(bonus.thresholds.values()))
        for campaign in book.problem.campaigns
        for bonus in campaign.bonuses
        for bid, need in bonus.thresholds.items()
        if need > 0
    ]
    goals, payments, offered = np.zeros((3, len(book.bids)))
    for bid, need, payment in sorted(tiers):
        if book.counted_past[bid] < need <= book.cap[bid]:
            offered[bid] += payment
            if offered[bid] + need * book.price[bid] > need * book.market:
                goals[bid], payments[bid] = need, offered[bid]
    return goals, payments


def thresholds(book: Instance) -> Iterator[tuple[int, float, float]]:
    """Each bonus's bid, impressions and payment. A campaign's stands once for each of its bids."""
    for index, bid in enumerate(book.bids):
        yield from ((index, bonus.impressions, bonus.payment) for bonus in bid.bonuses)
    for shared in (bonus for campaign in book.problem.campaigns for bonus in campaign.bonuses):
        yield from ((book.index[b], need, shared.payment) for b, need in shared.thresholds.items())


def full_worth(book: Instance) -> Floats:
    """By bid, per impression: price, penalty avoided, and each open bonus over what it needs."""
    return auction_worth(book, chase_bonuses=False) + _bonus_worth(book)


def favour_of(book: Instance) -> Favour:
    """Until a search knows better, the firm guarantees are expected to get all they are owed."""
    owed = float((book.owed - book.counted_past) @ book.is_firm)
    return book.favour or Favour(_firm_premium(book), owed)


def _firm_premium(book: Instance) -> float:
    if not book.is_firm.any():
        return 0
    rivals = np.where(book.is_firm, book.price, _plain_worth(book)) + _bonus_worth(book)
    return FIRM_PREMIUM * (float(rivals[book.competes].max(initial=book.market)) or 1e-3)


def _plain_worth(book: Instance) -> Floats:
    return book.price + np.where(book.owed > book.counted_past, book.penalty, 0)


def _bonus_worth(book: Instance) -> Floats:
    worth = np.zeros(len(book.bids))
    for bid, need, payment in thresholds(book):
        if book.counted_past[bid] < need <= book.cap[bid]:
            worth[bid] += payment / max(need - book.counted_past[bid], 1)
    return worth
