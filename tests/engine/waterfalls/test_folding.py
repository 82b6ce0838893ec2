"""Long mixtures become one waterfall in each pool, and earn the same."""

import numpy as np
import pytest
from pytest import approx

import adalloc
from adalloc.engine.policy import writing
from adalloc.engine.policy.rates import shortened
from adalloc.engine.waterfalls import folding, generation
from benchmarks.instances import publisher
from tests.engine.audit import audit
from tests.engine.contract import Contract


def entries(policy):
    periods = (period for channel in policy.channels for period in channel.periods)
    return sum(len(each.lines) for period in periods for each in period.waterfalls)


def with_exacting_terms(data):
    for bid in data["bids"][::7]:
        if goal := bid.get("guarantee", {}).get("impressions"):
            bid["bonuses"] = [{"impressions": goal / 2, "payment": goal / 100}]
    first, second = (bid["id"] for bid in data["bids"][1:3])
    for bid in data["bids"][1:3]:
        bid["campaign"] = "pair"
    data["campaigns"] = [{"id": "pair", "ratios": [{"bid": first, "to": second, "min": 0.5}]}]
    return data


@pytest.mark.parametrize("terms", [dict, with_exacting_terms])
def test_a_folded_policy_is_shorter_and_earns_as_much(terms, monkeypatch):
    data = terms(publisher(400, rows=400, periods=2, seed=1))
    monkeypatch.setattr(generation, "SIMPLEX_ROWS", 0)  # as in a large book
    monkeypatch.setattr(folding, "MIN_ENTRIES", np.inf)
    mixed = adalloc.solve(data)
    monkeypatch.setattr(folding, "MIN_ENTRIES", 0)
    monkeypatch.setattr(writing, "LONG_POLICY", 0)
    folded = adalloc.solve(data)
    audit(Contract(data), folded)
    # Rounding decides which few of the 16 pools keep their mixtures.
    assert entries(folded.policy) < entries(mixed.policy) * 2 / 3
    assert folded.plan.value == approx(mixed.plan.value, rel=2e-5)
    for short, long in zip(folded.plan.bids, mixed.plan.bids, strict=True):
        assert short.impressions == approx(long.impressions, rel=5e-3, abs=1e-3), short.id


def test_a_short_rate_takes_and_lets_pass_nearly_the_same():
    rates = np.array([1 / 3, 1e-5 / 7, 1 - 1e-6 / 3, 1, 0, 1e-20])
    short = shortened(rates)
    assert short == approx(rates, rel=5e-8, abs=0)
    assert 1 - short == approx(1 - rates, rel=5e-8, abs=0)
    assert list(map(repr, short[:2].tolist())) == ["0.33333333", "1.4285714e-06"]
