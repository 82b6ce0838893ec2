"""What a bid pays for, within which caps, and at which price on which day."""

from collections.abc import Sequence

import numpy as np

from adalloc.arrays import Floats, Ints, quotient
from adalloc.books.terms import Json, Line, Price

PRICES = ("cpm", "vcpm", "cpc", "cpa", "sponsorship")
RATES = ("viewability", "ctr", "conversion_rate")


def count_units(bid: Json, amounts: Sequence[Floats]) -> list[Floats]:
    """Gives impressions, viewable impressions and clicks. Rates fill in for the unknown."""
    impressions, *events = amounts
    return [impressions] + [
        known + (impressions - among) * bid[rate] if bid.get(rate) else known
        for known, among, rate in zip(events[:2], events[2:], RATES, strict=False)
    ]


def list_rates(bid: Json) -> list[float]:
    """Gives the price of an impression, of a viewable one and of a click."""
    cpm, vcpm, cpc, cpa = (bid.get(name) or 0 for name in PRICES[:4])
    return [cpm / 1000 + cpa * (bid.get("conversion_rate") or 0), vcpm / 1000, cpc]


def find_limit(bid: Json, name: str) -> float:
    return np.inf if bid.get(name) is None else float(bid[name])


def find_cap(bid: Json, unit: str) -> float:
    """A guarantee is also the cap of a bid that has no other."""
    if bid.get("max_impressions") is not None or bid.get("max_clicks") is not None:
        return find_limit(bid, f"max_{unit}")
    goal = bid.get("guarantee") or {}
    is_in_clicks = goal.get("clicks") is not None
    return find_limit(goal, unit) if is_in_clicks == (unit == "clicks") else np.inf


def differ(was: Json, now: Json) -> bool:
    """Tells whether two versions of a bid have different prices."""
    return _list_prices(was) != _list_prices(now)


def _list_prices(bid: Json) -> list[float]:
    flat = bid.get("sponsorship") or {}
    said = [*map(bid.get, PRICES[:4]), flat.get("cost_per_day"), flat.get("fee")]
    return [price or 0 for price in said]


def find_price(line: Line, moment: float) -> Json:
    """Gives the terms that replace the bid's own then: none, unless its own have yet to begin."""
    return next((price.terms for price in line.prices if price.until > moment), {})


def apply_current_price(bid: Json, line: Line, known: float) -> Json:
    """A price whose date is yet to come does not bid yet, unless it is of another kind."""
    earlier = find_price(line, max([known, *(price.changed_at for price in line.prices)]))
    return bid | {n: earlier[n] for n in PRICES[:4] if None not in (bid.get(n), earlier.get(n))}


def end_price(bid: Json, line: Line, until: int, kept: Sequence[float], now: float) -> list[Price]:
    """Returns the line's earlier prices, once the one in force ends on the day that starts then."""
    terms = find_price(line, until) or {name: bid.get(name) for name in (*PRICES, *RATES)}
    earlier = [
        price.model_copy(update={"kept": np.minimum(price.kept, kept).tolist()})
        if price.until == until
        else price
        for price in line.prices
        if price.until <= until
    ]
    return [*earlier, Price(terms=terms, until=until, changed_at=now, kept=list(kept))]


def price_by_date(bid: Json, line: Line, amounts: Sequence[Floats], edges: Ints) -> Floats:
    """Returns by day what one line's amounts cost."""
    money, days = np.zeros(len(edges) - 1), edges[:-1]
    since, taken = 0, np.zeros(3)
    for price in (*line.prices, None):
        terms = bid | price.terms if price else bid
        rates, units = np.array(list_rates(terms)), np.array(count_units(terms, amounts))
        until = int(days.searchsorted(price.until)) if price else len(days)
        if since < until:
            money[since] += rates @ (units[:, since] * (1 - taken))
            money[since + 1 : until] = rates @ units[:, since + 1 : until]
            since, taken = until, np.zeros(3)
        if price and any(price.kept) and until < len(days) and days[until] == price.until:
            # Shares of the day are carried on, since each price may assume other rates.
            day = units[:, until]
            shares = np.maximum(quotient(np.minimum(day, price.kept), day), taken)
            shares = np.maximum(np.where(day > 0, shares, shares[0]), taken)
            money[until] += rates @ (day * (shares - taken))
            taken = shares
    return money
