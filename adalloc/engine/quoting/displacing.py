"""Which bids give up impressions to the quoted one."""

import numpy as np

from adalloc.arrays import Floats
from adalloc.compiled import Instance
from adalloc.engine.quoting.offers import UNSOLD, Offers
from adalloc.engine.quoting.pricing import Pricing
from adalloc.engine.quoting.standing import Standing
from adalloc.schema.quote import Displaced

NOTABLE = 0.005
"""Of the quoted impressions. Two searches differ by this much on their own."""
CHURN = 0.1
"""Of the quoted impressions. Where other bids gain more, searches have only broken ties anew."""
SAME_PRICE = 0.02
"""Prices from a rough search are good to about this share."""


def displaced(
    standing: Standing, pricing: Pricing, impressions: float
) -> tuple[list[Displaced], float]:
    """The bids that lose most, and the impressions that come from the market."""
    book, had = standing.model.book, standing.by_bid(standing.z)
    is_bid = ~book.is_level & (np.arange(len(book.bids)) < len(book.bids) - 1)
    lost = standing.by_bid(pricing.before - pricing.after) * is_bid
    if pricing.bought is not None and -lost[lost < 0].sum() > CHURN * impressions:
        lost = _traced(standing, pricing.bought) * is_bid
    dust = max(NOTABLE * impressions, 1)
    lost = np.where(abs(lost) >= dust, np.minimum(lost, had), 0)
    losers = list_losers(book, lost, lost - np.maximum(had - standing.kept, 0), dust)
    rest = float(np.clip(impressions - lost.sum(), 0, impressions))
    return losers, rest if rest >= dust or not losers else 0.0


def list_losers(book: Instance, lost: Floats, short: Floats, least: float) -> list[Displaced]:
    """Lists the bids that lose at least so many impressions, the largest loss first."""
    return [
        Displaced(
            bid=book.bids[bid].id,
            impressions=lost[bid],
            spend=lost[bid] * book.price[bid],
            shortfall=short[bid] if short[bid] >= least else 0,
        )
        for bid in np.argsort(-lost, kind="stable")[: (lost >= least).sum()]
    ]


def _traced(standing: Standing, bought: Offers) -> Floats:
    """By bid. A holder that pays more than its lot's price buys others at that price, and so on,
    until the loss comes to a bid that pays just that, or to the market.
    """
    book, had = standing.model.book, standing.by_bid(standing.z)
    is_owed = had <= (book.owed - book.counted_past) * (1 + NOTABLE)
    worth = book.price + book.penalty * is_owed - book.market
    can_lose = book.is_level | ((had >= 1) & ~standing.firm)
    holders = standing.model.inventory.lines.slot_bid[bought.holder]
    lots = np.flatnonzero((bought.impressions > 0) & (bought.holder != UNSOLD))
    lost = np.zeros(len(book.bids))
    for lot in lots:
        price, amount = bought.price[lot], bought.impressions[lot]
        off = np.where(
            can_lose & (book.is_level | (lost + amount <= had)), abs(worth - price), np.inf
        )
        nearest = off.argmin()
        if off[holders[lot]] <= SAME_PRICE * (price + book.market):
            lost[holders[lot]] += amount
        elif off[nearest] < price:
            lost[nearest] += amount
    return lost
