"""A book's terms as a plan must see them, since a plan counts only impressions at one price."""

from typing import NamedTuple

from adalloc.books import prices
from adalloc.books.billing import Bill
from adalloc.books.delivery import Totals
from adalloc.books.terms import Json, Terms

PRIOR_EVENTS, PRIOR_IMPRESSIONS = 3, 100
"""A bid's own rate weighs as much as the impressions that bring so many events, or at least these.
A quiet first hour then cannot take it to zero."""


class Restated(NamedTuple):
    terms: Terms
    spends: dict[str, float]
    """Each bid has spent this, as a plan reckons it."""


def restate_terms(bill: Bill) -> Restated:
    """Rates become the measured ones, and each limit leaves just what it really has left."""
    terms, totals = bill.terms, bill.delivery.totals
    bids, spends, errors = {}, {}, dict[str | None, float]()
    for line, (bid, said) in enumerate(terms.all_bids.items()):
        spends[bid], own = float(bill.spend[line]), totals[bid]
        is_measured = own.measured_viewable or own.measured_clicks or own.clicks
        has_rate = said.get("ctr") or said.get("viewability")
        if not ((is_measured and has_rate) or terms.line(bid).prices or "opening_balance" in said):
            continue
        said = _correct_rates(prices.apply_current_price(said, terms.line(bid), bill.known), own)
        impressions, _, clicks = bill.counted_units[line].tolist()
        each, by_view, by_click = prices.list_rates(said)
        price = each + by_view * (said.get("viewability") or 0) + by_click * (said.get("ctr") or 0)
        error = impressions * price + float(bill.flat_pay[line].sum()) - spends[bid]
        spends[bid] += error
        errors[said.get("campaign")] = errors.get(said.get("campaign"), 0) + error
        surplus = impressions * (said.get("ctr") or 0) - clicks
        said = _shift(_shift(said, "budget", error), "max_clicks", surplus)
        if (goal := said.get("guarantee")) and goal.get("clicks") is not None:
            said["guarantee"] = _shift(goal, "clicks", surplus) | {"impressions": 0}
        bids[bid] = {name: term for name, term in said.items() if name != "opening_balance"}
    if not bids:
        return Restated(terms, spends)
    problem = terms.problem | {
        "bids": [bids.get(bid, said) for bid, said in terms.bids.items()],
        "campaigns": [
            _shift(campaign, "budget", errors.get(campaign["id"], 0))
            for campaign in terms.problem.get("campaigns", [])
        ],
    }
    removed = {bid: bids.get(bid, said) for bid, said in terms.removed.items()}
    return Restated(terms.change(problem=problem, removed=removed), spends)


def _correct_rates(bid: Json, totals: Totals) -> Json:
    for name, events, among in (
        ("viewability", totals.viewable, totals.measured_viewable),
        ("ctr", totals.clicks, totals.measured_clicks),
    ):
        if (rate := bid.get(name)) and among:
            weight = max(PRIOR_EVENTS / rate, PRIOR_IMPRESSIONS)
            bid = bid | {name: min((events + rate * weight) / (among + weight), 1)}
    return bid


def _shift(holder: Json, limit: str, amount: float) -> Json:
    return holder | ({} if holder.get(limit) is None else {limit: max(holder[limit] + amount, 0)})
