"""Steering, on traffic that is not what the plan expected."""

from collections import Counter
from datetime import timedelta
from random import Random

import pytest

import adalloc
from adalloc import Dispatcher, InvalidInputError, Steerer
from tests.problems import bid, bonus, guarantee, problem, row, with_options
from tests.serving.policies import NOON, START, in_order, policy_of

FORECAST = {"US": 3000, "DE": 2000, "FR": 1000}
UNEXPECTED = [
    {"US": 4200, "DE": 1300, "FR": 1000},
    {"US": 2400, "DE": 1500, "FR": 600},
    {"US": 3900, "DE": 2900, "FR": 700},
]
DAYS = len(UNEXPECTED)


def planned(*bids, error=0.0, **fields):
    rows = [row(count, geo=geo) for geo, count in FORECAST.items()]
    data = problem(*bids, **{"rows": rows, "periods": DAYS, "market_cpm": 1} | fields)
    return adalloc.solve(with_options(data, forecast_error=error, counts="decisions")).policy


def served(steerer, traffic=UNEXPECTED, price=lambda random: None):
    """(bid, day, geo, hour, market price) for each impression."""
    random, log = Random(0), []
    for day, counts in enumerate(traffic):
        geos = random.sample(list(counts), sum(counts.values()), counts=list(counts.values()))
        for place, geo in enumerate(geos):
            time, cpm = START + timedelta(day + place / len(geos)), price(random)
            log.append(
                (steerer.decide({"geo": geo}, time, market_cpm=cpm).bid, day, geo, time.hour, cpm)
            )
    return log


def totals(log):
    return Counter(bid for bid, *_ in log)


@pytest.mark.parametrize("error", [0, 0.15])
def test_caps_pacing_and_shared_budgets_hold_exactly_and_goals_are_met(error):
    policy = planned(
        bid("paced", "geo = DE", cpm=3, guarantee=guarantee(3000), pacing="even"),
        bid("deal", "geo = FR", bonuses=[bonus(1800, 9)]),
        bid("one", "geo = US", cpm=4, campaign="c"),
        bid("two", cpm=3, campaign="c", max_impressions=1500),
        campaigns=[{"id": "c", "budget": 20}],
        error=error,
    )
    steerer = Steerer(policy)
    got = totals(served(steerer))
    assert (got["paced"], got["deal"]) == (3000, 1800)
    assert max(steerer.delivered["paced"]) <= 1200
    assert 20_000 - 4 < 4 * got["one"] + 3 * got["two"] <= 20_000
    assert {name: sum(counts) for name, counts in steerer.delivered.items()} == {
        name: got[name] for name in ("paced", "deal", "one", "two")
    }


@pytest.mark.parametrize("error", [0, 0.15])
def test_a_ratio_holds_when_one_side_has_less_traffic(error):
    ratio = {"bid": "a", "to": "b", "min": 1.5, "max": 2}
    bids = bid("a", "geo = US", cpm=5), bid("b", "geo = FR", cpm=2)
    got = totals(
        served(Steerer(planned(*bids, campaigns=[{"id": "c", "ratios": [ratio]}], error=error)))
    )
    assert 1.5 * 0.98 <= got["a"] / got["b"] <= 2 * 1.02
    assert got["b"] > 2000


@pytest.mark.parametrize("error", [0, 0.15])
def test_shares_hold(error):
    shares = {"min_share": 0.3, "max_share": 0.36}
    bids = bid("a", "geo = DE", cpm=5, pacing=shares, max_impressions=3600), bid("b", cpm=2)
    steerer = Steerer(planned(*bids, error=error))
    served(steerer)
    days = steerer.delivered["a"]
    assert sum(days) > 3400
    assert all(0.3 * 0.98 <= count / sum(days) <= 0.36 * 1.02 for count in days)


@pytest.mark.parametrize("error", [0, 0.15])
def test_a_mix_follows_the_traffic_that_comes(error):
    mix = {"features": ["geo"], "tolerance": 0.05}
    bids = bid("a", cpm=3, max_impressions=8000, representative=mix), bid("b", "geo = US", cpm=2.5)
    log = served(Steerer(planned(*bids, error=error)))
    got, came = (
        Counter(geo for bid, _, geo, *_ in log if bid == "a"),
        Counter(each[2] for each in log),
    )
    assert got.total() > 7800
    for geo, count in came.items():
        assert got[geo] / got.total() == pytest.approx(count / came.total(), rel=0.07)


def test_an_evening_bid_is_not_behind_in_the_afternoon():
    policy = planned(bid("late", "hour >= 18", cpm=3, guarantee=guarantee(1500), pacing="even"))
    hours = Counter(hour for bid, _, _, hour, _ in served(Steerer(policy)) if bid == "late")
    assert hours.total() == 1500
    assert max(hours.values()) < 450


def test_a_guarantee_buys_the_cheap_impressions():
    rows = [row(2000) | {"market_cpm": cpm} for cpm in (0.5, 1.5, 3)]
    policy = planned(bid("a", cpm=4, guarantee=guarantee(4000)), rows=rows, error=0.1)
    log = served(Steerer(policy), price=lambda random: random.choice([0.5, 1.5, 3]))
    paid = [cpm for bid, *_, cpm in log if bid == "a"]
    assert len(paid) == 4000
    assert sum(paid) / len(paid) < 0.6


def test_counts_from_other_servers_stop_a_bid_and_leave_the_polled_policy():
    steerer = Steerer(planned(bid("a", cpm=5, max_impressions=100), bid("b", cpm=2)))
    steerer.update({"a": [60], "not in the plan": [5]})
    steerer.count("a", 0, 40)
    assert steerer.decide({}, NOON).bid == "b"
    assert steerer.left(0)["a"] == 0
    polled = steerer.policy(NOON)
    assert ([line.bid for line in polled.lines], polled.steering) == (["b"], None)
    assert Dispatcher(polled).decide({}, NOON).bid == "b"


def test_the_next_plan_takes_over_the_counts():
    policy = planned(bid("a", cpm=5, max_impressions=100))
    first = Steerer(policy)
    first.update({"a": [100]})
    assert Steerer(policy, after=first).decide({}, "2027-03-03T23:00").bid is None


def test_refusals_name_their_cause():
    with pytest.raises(InvalidInputError, match="no steering section"):
        Steerer(policy_of("a", in_order(0)))
    steerer = Steerer(planned(bid("a", cpm=5)))
    with pytest.raises(InvalidInputError, match=r"/delivered/a.*up to 3 periods"):
        steerer.update({"a": [1, 2, 3, 4]})
    with pytest.raises(InvalidInputError, match="/market_cpm"):
        steerer.decide({}, NOON, market_cpm=-1)
