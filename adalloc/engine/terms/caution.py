"""What a cautious plan charges itself for counting on traffic that may not come."""

from typing import Any

import numpy as np

from adalloc.engine.terms.block import Terms


def lateness(terms: Terms) -> None:
    """What is left for later may never come, so a cautious plan gets ahead where that is cheap."""
    if (risk := terms.market.lines.risk) is not None:
        terms.per_impression -= risk


def reserve(terms: Terms, bid: int, counted_on: Any, most: float, stake: float) -> None:
    """A goal that needs nearly all that its later days can give has nothing to fall back on.

    `counted_on` is the impressions that the goal gets, at `most`; each lost one costs `stake`.
    """
    reserves, market = terms.market.lines.reserves, terms.market
    if reserves is None or stake <= 0:
        return
    demands = np.array(terms.demands(bid), np.int64)
    is_later = market.lines.demand_first[demands] >= reserves.tomorrow
    if not len(later := demands[is_later]):
        return
    today, is_paced = (
        terms.total(demands[~is_later].tolist()),
        terms.instance.day_cap[bid, 0] < np.inf,
    )
    for of_supply, of_pace, chance in reserves.tiers:
        pace = terms.most[later] * (of_pace if is_paced else 1)
        if (safe := float(np.minimum(pace, of_supply * market.matching[later]).sum())) < most:
            exposed = terms.variable(0, most - safe)
            terms.at_most(counted_on, today + exposed + safe)
            terms.earn(-chance * stake * exposed)


def premium(terms: Terms, paid: float) -> float:
    """Returns what it pays over the market."""
    reserves = terms.market.lines.reserves
    return paid - reserves.mean_price if reserves else 0.0
