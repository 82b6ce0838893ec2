"""Plans that allow for forecast error."""

import numpy as np
import pytest

import adalloc
from adalloc.compiled import resolve
from adalloc.engine.replay.flow import replay
from adalloc.schema import parse_problem
from adalloc.supply.source import Source
from tests.engine.audit import by_bid, close, turnover
from tests.engine.contract import Contract
from tests.engine.exact import optimum
from tests.engine.random_problems import every_term
from tests.problems import bid, bonus, guarantee, problem, row, with_options

WEEK = {"rows": [row(10_000, geo="US"), row(10_000, geo="DE")], "periods": 7, "market_cpm": 1}
BIDS = (
    bid("deal", "geo = US", bonuses=[bonus(30_000, 150)]),
    bid("owed", "geo = DE", cpm=3, guarantee=guarantee(35_000), pacing="even"),
    bid("rest", cpm=1.5, budget=15),
)


def cautious(*bids, error=0.15, **fields):
    return with_options(problem(*bids, **WEEK | fields), forecast_error=error)


def delivered_on(data, policy, traffic):
    """By bid, when each day's traffic is that multiple of its forecast."""
    rows = [
        row((each["impressions"] * traffic).tolist(), **each["features"])
        for each in data["supply"]["rows"]
    ]
    real = parse_problem(data | {"supply": {"kind": "table", "rows": rows}})
    return replay(policy, resolve(real), Source(real).rows(), stop_at_caps=True).sum(axis=1)


def test_figures_are_those_of_the_forecast_itself():
    sure, wary = (adalloc.solve(cautious(*BIDS, error=error)) for error in (0, 0.15))
    assert by_bid(wary, "matching") == by_bid(sure, "matching")
    assert (wary.plan.value, wary.plan.upper_bound) == pytest.approx(
        (sure.plan.value,) * 2, rel=1e-3
    )
    assert wary.policy.stops == close({"deal": 30_000, "owed": 35_000, "rest": 10_000})
    assert (wary.policy.format, sure.policy.stops) == (1, None)
    assert by_bid(sure, "chance") == {"deal": 1, "owed": 1, "rest": None}


def test_goals_survive_traffic_that_is_a_tenth_short():
    data = cautious(*BIDS)
    sure, wary = (adalloc.solve(with_options(data, forecast_error=e)).policy for e in (0, 0.15))
    assert delivered_on(data, sure, np.full(7, 0.9))[0] < 30_000
    assert delivered_on(data, wary, np.full(7, 0.9))[:2] == close([30_000, 35_000])


def test_a_deal_that_needs_all_of_the_forecast_is_not_worth_the_risk():
    bids = bid("deal", "geo = US", bonuses=[bonus(69_500, 80)]), BIDS[2]
    sure, wary = (adalloc.solve(cautious(*bids, error=error)) for error in (0, 0.15))
    assert by_bid(sure)["deal"] == close(69_500)
    assert (by_bid(wary)["deal"], by_bid(wary, "chance")["deal"]) == (0, 0)
    assert wary.plan.upper_bound >= sure.plan.value * (1 - 1e-6)


def test_chances_are_as_often_right_as_they_say():
    sizes = [40_000, 60_000, 66_000, 72_000]
    rows = [row(10_000, site=size) for size in sizes]
    bids = [bid(f"b{n}", f"site = {n}", cpm=3, guarantee=guarantee(n)) for n in sizes]
    data = cautious(*bids, rows=rows)
    result, random = adalloc.solve(data), np.random.default_rng(0)
    traffic = 1 + 0.15 * (random.normal(size=(150, 1)) + random.normal(size=(150, 7))) / np.sqrt(2)
    met = [delivered_on(data, result.policy, days) >= 0.99 * np.array(sizes) for days in traffic]
    assert list(by_bid(result, "chance").values()) == pytest.approx(np.mean(met, axis=0), abs=0.1)


@pytest.mark.parametrize("seed", range(12))
def test_with_any_terms_the_bound_is_true_and_the_value_is_earned(seed):
    data = every_term(seed)
    if (best := optimum(Contract(data))) is None:
        return
    plan = adalloc.solve(with_options(data, forecast_error=0.1)).plan
    assert plan.upper_bound >= best.value - 1e-5 * turnover(plan)
    assert plan.value <= best.value + 0.01 * turnover(plan)


def test_a_hard_term_that_needs_all_of_the_forecast_is_still_planned():
    floor = {"id": "c", "constraints": [{"sum": [{"bid": "a"}], "min": 69_000}]}
    result = adalloc.solve(cautious(bid("a", "geo = US", cpm=0.5), campaigns=[floor]))
    assert by_bid(result)["a"] == close(69_000)


def test_a_plan_from_inside_a_period_counts_what_that_period_had():
    paced = bid("a", cpm=2, max_impressions=70_000, pacing={"headroom": 0})
    progress = {"period": 1, "at": "2027-03-02T18:00", "delivered": {"a": [10_000, 8_000]}}
    plan = adalloc.solve(problem(paced, **WEEK, progress=progress)).plan
    assert plan.bids[0].impressions_by_period == close([10_000] * 7)
    assert plan.bids[0].matching == close(105_000)
    assert plan.value == close(140 + 70)
