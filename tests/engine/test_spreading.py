"""Among plans of equal value, the one that follows the traffic."""

import numpy as np
import pytest
from pytest import approx

import adalloc
from tests.engine.audit import audited
from tests.problems import bid, guarantee, problem, row, with_options, with_users

DAYS = 20


def rows(**fields):
    """No two days have the same mix, so none can share another's waterfalls."""
    rng = np.random.default_rng(0)
    return [
        row(rng.integers(800, 1200, DAYS).tolist(), geo=geo) | fields for geo in ("US", "CA", "FR")
    ]


def book(*bids, **fields):
    return problem(*bids, **{"rows": rows(), "periods": DAYS, "market_cpm": 1} | fields)


def shares(result, index=0):
    """By day, of the traffic of the first row."""
    return np.array(result.plan.bids[index].impressions_by_period) / rows()[0]["impressions"]


def unpaced(id="a", impressions=4000, **terms):
    return bid(id, "geo = US", cpm=5, guarantee=guarantee(impressions), **terms)


@pytest.mark.parametrize("terms", [{}, {"representative": {"features": ["geo"]}}])
def test_a_guarantee_among_unsold_supply_follows_the_traffic(terms):
    got = shares(audited(book(unpaced(**terms), bid("b", cpm=2, budget=30))))
    assert got == approx(got.mean(), rel=0.3)


def test_guarantees_that_sell_out_their_supply_share_each_day():
    half = sum(rows()[0]["impressions"]) / 2
    result = audited(book(unpaced("a", half), unpaced("b", half)))
    assert shares(result) == approx(0.5, abs=0.05)


def test_a_guarantee_trades_days_with_a_bid_that_takes_the_rest():
    got = shares(audited(book(unpaced(), bid("rest", cpm=2))))
    assert got == approx(got.mean(), rel=0.1)


def test_no_value_is_given_up_for_it():
    late = bid("late", "geo = US", cpm=3, periods=[10, 19])
    got = shares(audited(book(unpaced(), late)))
    assert got[10:] == approx(0, abs=1e-6)
    assert got[:10] == approx(got[:10].mean(), rel=0.2)


def test_it_spreads_over_the_cheapest_of_the_markets_prices():
    priced = book(unpaced(), rows=rows(market_cpm=0.5) + rows(market_cpm=3))
    result = adalloc.solve(priced)
    assert shares(result) == approx(shares(result).mean(), rel=0.1)
    assert result.plan.gap < 1e-6


def test_a_frequency_cap_does_not_bunch_it():
    result = adalloc.solve(with_users(book(unpaced(frequency_cap=2)), {"1": 1, "5": 1}))
    assert shares(result) == approx(shares(result).mean(), rel=0.15)
    assert result.plan.bids[0].impressions == approx(4000, rel=0.005)


def test_a_cautious_plan_spreads_and_still_ends_early():
    result = adalloc.solve(with_options(book(unpaced(impressions=2000)), forecast_error=0.1))
    days = np.flatnonzero(shares(result))
    assert len(days) >= DAYS / 2 and days[-1] < 0.75 * DAYS
    assert result.plan.bids[0].chance > 0.98
