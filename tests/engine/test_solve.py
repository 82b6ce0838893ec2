"""Stopping, repeating, explaining, and problems at the edges."""

import itertools

import highspy
import numpy as np
import pytest

import adalloc
from adalloc.engine.solving import Run
from adalloc.engine.terms import Market, terms_program
from adalloc.schema import parse_problem
from benchmarks.instances import keyword_auction, paper_lp, paper_paced, publisher
from benchmarks.scoring import Scorer
from tests.engine.audit import audit, audited, by_bid, close, turnover
from tests.engine.contract import Contract
from tests.engine.exact import optimum
from tests.engine.random_problems import every_term
from tests.problems import (
    bid,
    bonus,
    guarantee,
    marginals,
    problem,
    row,
    warns,
    with_options,
    with_users,
)


def with_bonuses(data):
    for each in data["bids"][::3]:
        goal = each.pop("budget", 1) / each["cpm"] * 1000
        each["bonuses"] = [bonus(goal, goal * 0.004)]
    return data


@pytest.fixture(scope="module")
def contested():
    data = with_bonuses(publisher(bids=18, rows=60, periods=3, seed=2))
    contract = Contract(data)
    return with_options(data, gap=0), contract, optimum(contract).value


@pytest.mark.parametrize("dispatch", ["waterfall", "random"])
@pytest.mark.parametrize("polls", [0, 1, 3, 10])
def test_cancelling_leaves_a_valid_policy_and_a_true_bound(contested, polls, dispatch):
    data, contract, best = contested
    asked = itertools.count()
    result = adalloc.solve(with_options(data, dispatch=dispatch), stop=lambda: next(asked) >= polls)
    audit(contract, result)
    assert result.plan.upper_bound >= best * (1 - 1e-6)
    assert polls or result.plan.stopped_by == "cancelled"


def test_a_tiny_time_limit_leaves_a_valid_policy_and_a_true_bound(contested):
    data, contract, best = contested
    result = adalloc.solve(with_options(data, time_limit=1e-6))
    audit(contract, result)
    assert result.plan.stopped_by == "time_limit"
    assert result.plan.upper_bound >= best * (1 - 1e-6)
    assert result.plan.value > 0


@pytest.mark.parametrize("seed", range(8))
def test_stopping_at_once_breaks_no_hard_term(seed):
    data = every_term(seed)
    for campaign in data["campaigns"]:
        campaign.pop("constraints", None)
    audit(Contract(data), adalloc.solve(data, stop=lambda: True))


def test_progress_never_claims_more_than_is_true(contested):
    data, _, best = contested
    reports = []
    plan = adalloc.solve(with_options(data, gap=1e-4), on_progress=reports.append).plan
    assert any(report.value and report.bound for report in reports)
    assert all(r.bound >= best * (1 - 1e-6) for r in reports if r.bound is not None)
    assert all(r.value <= best * (1 + 1e-6) for r in reports if r.value is not None)
    assert plan.stopped_by == "gap"
    assert plan.gap == pytest.approx(plan.search_gap, abs=1e-6) and plan.gap <= 1.01e-4
    assert plan.standard_error is None


@pytest.mark.parametrize(
    "data",
    [paper_lp(3, seed=1), paper_paced(3, seed=1), keyword_auction(10, 8)],
    ids=["paper", "paced", "auction"],
)
def test_the_benchmarks_families_reach_the_optimum(data):
    best = optimum(Contract(data)).value
    plan = audited(data).plan
    assert (plan.value, plan.upper_bound) == close((best, best))


@pytest.mark.parametrize(
    ("family", "seed", "dispatch", "share"),
    [
        (paper_lp, 1, "waterfall", 0.998),
        (paper_lp, 2, "waterfall", 0.998),
        (paper_paced, 2, "random", 0.85),
    ],
)
def test_bids_of_very_different_sizes_earn_what_the_plan_says(family, seed, dispatch, share):
    data = with_options(family(10, seed), dispatch=dispatch)
    result = adalloc.solve(data)
    assert Scorer(data, quick=True).score(result.policy) == pytest.approx(result.plan.value, 1e-5)
    assert result.plan.value >= share * result.plan.upper_bound


def test_the_caller_may_have_used_highs_with_other_threads():
    highspy.Highs.resetGlobalScheduler(True)
    theirs = highspy.Highs()
    theirs.setOptionValue("threads", 2)
    theirs.addVariable(0, 1, 1)
    theirs.run()
    try:
        assert adalloc.solve(problem(bid("a", cpm=2, budget=1))).plan.value == close(1)
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def test_the_same_seed_gives_the_same_plan():
    data = with_options(paper_lp(20, seed=1), gap=0.02)
    data["bids"] = data["bids"][:30]
    first, second = adalloc.solve(data), adalloc.solve(data)
    assert first.plan.standard_error
    assert (first.policy, first.channels) == (second.policy, second.channels)
    assert (first.plan.value, first.plan.bids) == (second.plan.value, second.plan.bids)


@pytest.mark.parametrize("dispatch", ["waterfall", "random"])
@pytest.mark.parametrize(
    ("data", "value", "warning"),
    [
        (problem(market_cpm=2), 2, "no bids"),
        (problem(rows=[]), 0, "no impressions"),
        (problem(bid("a", "geo = US", guarantee=guarantee(100)), rows=[]), -1, "no impressions"),
        (problem(bid("a", cpm=1), supply=marginals(0)), 0, "no impressions"),
        (problem(bid("a", "geo = FR", cpm=9), market_cpm=2), 2, "matches no"),
        (problem(bid("a", {"any": []}, bonuses=[bonus(1, 9)])), 0, "matches no"),
    ],
)
def test_nothing_to_plan_is_a_plan_with_a_warning(data, value, warning, dispatch):
    result = adalloc.solve(with_options(data, dispatch=dispatch))
    assert (result.plan.value, result.plan.upper_bound, result.plan.gap) == close((value, value, 0))
    assert warns(result.plan.warnings, warning)
    assert adalloc.Dispatcher(result.policy).decide({"geo": "US"}, "2027-03-01T12:00").channel


@pytest.mark.parametrize(
    ("count", "money"), [(1e-6, 1), (1, 1e-6), (1e-6, 1e-6), (1e12, 1e-6), (1e12, 1), (1, 1e13)]
)
def test_units_do_not_matter(count, money):
    data = problem(
        bid("broad", cpm=5 * money, budget=3 * count * money),
        bid("us", "geo = US", cpm=4 * money),
        bid("deal", bonuses=[bonus(600 * count, 3 * count * money)]),
        bid("owed", "geo = CA", guarantee=guarantee(100 * count, 9 * money)),
        rows=[row(1000 * count, geo="US"), row(1000 * count, geo="CA")],
    )
    plan = adalloc.solve(with_options(data, gap=1e-6)).plan
    assert (plan.value / count / money, plan.upper_bound / count / money) == close((8.8, 8.8))


def test_a_tiny_bid_is_served_beside_a_huge_one():
    data = problem(
        bid("huge", cpm=1),
        bid("tiny", "geo = VA", guarantee=guarantee(5, penalty_cpm=1e12)),
        rows=[row(1e12, geo="US"), row(10, geo="VA")],
    )
    assert by_bid(audited(data)) == close({"huge": 1e12, "tiny": 5})


def test_huge_limits_are_no_limits():
    loose = bid("a", cpm=1e-6, budget=1e15, max_impressions=1e15, bonuses=[bonus(1e15, 1e15)])
    plan = audited(problem(loose, bid("b", cpm=2, budget=1))).plan
    assert (plan.value, plan.upper_bound) == close((1, 1))


def test_a_ruinous_penalty_does_not_blur_the_rest():
    data = problem(
        bid("a", guarantee=guarantee(100, 1e15)), bid("b", cpm=2, budget=1), bid("c", cpm=1)
    )
    plan = audited(data).plan
    assert plan.value == pytest.approx(1.4, abs=1e-4 * turnover(plan))


@pytest.mark.parametrize(
    ("terms", "fields", "limit"),
    [
        ({"cpm": 5, "budget": 1}, {}, "budget"),
        ({"cpm": 5, "max_impressions": 10}, {}, "max_impressions"),
        ({"guarantee": guarantee(10)}, {}, "guarantee_met"),
        ({"cpm": 5, "campaign": "c"}, {"campaigns": [{"id": "c", "budget": 1}]}, "campaign_budget"),
        (
            {"cpm": 5, "budget": 5, "pacing": "even"},
            {"rows": [row([100, 1000])], "periods": 2},
            "pacing",
        ),
        ({"cpm": 5, "frequency_cap": 1}, {}, "frequency_cap"),
        ({"cpm": 5}, {}, "supply"),
        ({"cpm": 1}, {}, "outbid"),
        ({"cpm": 1}, {"market_cpm": 3}, "market"),
        ({"cpm": 5, "periods": [3, 4]}, {}, "flight"),
    ],
)
def test_the_plan_says_what_limits_a_bid(terms, fields, limit):
    data = with_users(problem(bid("a", **terms), bid("rival", cpm=2), **fields), {"4": 1})
    told = audited(data).plan.bids[0]
    assert told.limited_by == limit
    assert told.outbid_by == (["rival"] if limit == "outbid" else [])


def test_the_terms_still_take_the_released_market():
    runner = Run(parse_problem(problem(bid("a", cpm=5))))
    model = runner.read_supply(None, None).build_model([None])
    inventory, unlimited = model.inventory, np.full(model.program.demands, np.inf)
    market = Market(
        book=model.instance,
        lines=inventory.lines,
        matching=inventory.demand_matching,
        supply=0,
        margin=model.margin,
        frequency_limit=unlimited,
    )
    assert terms_program(market)[0].gain == close(model.program.gain)
