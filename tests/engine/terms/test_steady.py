"""Steady pacing: each day gets 0.8 to 1.2 times what is left over the days left."""

import numpy as np
import pytest
from pytest import approx

import adalloc
from tests.engine.audit import audit, audited, replay, turnover
from tests.engine.contract import Contract
from tests.engine.exact import optimum
from tests.engine.random_problems import steadily_paced, under_way
from tests.engine.rules import below_floors
from tests.engine.test_against_exact import seeds
from tests.problems import problem, with_options

BANK = {"id": "bank", "cpm": 10, "guarantee": {"impressions": 140_000}, "pacing": "steady"}


def book(*bids, periods=14, daily=200_000, **fields):
    supply = {"kind": "table", "rows": [{"features": {}, "impressions": daily}]}
    return problem(*bids, periods=periods, supply=supply, **fields)


def paces(by_day, goal=140_000):
    """Each day's delivery, over what was left divided by the days left."""
    by_day = np.array(by_day)
    return by_day * np.arange(len(by_day), 0, -1) / (goal - by_day.cumsum() + by_day)


def assert_in_band(by_day, goal=140_000, tolerance=1e-4):
    assert sum(by_day) == approx(goal, rel=tolerance)
    assert 0.8 - tolerance <= paces(by_day, goal).min()
    assert paces(by_day, goal).max() <= 1.2 + tolerance


def test_with_supply_to_spare_it_is_even():
    assert audited(book(BANK)).plan.bids[0].impressions_by_period == approx([10_000] * 14)


def test_a_late_line_catches_up():
    result = audited(book(BANK, progress={"period": 5, "delivered": {"bank": 0}}))
    assert_in_band(result.plan.bids[0].impressions_by_period[5:])
    steered = result.policy.steering.bids[0]
    assert steered.most[0] == approx(1.2 * 140_000 / 9)
    assert (steered.steady.goal, steered.steady.shares[0]) == approx((140_000, 1 / 9))


@pytest.mark.parametrize(("periods", "cpm", "pace"), [([0, 6], 40, 0.8), ([7, 13], 8, 1.2)])
def test_it_leans_away_from_dear_days_as_far_as_the_band_allows(periods, cpm, pace):
    plan = audited(book(BANK, {"id": "rival", "cpm": cpm, "periods": periods})).plan
    assert_in_band(by_day := plan.bids[0].impressions_by_period)
    assert paces(by_day)[:7] == approx(pace, rel=1e-3)


@pytest.mark.parametrize(
    "first",
    [{"sponsorship": {"share": 1}}, {"guarantee": {"impressions": 1_000_000, "firm": True}}],
)
def test_the_floor_gives_way_where_others_come_first(first):
    plan = audited(book(BANK, {"id": "first", "cpm": 1, "periods": [0, 4]} | first)).plan
    assert plan.bids[1].impressions == approx(1_000_000)
    assert_in_band(plan.bids[0].impressions_by_period[5:])
    assert plan.gap < 1e-4


def test_the_floor_wins_nothing_for_a_bid_that_is_outbid():
    assert audited(book(BANK, {"id": "rival", "cpm": 11})).plan.bids[0].impressions == 0


def test_hourly_steps_are_paced_by_the_local_day():
    data = book(BANK, {"id": "rival", "cpm": 12, "periods": [0, 47]}, periods=96, daily=10_000)
    data["horizon"] |= {"step": "hour", "timezone": "Asia/Tokyo"}
    data["progress"] = {"period": 6, "delivered": {"bank": [1000] * 6}}
    plan = adalloc.solve(with_options(data, gap=1e-6)).plan
    assert_in_band(by_day := np.reshape(plan.bids[0].impressions_by_period, (4, 24)).sum(axis=1))
    assert by_day[0] == approx(0.8 * 35_000)


@pytest.mark.parametrize("counts", [None, "reports", "decisions"])
def test_a_cautious_plan_serves_on_its_last_day(counts):
    data = book(BANK, periods=28, options={"forecast_error": 0.2, "counts": counts})
    assert_in_band(adalloc.solve(data).plan.bids[0].impressions_by_period, tolerance=1e-3)


def test_a_quote_pays_for_the_floor_on_dear_days():
    data = book({"id": "rival", "cpm": 6, "periods": [0, 0]}, periods=2)
    asked = {"bid": {"id": "new", "guarantee": {"impressions": 100_000}, "pacing": "steady"}}
    quote = adalloc.quote(data, adalloc.solve(data), asked)
    assert (quote.impressions, quote.cost) == approx((100_000, 40_000 * 0.006), rel=1e-3)


@seeds(16)
def test_it_matches_the_exact_optimum(seed):
    data = under_way(seed, steadily_paced) if seed % 2 else steadily_paced(seed)
    contract, result = Contract(data), adalloc.solve(data)
    audit(contract, result)
    delivery, slack = replay(contract, result.policy), 3e-4 * turnover(result.plan)
    best, free = optimum(contract, like=delivery), optimum(contract)
    assert best.value - slack <= result.plan.value <= free.value + slack
    assert result.plan.upper_bound >= best.value - slack
    assert below_floors(contract, delivery) <= below_floors(contract, free.delivery) + 1
