"""What bids look like to an ad server that ranks by price and has no plan."""

from collections.abc import Iterator

import numpy as np

from adalloc.arrays import Floats
from adalloc.book.resolve import Book


def auction_worth(book: Book, *, chase_bonuses: bool) -> Floats:
    """By bid, per impression: price and penalty avoided, and any chased bonus spread thin."""
    worth: Floats = book.price + np.where(book.owed > book.counted_past, book.penalty, 0)
    if chase_bonuses:
        goals, payments = bonus_goals(book)
        spread_over = np.where(np.isfinite(book.cap), book.cap, goals)
        worth += np.divide(payments, spread_over, out=np.zeros_like(worth), where=goals > 0)
    return worth


def bonus_goals(book: Book) -> tuple[Floats, Floats]:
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


def thresholds(book: Book) -> Iterator[tuple[int, float, float]]:
    """Each bonus's bid, impressions and payment. A campaign's stands once for each of its bids."""
    for index, bid in enumerate(book.bids):
        yield from ((index, bonus.impressions, bonus.payment) for bonus in bid.bonuses)
    for shared in (bonus for campaign in book.problem.campaigns for bonus in campaign.bonuses):
        yield from ((book.index[b], need, shared.payment) for b, need in shared.thresholds.items())


def full_worth(book: Book) -> Floats:
    """By bid, per impression: price, penalty avoided, and each open bonus over what it needs."""
    worth = auction_worth(book, chase_bonuses=False)
    for bid, need, payment in thresholds(book):
        if book.counted_past[bid] < need <= book.cap[bid]:
            worth[bid] += payment / max(need - book.counted_past[bid], 1)
    return worth
