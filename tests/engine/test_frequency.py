"""Frequency caps on users that bids share, in windows of any length."""

import numpy as np
import pytest

import adalloc
from adalloc.simulation.comparison import simulate
from tests.engine.audit import audited, by_bid
from tests.engine.mixed_books import served_to_returning_users

SUPPLY = 100_000


def book(*bids, step="day", periods=1, **users):
    users = users or {"mean_impressions_per_user_per_day": 3}
    return {
        "horizon": {"start": "2027-03-01", "periods": periods, "step": step},
        "supply": {"kind": "table", "rows": [{"features": {}, "impressions": SUPPLY}], **users},
        "bids": list(bids),
        "options": {"time_limit": 12},
    }


def capped(name, cpm=5, **most):
    caps = [{"impressions": count, "per": per} for per, count in most.items()]
    return {"id": name, "cpm": cpm, "frequency_caps": caps}


def test_five_caps_of_one_sell_no_more_than_five_to_a_user():
    promise = {"impressions": 19_000, "penalty_cpm": 1}
    bids = [{"id": name, "cpm": 5, "frequency_cap": 1, "guarantee": promise} for name in "abcde"]
    result = audited(book(*bids, impressions_per_user={1: 0.5, 9: 0.5}))
    assert sum(by_bid(result).values()) == pytest.approx(60_000)
    assert result.plan.upper_bound == pytest.approx(result.plan.value)
    assert result.plan.highest_price_value <= result.plan.value * 1.001


def test_a_cap_by_the_plans_own_step_needs_no_new_format():
    result = adalloc.solve(book(capped("a", day=2, hour=4)))
    line = result.policy.lines[0]
    assert (result.policy.format, line.frequency_cap, line.frequency_caps) == (1, 2, None)
    assert by_bid(result)["a"] == pytest.approx(SUPPLY * (1 - (2 / 3) ** 2), rel=0.002)


@pytest.mark.parametrize(("step", "periods"), [("hour", 24), ("day", 1), ("week", 1)])
def test_a_daily_cap_lets_as_much_through_in_a_plan_of_any_step(step, periods):
    result = adalloc.solve(book(capped("a", day=1), step=step, periods=periods))
    assert by_bid(result)["a"] == pytest.approx(SUPPLY * periods / 3, rel=0.02)
    assert result.policy.format == (1 if step == "day" else 2)
    assert result.plan.gap < 0.05


def test_several_windows_at_once_serve_what_the_plan_says():
    paced = {"guarantee": {"impressions": 100_000, "penalty_cpm": 4}, "pacing": "even"}
    bids = (
        capped("a", week=2) | paced,
        capped("b", 4, hour=1, flight=3),
        capped("c", 3, day=2, week=4),
    )
    result = adalloc.solve(book(*bids, periods=10))
    shares = served_to_returning_users(result.policy, days=10, mean=3, seed=1)
    for bid in result.plan.bids:
        planned = np.array(bid.impressions_by_period) / SUPPLY
        assert shares[bid.id].mean() == pytest.approx(planned.mean(), rel=0.06)
        assert shares[bid.id] == pytest.approx(planned, abs=0.035)
    assert by_bid(result)["a"] > 98_500
    assert result.plan.highest_price_value <= result.plan.value * 1.01
    assert any("how often users come back" in warning for warning in result.plan.warnings)


def test_past_delivery_has_used_up_some_of_a_flights_cap():
    data = book(capped("a", flight=1), periods=6)
    whole = adalloc.solve(data).plan.bids[0].impressions_by_period
    assert whole[0] == pytest.approx(SUPPLY / 3, rel=0.04)
    assert whole[1] == pytest.approx(2 / 3 * SUPPLY / 3, rel=0.05)
    progress = {"period": 3, "delivered": {"a": whole[:3]}}
    rest = adalloc.solve(data | {"progress": progress}).plan.bids[0]
    assert rest.impressions_by_period == pytest.approx(whole, rel=0.08)
    assert rest.limited_by == "frequency_cap"


def test_a_quote_and_a_simulation_keep_a_weekly_cap():
    data = book(capped("a", week=1), periods=7)
    result = adalloc.solve(data)
    reach = 7 * SUPPLY / (3 * 2.2)
    assert by_bid(result)["a"] == pytest.approx(reach, rel=0.02)
    for outcome in simulate(data, result.policy).outcomes:
        assert outcome.value == pytest.approx(reach * 5 / 1000, rel=0.03)
    data = book({"id": "spot", "cpm": 1}, periods=7)
    asked = {
        "bid": {"id": "new", "frequency_caps": capped("", week=1)["frequency_caps"]},
        "impressions": 1000,
    }
    assert adalloc.quote(data, adalloc.solve(data), asked).available == pytest.approx(
        reach, rel=0.04
    )
