"""Which bids give up impressions to the quoted one."""

import numpy as np

from adalloc.arrays import Floats
from adalloc.compiled import Instance
from adalloc.engine.parameters import LIMITS
from adalloc.engine.quoting.incumbent import Incumbent
from adalloc.engine.quoting.offers import UNSOLD, Offers
from adalloc.engine.quoting.pricing import Pricing
from adalloc.schema.quote import Displaced

CHURN = 0.1
"""Where other bids gain over this share of the quote, searches have only broken ties anew."""


def displaced(
    incumbent: Incumbent, pricing: Pricing, impressions: float
) -> tuple[list[Displaced], float]:
    """Returns the bids that lose most, and the impressions that come from the market."""
    instance, had = incumbent.model.instance, incumbent.by_bid(incumbent.z)
    is_bid = ~instance.is_level & (np.arange(len(instance.bids)) < len(instance.bids) - 1)
    lost = incumbent.by_bid(pricing.before - pricing.after) * is_bid
    if pricing.bought is not None and -lost[lost < 0].sum() > CHURN * impressions:
        lost = _trace_losses(incumbent, pricing.bought) * is_bid
    least = max(LIMITS.near * impressions, 1)
    lost = np.where(abs(lost) >= least, np.minimum(lost, had), 0)
    losers = list_losers(instance, lost, lost - np.maximum(had - incumbent.kept, 0), least)
    rest = float(np.clip(impressions - lost.sum(), 0, impressions))
    return losers, rest if rest >= least or not losers else 0.0


def list_losers(instance: Instance, lost: Floats, short: Floats, least: float) -> list[Displaced]:
    """Lists the bids that lose at least so many impressions, the largest loss first."""
    return [
        Displaced(
            bid=instance.bids[bid].id,
            impressions=lost[bid],
            spend=lost[bid] * instance.price[bid],
            shortfall=short[bid] if short[bid] >= least else 0,
        )
        for bid in np.argsort(-lost, kind="stable")[: (lost >= least).sum()]
    ]


def _trace_losses(incumbent: Incumbent, bought: Offers) -> Floats:
    """Returns each bid's loss. A holder that pays more than its lot's price buys others at that
    price, and so on, until the loss comes to a bid that pays just that, or to the market."""
    instance, had = incumbent.model.instance, incumbent.by_bid(incumbent.z)
    is_owed = had <= (instance.owed - instance.counted_past) * (1 + LIMITS.near)
    worth = instance.price + instance.penalty * is_owed - instance.market
    can_lose = instance.is_level | ((had >= 1) & ~incumbent.firm)
    holders = incumbent.model.inventory.lines.demand_bid[bought.holder]
    lots = np.flatnonzero((bought.impressions > 0) & (bought.holder != UNSOLD))
    lost = np.zeros(len(instance.bids))
    for lot in lots:
        price, amount = bought.price[lot], bought.impressions[lot]
        off = np.where(
            can_lose & (instance.is_level | (lost + amount <= had)), abs(worth - price), np.inf
        )
        nearest = off.argmin()
        if off[holders[lot]] <= LIMITS.same_price * (price + instance.market):
            lost[holders[lot]] += amount
        elif off[nearest] < price:
            lost[nearest] += amount
    return lost
