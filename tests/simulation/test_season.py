"""The whole loop, on generated traffic that differs from its forecast."""

import pytest

import adalloc
from adalloc.simulation import stream
from adalloc.simulation.comparison import simulate
from benchmarks.traffic import season


def shares_of_hindsight(made):
    policy = adalloc.solve(made.problem, supply=made.history).policy
    found = simulate(made.problem, policy, supply=made.history, log=made.log, plans_a_day=1)
    return {each.name: each.value / found.hindsight for each in (*found.outcomes, *found.running)}


def test_a_running_book_comes_near_hindsight_and_beats_the_rules():
    shares = shares_of_hindsight(season(1, bids=12, days=5, daily=8000, drop=0.2))
    assert 0.975 < shares["book"] <= 1
    assert shares["book"] > max(shares["pacer"], shares["highest_price_first"])


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_steering_keeps_an_oversold_book_near_hindsight(seed):
    """Offers that rise too slowly miss bonuses here, and fall to between 0.70 and 0.97."""
    made = season(seed, bids=20, days=6, daily=6000, booked=1.3, hourly=True)
    assert shares_of_hindsight(made)["book"] > 0.98


def test_a_sample_of_a_large_log_and_flights_past_the_horizon_give_the_same(monkeypatch):
    made = season(2, bids=6, days=3, daily=20_000, booked=0.5)
    for bid in made.problem["bids"][:3]:
        bid["periods"][1] = 6
    monkeypatch.setattr(stream, "MAX_DECISIONS", 15_000)
    assert shares_of_hindsight(made)["book"] == pytest.approx(1, abs=0.015)
