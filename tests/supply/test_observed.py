"""Observed market prices take the place of a supply's own."""

import os

import pytest

import adalloc
from tests.engine.random_problems import as_sold, every_term, frequency_capped, under_way
from tests.problems import bid, problem, row


def observed(cpm, impressions=100, **features):
    return {"features": features, "impressions": impressions, "market_cpm": cpm}


def plan_with(prices, *bids, **fields):
    data = problem(*bids, **fields)
    data["supply"]["observed_prices"] = prices
    return adalloc.solve(data).plan


def test_each_segment_takes_its_own_spread_and_an_unseen_one_keeps_its_price():
    rows = [row(1000, geo=geo) | {"market_cpm": 0.2} for geo in ("US", "DE", "FR")]
    prices = [observed(1, geo="us"), observed(3, geo="US"), observed(5, geo="DE")]
    bids = bid("us", "geo = US", cpm=2), bid("fr", "geo = FR", cpm=0.1)
    plan = plan_with(prices, *bids, rows=rows)
    assert [each.impressions for each in plan.bids] == pytest.approx([500, 0])
    assert plan.earnings.market == pytest.approx(1.5 + 5 + 0.2)


def test_thinly_observed_rows_keep_their_order_by_price():
    rows = [row(1000, geo="US") | {"market_cpm": 0.2}, row(1000, geo="DE") | {"market_cpm": 0.1}]
    prices = [observed(1, 20, geo="DE"), observed(3, 20, geo="US")]
    plan = plan_with(prices, bid("us", "geo = US", cpm=2), bid("de", "geo = DE", cpm=2), rows=rows)
    assert [each.impressions for each in plan.bids] == pytest.approx([0, 1000])


@pytest.mark.parametrize("features", [2, 30], ids=["listed", "sampled"])
def test_marginals_take_one_spread(features):
    halves = {f"f{index}": {"a": 0.5, "b": 0.5} for index in range(features)}
    idle = [bid(name, f"{name} = a", cpm=0.5) for name in halves]
    supply = {"kind": "marginals", "impressions": 100_000, "features": halves}
    prices = [observed(1, 300), observed(3, 100)]
    plan = plan_with(prices, bid("half", "f0 = a", cpm=2), *idle, supply=supply)
    assert plan.bids[0].impressions == pytest.approx(37_500, rel=0.01)
    assert plan.value == pytest.approx(75 + 37.5 + 75, rel=0.01)
    assert plan.value <= plan.upper_bound < 1.02 * plan.value


@pytest.mark.parametrize("seed", range(int(os.environ.get("ADALLOC_TEST_SEEDS", 6))))
@pytest.mark.parametrize("draw", [every_term, as_sold, frequency_capped, under_way])
def test_one_observed_price_gives_the_plan_of_that_market_price(draw, seed):
    data = draw(seed)
    for each in data["supply"].get("rows", ()):
        each.pop("market_cpm", None)
    try:
        told = adalloc.solve(data | {"market_cpm": 1.5}).plan
    except adalloc.InfeasibleError:
        return
    data["supply"]["observed_prices"] = [observed(1.5)]
    learned = adalloc.solve(data).plan
    assert learned.value == pytest.approx(told.value, rel=0.01, abs=1e-6)
    data["supply"]["observed_prices"] = [observed(0.5), observed(2.5)]
    assert adalloc.solve(data).plan.upper_bound >= told.value - 0.01 * abs(told.value)
