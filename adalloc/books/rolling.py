"""The problem that a book plans at one moment."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from adalloc.books import campaigns
from adalloc.books.delivery import Delivery
from adalloc.books.periods import Counts, Periods
from adalloc.books.terms import Json, Terms
from adalloc.clock import DAY
from adalloc.compiled import Instance, resolve
from adalloc.errors import Fault, InvalidInputError
from adalloc.schema import Bid, Horizon, parse
from adalloc.serving.server import Counting

KEPT_PAST = {"hour": 48, "day": 35, "week": 5}
"""So many periods stay in a plan once they are over: a month's review, or two days of hours."""
FURTHEST = {"hour": 336, "day": 184, "week": 53}
"""A plan stretches so far to see a flight whole. Beyond that, prorating costs less."""
LONGEST_LEAP = 2 * 366 * DAY
"""It leaves room to try out next year at once."""


class Window(NamedTuple):
    """A window is a plan's horizon, in the book's periods."""

    first: int
    after: int


def check_time(periods: Periods, rolls: bool, at: float) -> None:
    if not rolls and periods.at(at) >= periods.horizon.periods:
        end = periods.isoformat(periods.start(periods.horizon.periods))
        message = (
            f"the book's horizon ended at {end}, and only a stored supply rolls; give the book a"
            " later horizon"
        )
        raise InvalidInputError([Fault(message, "/at")])


def check_near(periods: Periods, present: float, moment: float, pointer: str) -> None:
    """A mistyped year would move the book's present, and overrule every later report."""
    if moment > max(present, periods.start(periods.horizon.periods)) + LONGEST_LEAP:
        message = (
            f"{periods.isoformat(moment)[:10]} is years after the book's horizon and its present"
        )
        raise InvalidInputError([Fault(message, pointer)])


def window_at(terms: Terms, counts: Counts, at: float, today: float) -> Window:
    """Gives the window of a plan that starts from `at`, and is made `today`."""
    periods, horizon = terms.periods, terms.parsed.horizon
    now, first, after = max(periods.at(at), 0), 0, horizon.periods
    if terms.rolls:
        first, after = max(now - KEPT_PAST[horizon.step], 0), max(periods.at(today), now) + after
    cut, reach = first, after
    for bid in terms.parsed.bids:
        span = terms.spans[bid.id]
        is_earlier = min(counts.get(bid.id) or [periods.start(0)]) < periods.start(0)
        if is_earlier and not cut:
            first = min(first, -1)  # a past period, to hold what an earlier horizon delivered
        if span.last is None or span.last < cut or not terms.is_committed(bid):
            continue
        first = min(first, span.first if is_earlier else max(span.first, 0))
        # A pace is a share of the whole flight, and a threshold cannot be prorated.
        if terms.rolls and span.first < reach and (bid.pacing or terms.has_threshold(bid)):
            after = max(after, min(span.last + 1, now + FURTHEST[horizon.step]))
    return Window(first, after)


def problem_at(
    terms: Terms,
    delivery: Delivery,
    spends: Mapping[str, float],
    counting: Counting,
    at: float,
    window: Window,
) -> Json:
    """Counts of periods later than `at` are left out; deciding still holds the caps with them."""
    periods, first, counts = terms.periods, window.first, delivery.counts
    at = max(at, periods.start(0))
    now = periods.at(at)
    over = {bid for bid, (_, last) in terms.spans.items() if last is not None and last < first}
    gone = terms.removed | {bid: terms.bids[bid] for bid in over if first > 0}
    # A sponsorship would be paid for its time, whatever its cap.
    gone |= {bid: terms.bids[bid] for bid in terms.paused if terms.bids[bid].get("sponsorship")}
    staying = [bid for bid in terms.bids if bid not in gone]
    served = [bid for bid in staying if bid in counts]
    table = delivery.tabulate(served, periods.list_edges(first, now + 1).tolist())
    delivered = dict(zip(served, table.tolist(), strict=True))
    bids = [in_window(terms, bid, window) for bid in staying]
    paused = set(terms.paused)
    problem = terms.problem | {
        "horizon": horizon_of(terms, window),
        "supply": _pad_supply(terms.problem["supply"], -first),
        "bids": [
            _close(bid, sum(delivered.get(bid["id"], []))) if bid["id"] in paused else bid
            for bid in bids
        ],
        "campaigns": _campaigns(terms, gone, counts, spends, first),
        "options": terms.problem.get("options", {}) | {"counts": counting, "warm_start": None},
    }
    if delivered or at > periods.start(first):
        problem["progress"] = {
            "period": now - first,
            "at": periods.isoformat(at),
            "delivered": delivered,
        }
    return problem


def add_booked_flight(bid: Json, periods: Periods, rolls: bool, start: float, at: float) -> Json:
    """Gives the bid the flight that booking would, in a horizon that begins at `start`."""
    if bid.get("periods"):
        return bid | {"periods": campaigns.moved(bid["periods"], periods.at(start))}
    end = periods.start(max(periods.at(at), 0) + periods.horizon.periods)
    if (
        rolls
        and not bid.get("end")
        and not (bid.get("start") and periods.seconds(bid["start"]) >= end)
    ):
        return bid | {"end": periods.isoformat(end)}
    return bid


def horizon_of(terms: Terms, window: Window) -> Json:
    horizon: Json = terms.problem["horizon"] | {"periods": window.after - window.first}
    if window.first:
        start = terms.periods.isoformat(terms.periods.start(window.first))
        horizon["start"] = start if terms.parsed.horizon.step == "hour" else start[:10]
    return horizon


def compile_window(terms: Terms, window: Window, bids: list[Json], **changes: Any) -> Instance:
    """Compiles bids that `in_window` gave, without their pacing, which plans keep to already."""
    whole = {
        # Unchecked, since a book may outlive the limit on a horizon's periods.
        "horizon": Horizon.model_construct(
            **terms.periods.horizon.model_dump() | horizon_of(terms, window)
        ),
        "bids": [parse(Bid, bid | {"pacing": None, "opening_balance": None}) for bid in bids],
    }
    return resolve(terms.parsed.model_copy(update=whole | changes))


def in_window(terms: Terms, bid_id: str, window: Window, said: Json | None = None) -> Json:
    """Restates the flight of the bid, or of a version of it, to mean the same in this horizon."""
    bid, periods = dict(said or terms.all_bids[bid_id]), terms.periods
    if bid_id in terms.removed:
        start, end = bid.get("start"), bid.get("end")
        since = periods.at(periods.seconds(start)) if start else window.first
        until = periods.at(periods.seconds(end) - 1) if end else window.after - 1
        flight = campaigns.moved([since, max(since, until)], window.first)
        return bid | {"start": None, "end": None, "periods": flight}
    first, last = terms.spans[bid_id]
    if bid.get("periods"):
        return bid | {"periods": campaigns.moved(bid["periods"], window.first)}
    if last is not None and last < first:
        return bid
    if not bid.get("start") and first > window.first:
        bid["start"] = periods.isoformat(periods.start(first))
    if not bid.get("end") and last is not None and last + 1 != window.after:
        bid["end"] = periods.isoformat(periods.start(last + 1))
    return bid


def _close(bid: Json, delivered: float) -> Json:
    """A paused bid keeps what it has, and pays its penalty if it stays paused."""
    cap = bid.get("max_impressions")
    closed = {name: term for name, term in bid.items() if name not in ("pacing", "representative")}
    return closed | {"max_impressions": delivered if cap is None else min(cap, delivered)}


def _campaigns(
    terms: Terms, gone: dict[str, Json], counts: Counts, spends: Mapping[str, float], first: int
) -> list[Json]:
    spent: dict[str | None, float] = {}
    for bid_id, bid in gone.items():
        spent[bid.get("campaign")] = spent.get(bid.get("campaign"), 0) + spends.get(bid_id, 0)
    found = []
    for campaign in terms.problem.get("campaigns", []):
        campaign = campaigns.without(campaign, gone, counts, terms.periods)
        campaign = campaigns.released(campaign, terms.paused)
        campaign = campaigns.shifted(campaign, first, counts, terms.periods)
        if campaign.get("budget") is not None:
            campaign["budget"] = max(campaign["budget"] - spent.get(campaign["id"], 0), 0)
        found.append(campaign)
    return found


def _pad_supply(supply: Json, periods: int) -> Json:
    """Adds so many periods with no traffic before the horizon's own."""
    if periods <= 0 or supply["kind"] == "stored":
        return supply

    def pad(holder: Json) -> Json:
        impressions: Any = holder["impressions"]
        is_list = isinstance(impressions, list)
        return holder | {"impressions": [0] * periods + impressions} if is_list else holder

    return supply | {"rows": list(map(pad, supply["rows"]))} if "rows" in supply else pad(supply)
