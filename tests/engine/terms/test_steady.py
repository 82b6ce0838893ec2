"""Steady pacing: each day gets 0.8 to 1.2 times what is left over the days left."""

import numpy as np
import pytest
from pytest import approx

import adalloc
from adalloc.engine import priorities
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


def firm_until(last):
    promise = {"impressions": 200_000 * (last + 1), "firm": True}
    return {"id": "first", "cpm": 1, "periods": [0, last], "guarantee": promise}


CHEAP, DEAR = {"id": "cheap", "cpm": 6}, {"id": "dear", "cpm": 40, "periods": [0, 6]}


@pytest.mark.parametrize("is_firm", [False, True])
@pytest.mark.parametrize(("last", "rivals"), [(6, [CHEAP]), (10, []), (12, [CHEAP])])
def test_it_catches_up_however_many_of_its_days_are_taken(last, rivals, is_firm):
    bank = BANK | {"guarantee": {"impressions": 140_000, "firm": is_firm}}
    plan = audited(book(bank, firm_until(last), *rivals)).plan
    assert plan.bids[1].shortfall == approx(0, abs=1)
    assert_in_band(plan.bids[0].impressions_by_period[last + 1 :])
    assert plan.bids[0].limited_by == "guarantee_met"
    rest = (13 - last) * 200_000 - 140_000
    assert plan.value == approx(1400 + 200 * (last + 1) + 0.006 * rest * len(rivals))
    assert plan.gap < 1e-4 and not plan.warnings


def test_dear_early_days_do_not_hand_its_supply_to_a_cheaper_bid():
    bank, dear, _ = audited(book(BANK, DEAR, CHEAP)).plan.bids
    assert_in_band(bank.impressions_by_period)
    assert dear.explanation == "Its supply goes to bank, and steady pacing serves every day."


@pytest.mark.parametrize(("days", "dear", "gap"), [(100, [3, 3], None), (28, [3, 5], 0.01)])
def test_a_long_flight_has_no_empty_day(days, dear, gap):
    bank, options = (
        BANK | {"guarantee": {"impressions": 10_000 * days}},
        {"gap": gap} if gap else {},
    )
    plan = adalloc.solve(book(bank, DEAR | {"periods": dear}, periods=days, options=options)).plan
    assert_in_band(plan.bids[0].impressions_by_period, 10_000 * days, tolerance=0.02)


@pytest.mark.parametrize("error", [0, 0.1])
def test_the_bound_keeps_no_floors_and_the_plan_says_what_they_cost(error):
    plan = adalloc.solve(book(BANK, DEAR, options={"forecast_error": error, "gap": 1e-6})).plan
    assert plan.value < plan.highest_price_value <= plan.upper_bound * (1 + 1e-6)
    assert plan.upper_bound == approx(7 * 200_000 * 0.04 + 1400, rel=1e-3)
    assert plan.search_gap < 1e-3
    assert [(n.code, n.bids) for n in plan.notices] == [("cost_of_steady_pacing", ["bank"])]


def test_it_says_so_if_no_time_is_left_for_the_floors(monkeypatch):
    searched, search = [], priorities._firm_first
    monkeypatch.setattr(
        priorities, "_firm_first", lambda *a: searched.append(search(*a)) or searched[-1]
    )
    plan = adalloc.solve(book(BANK, DEAR), stop=lambda: bool(searched)).plan
    assert priorities.FLOORS_DROPPED in plan.warnings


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
    assert result.plan.upper_bound >= free.value - slack
    assert optimum(contract, within=delivery).value >= free.value - slack, "floors cut a total"
    assert below_floors(contract, delivery) <= below_floors(contract, free.delivery) + 1
