"""A guarantee is delivered though the exchange pays far more than its plan was told."""

from datetime import timedelta
from random import Random

import pytest

import adalloc
from adalloc.books.local import LocalBook
from adalloc.books.terms import Terms
from tests.problems import bid, problem, row, with_options
from tests.serving.policies import START

DAILY = 480
SUPPLIES = {
    "table": {"kind": "table", "rows": [row(DAILY, geo="US")]},
    "priced table": {"kind": "table", "rows": [row(DAILY, geo="US") | {"market_cpm": 0.1}]},
    "marginals": {"kind": "marginals", "impressions": DAILY},
    "stored": {"kind": "stored", "id": "february"},
    "priced stored": {"kind": "stored", "id": "february", "market_prices": True},
}


def starved(days, share, supply="table", **terms):
    owed = {"impressions": DAILY * days * share, "penalty_cpm": 9}
    data = problem(bid("deal", cpm=9, guarantee=owed, **terms), periods=days)
    return with_options(data | {"supply": SUPPLIES[supply]}, counts="decisions")


def traffic(start, count, random):
    for place in range(count):
        time = start + timedelta(place / DAILY)
        yield {"features": {"geo": "US"}, "time": time, "market_cpm": random.uniform(1, 2)}


@pytest.fixture(scope="module")
def february(tmp_path_factory):
    path = tmp_path_factory.mktemp("supply") / "february.csv"
    days = [f"2027-02-{day},US,{DAILY},{DAILY / 10_000}" for day in range(15, 29)]
    path.write_text("\n".join(["date,geo,impressions,revenue", *days]))
    return adalloc.read_supply(path)


@pytest.mark.parametrize("supply", SUPPLIES)
def test_a_book_learns_the_prices_and_fills_it_from_the_cheap_half(supply, february):
    file, random, paid = february if "stored" in supply else None, Random(0), []
    book = LocalBook(Terms(problem=starved(8, 0.5, supply)), file, {})
    for day in (START + timedelta(day) for day in range(8)):
        plan = book.plan(day.timestamp()).plan
        impressions = list(traffic(day, DAILY, random))
        decided = zip(impressions, book.decide(impressions), strict=True)
        paid += [each["market_cpm"] for each, decision in decided if decision.bid]
    assert len(paid) >= 0.99 * 4 * DAILY
    assert sum(paid) / len(paid) < 1.35
    market_cpm = 1000 * plan.earnings.market / sum(plan.unsold_by_period)
    assert 1.4 < market_cpm < 1.8


@pytest.mark.parametrize(
    ("days", "share", "plans", "terms"),
    [
        (14, 0.5, 14, {}),
        (14, 0.5, 1, {}),
        (3, 0.5, 24, {}),
        (3, 0.5, 3, {"pacing": "even"}),
        (1, 0.7, 1, {}),
        (14, 0.5, 1, {"pacing": "even"}),
        (7, 0.5, 7, {"daily_impressions": 0.52 * DAILY}),
        (7, 0.95, 7, {}),
    ],
    ids=[
        "daily plans",
        "one plan",
        "many plans",
        "paced",
        "one day",
        "paced once",
        "daily cap",
        "tight",
    ],
)
def test_steering_alone_climbs_in_time_and_keeps_its_lag_from_plan_to_plan(
    days, share, plans, terms
):
    data, random, steerer = starved(days, share, **terms), Random(0), None
    for start in (START + timedelta(days * number / plans) for number in range(plans)):
        if steerer:
            now = {"period": (start - START).days, "at": start.isoformat()}
            data["progress"] = now | {"delivered": steerer.delivered}
        steerer = adalloc.Steerer(adalloc.solve(data).policy, after=steerer)
        steerer.decide_many(traffic(start, DAILY * days // plans, random))
    assert sum(steerer.delivered["deal"]) >= 0.99 * DAILY * days * share


def test_a_bid_with_only_a_daily_cap_fills_every_day():
    data = problem(bid("deal", cpm=20, daily_impressions=50), periods=7, supply=SUPPLIES["table"])
    steerer = adalloc.Steerer(adalloc.solve(data).policy)
    steerer.decide_many(traffic(START, 7 * DAILY, Random(0)))
    assert min(steerer.delivered["deal"]) >= 49


def test_days_without_traffic_raise_no_offer_past_what_the_bid_is_worth():
    data = starved(7, 0.3, pacing="even")
    data["bids"].append(data["bids"][0] | {"id": "twin"})
    data["campaigns"] = [{"id": "pair", "ratios": [{"bid": "deal", "to": "twin", "max": 1}]}]
    book = LocalBook(Terms(problem=data | {"market_cpm": 1}), None, {})
    for hours in range(0, 48, 4):
        policy = book.plan((START + timedelta(hours=hours)).timestamp()).policy
    assert max(bid.multiplier for bid in policy.steering.bids) <= 18
