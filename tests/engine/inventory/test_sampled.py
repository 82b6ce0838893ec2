"""Marginals with too many cells to list, against arithmetic and against traffic drawn here."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import adalloc
from adalloc.engine.inventory import sampling
from benchmarks.instances import paper_mip
from tests.problems import bid, bonus, marginals, problem, with_options

DRAWS = 200_000


def matched(node, drawn):
    if node is None:
        return np.ones(DRAWS, bool)
    if "not" in node:
        return ~matched(node["not"], drawn)
    if "feature" in node:
        yes = drawn[node["feature"]]
        return yes & ("yes" in node["in"]) | ~yes & ("no" in node["in"])
    parts = np.array([matched(child, drawn) for child in node.get("all", node.get("any"))], bool)
    return (
        parts.reshape(-1, DRAWS).all(axis=0)
        if "all" in node
        else parts.reshape(-1, DRAWS).any(axis=0)
    )


def fresh_shares(data, policy, period):
    """Each bid's share of one period's impressions."""
    rng = np.random.default_rng(7)
    drawn = {name: rng.random(DRAWS) < s["yes"] for name, s in data["supply"]["features"].items()}
    wanted = [matched(line.targeting, drawn) for line in policy.lines]
    shares = dict.fromkeys((each["id"] for each in data["bids"]), 0.0)
    for channel in policy.channels:
        inside = matched(channel.targeting, drawn)
        for waterfall in channel.periods[period].waterfalls:
            left = inside * waterfall.fraction
            for place, line in enumerate(waterfall.lines):
                taken = left * wanted[line] * (waterfall.rates[place] if waterfall.rates else 1)
                shares[policy.lines[line].bid] += taken.mean()
                left = left - taken
    return shares


@pytest.mark.parametrize("dispatch", ["waterfall", "random"])
def test_the_plan_holds_on_fresh_traffic(dispatch):
    data = with_options(paper_mip(4, seed=3), gap=0.01, dispatch=dispatch)
    result = adalloc.solve(data)
    assert 0 < result.plan.standard_error < 0.005 * result.plan.value
    assert result.plan.value <= result.plan.upper_bound
    fresh = fresh_shares(data, result.policy, period=15)
    for told in result.plan.bids:
        share = told.impressions_by_period[15] / 1e6
        assert share == approx(fresh[told.id], abs=5 * np.sqrt((share + 1e-5) / DRAWS))


def chains(count, length):
    """Targetings on features of their own, each of which matches 2 ** -length of the traffic."""
    names = [[f"f{chain}_{link}" for link in range(length)] for chain in range(count)]
    supply = marginals(1e9, **{name: {"yes": 0.5, "no": 0.5} for chain in names for name in chain})
    return supply, [" and ".join(f"{name} = yes" for name in chain) for chain in names]


def test_value_and_bound_match_the_arithmetic():
    supply, targetings = chains(8, 3)
    bids = [bid(f"b{i}", targeting, cpm=8 - i) for i, targeting in enumerate(targetings)]
    plan = adalloc.solve(problem(*bids, supply=supply)).plan
    exact = sum(1e6 * (8 - i) / 8 * (7 / 8) ** i for i in range(8))
    assert plan.value == approx(exact, rel=0.003)
    assert plan.upper_bound == approx(exact, rel=0.003)


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_bonus_gets_a_margin_that_wins_it_on_the_true_traffic(seed):
    supply, (narrow, other) = chains(2, 12)
    matching = 1e9 / 2**12
    deal = bid("deal", narrow, bonuses=[bonus(matching / 2, 5000)])
    data = problem(deal, bid("other", other, cpm=2), supply=supply, market_cpm=0.001)
    result = adalloc.solve(with_options(data, seed=seed, max_channels=1, gap=1e-5))
    assert result.plan.bids[0].bonuses_won
    offered = sum(
        waterfall.fraction * (waterfall.rates[place] if waterfall.rates else 1)
        for waterfall in result.policy.channels[0].periods[0].waterfalls
        for place, line in enumerate(waterfall.lines)
        if result.policy.lines[line].bid == "deal"
    )
    assert offered >= 0.5


def test_a_bonus_that_fresh_rows_miss_is_planned_again_with_a_wider_margin(monkeypatch):
    monkeypatch.setattr(sampling, "SAMPLING", replace(sampling.SAMPLING, errors=1e-6))
    supply, targetings = chains(8, 3)
    deals = [bid(f"b{i}", t, bonuses=[bonus(5e7, 1e6)]) for i, t in enumerate(targetings)]
    data = problem(*deals, bid("rest", cpm=1), supply=supply)
    plan = adalloc.solve(data).plan
    assert all(told.bonuses_won for told in plan.bids[:-1])


def test_hours_are_sampled_along_with_the_features():
    supply, targetings = chains(8, 3)
    bids = [bid(f"b{i}", f"{t} and hour = {i}", cpm=1) for i, t in enumerate(targetings)]
    plan = adalloc.solve(problem(*bids, supply=supply)).plan
    assert [told.impressions for told in plan.bids] == approx([1e9 / 8 / 24] * 8, rel=0.02)
    assert plan.supply_by_period == approx([1e9])
