"""What a book's sponsorships pay for their time."""

import numpy as np

from adalloc.arrays import Floats, Ints
from adalloc.books.delivery import Delivery
from adalloc.books.rolling import Window, compile_window, in_window
from adalloc.books.terms import Json
from adalloc.limits import MAX_PERIODS

FLAT_TERMS = ("id", "sponsorship", "targeting", "periods", "start", "end", "daily_budget")
"""Only these decide its pay. Its other terms might not fit a price that it had before."""


def tabulate_flat_pay(delivery: Delivery, days: Ints, known: float) -> tuple[Floats, Floats]:
    """Gives lines x days for the periods that are over, and each line's pay for all its time."""
    terms, periods = delivery.terms, delivery.terms.periods
    paid, whole = np.zeros((len(delivery.ids), len(days) - 1)), np.zeros(len(delivery.ids))
    versions = [
        (bid, {term: said[term] for term in FLAT_TERMS if term in said}, since, until)
        for bid in delivery.ids
        for said, since, until in _list_versions(delivery, bid)
        if said.get("sponsorship")
    ]
    if not versions:
        return paid, whole
    now, after = periods.at(known), periods.horizon.periods
    if terms.rolls:
        last = max(terms.find_end(bid) or 0 for bid, *_ in versions)
        after = max(min(periods.at(last), now + MAX_PERIODS), now, 0) + 1
    window = Window(find_first_period(delivery), after)
    bids = [in_window(terms, bid, window, said) for bid, said, *_ in versions]
    edges = periods.list_edges(*window)
    pay: dict[str, Floats] = {}
    for (bid, _, since, until), row in zip(
        versions, compile_window(terms, window, bids).flat_pay, strict=True
    ):
        pay[bid] = pay.get(bid, 0) + row * ((since <= edges[:-1]) & (edges[:-1] < until))
    for bid, row in pay.items():
        line, budget = delivery.index[bid], terms.all_bids[bid].get("budget")
        so_far = np.r_[0, (row * terms.find_active(bid, edges)).cumsum()].clip(max=budget)
        over = np.minimum(so_far, so_far[np.clip(now - window.first, 0, len(row))])
        paid[line], whole[line] = np.diff(np.interp(days, edges, over), axis=0), so_far[-1]
        paid[line, 0] += np.interp(days[0], edges, over)
    return paid, whole


def find_first_period(delivery: Delivery) -> int:
    """A book's life begins with its horizon, or with its first count if that is earlier."""
    periods, facts = delivery.terms.periods, delivery.facts
    earliest = facts.start.min(initial=periods.start(0), where=facts.impressions > 0)
    return max(periods.at(earliest), -MAX_PERIODS)


def _list_versions(delivery: Delivery, bid: str) -> list[tuple[Json, float, float]]:
    said, prices = delivery.terms.all_bids[bid], delivery.terms.line(bid).prices
    times = [-np.inf, *(price.until for price in prices), np.inf]
    each = [*(said | price.terms for price in prices), said]
    return list(zip(each, times, times[1:], strict=False))
