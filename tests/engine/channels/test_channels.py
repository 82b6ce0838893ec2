"""The abstraction, and the paper's random dispatch on it."""

from itertools import product

import pytest

import adalloc
from adalloc.targeting import parse_text
from adalloc.targeting import tests_in as leaves
from benchmarks.instances import paper_lp, paper_mip
from tests.engine.audit import audited, by_bid, close
from tests.engine.contract import Contract, holds
from tests.engine.exact import optimum
from tests.engine.random_problems import INTERESTS, VALUES, per_impression
from tests.problems import bid, bonus, problem, row, with_options

COUNTRIES = [row(1000, geo=geo) for geo in ("US", "CA", "FR", "DE")]
RIVALS = problem(bid("us", "geo = US", cpm=4), bid("ca", "geo = CA", cpm=3), rows=COUNTRIES)


def at_random(data, **options):
    return audited(with_options(data, dispatch="random", **options))


def test_random_dispatch_wastes_what_one_channel_cannot_tell_apart():
    plan = at_random(RIVALS, max_channels=1).plan
    assert (plan.value, plan.paper_bound) == close((4, 7))
    assert plan.upper_bound >= 7 - 1e-6


def test_splitting_recovers_it():
    plan = at_random(RIVALS, min_improvement=0.0005).plan
    assert plan.stages[0].value_by_channels[:2] == pytest.approx([4, 7], rel=0.001)
    assert plan.value == close(7)


def test_a_split_must_promise_the_minimum_improvement():
    assert at_random(RIVALS, min_improvement=0.8).plan.value == close(4)
    assert at_random(RIVALS, min_improvement=0.7).plan.value == close(7)


def test_channels_that_one_bid_holds_alone_are_merged():
    wide = problem(bid("wide", cpm=2), bid("us", "geo = US", cpm=4), rows=COUNTRIES)
    result = at_random(wide, splits=["geo = US", "geo = CA", "geo = FR"])
    assert len(result.channels.channels) == 2
    assert result.plan.value == close(10)


def test_random_dispatch_settles_bonuses_whole():
    rivals = [bid(id, "geo = US", bonuses=[bonus(600, pay)]) for id, pay in (("a", 6), ("b", 5))]
    assert at_random(problem(*rivals, rows=COUNTRIES)).plan.value == close(6)


@pytest.mark.parametrize("seed", range(4))
def test_random_dispatch_on_lossless_splits_is_optimal(seed):
    data = per_impression(seed)
    splits = [each["targeting"] for each in data["bids"] if "targeting" in each]
    result = at_random(data, splits=splits, max_channels=256)
    assert result.plan.value == close(optimum(Contract(data)).value)


def test_the_callers_splits_are_kept_even_on_a_feature_that_no_bid_uses():
    rows = [row(100, geo="US", site="news"), row(300, geo="US", site="sport")]
    result = audited(problem(bid("a", cpm=1), rows=rows, options={"splits": ["site = news"]}))
    assert sorted(c.periods[0].impressions for c in result.channels.channels) == close([100, 300])


@pytest.mark.parametrize("dispatch", ["waterfall", "random"])
def test_the_channel_limit_holds(dispatch):
    data = with_options(paper_lp(5, seed=2), dispatch=dispatch, max_channels=3, min_improvement=0)
    assert 1 < len(adalloc.solve(data).channels.channels) <= 3


@pytest.mark.parametrize("dispatch", ["waterfall", "random"])
@pytest.mark.parametrize("seed", range(3))
def test_channels_partition_impressions_that_the_forecast_lacks(seed, dispatch):
    data = with_options(per_impression(seed), dispatch=dispatch, min_improvement=0)
    channels = adalloc.solve(data).channels.channels
    held = {name: [*values, values, None, 99] for name, values in VALUES.items()}
    held |= {"interest": [*INTERESTS, INTERESTS, None], "weekday": ["mon", "sun"]}
    for values in product(*held.values()):
        features = dict(zip(held, values, strict=True))
        assert sum(holds(channel.targeting, features) for channel in channels) == 1


def test_descriptions_say_what_the_targeting_does_and_invent_no_ranges():
    data = with_options(paper_lp(4, seed=1), dispatch="random")
    contract = Contract(data)
    for channel in adalloc.solve(data).channels.channels:
        described = contract.where(parse_text(channel.description))
        assert (described == contract.where(channel.targeting)).all()
        assert all("in" in test for test in leaves(channel.targeting))


def test_a_feature_may_have_thousands_of_values():
    rows = [row(10, site=site) for site in range(3000)]
    bids = [
        bid(f"b{rest}", {"feature": "site", "in": list(range(rest, 3000, 3))}, cpm=1 + rest)
        for rest in range(3)
    ]
    result = adalloc.solve(problem(*bids, rows=rows, options={"dispatch": "random"}))
    assert by_bid(result) == close({"b0": 10_000, "b1": 10_000, "b2": 10_000})


def test_a_floor_is_what_one_more_impression_would_earn():
    bids = bid("capped", cpm=9, budget=0.9), bid("us", "geo = US", cpm=4)
    data = problem(*bids, rows=COUNTRIES[:2], market_cpm=0.5, options={"splits": ["geo = US"]})
    floors = [channel.periods[0].floor_cpm for channel in audited(data).channels.channels]
    assert sorted(floors) == close([0.5, 4])


def test_the_stages_add_up_to_the_value():
    plan = adalloc.solve(with_options(paper_mip(2, seed=1), gap=0.01)).plan
    assert plan.stages[0].name == "channels"
    assert sum(stage.added for stage in plan.stages) == close(plan.value)
