import math

import numpy as np
import pytest
from pytest import approx

from adalloc.schema import parse_problem
from adalloc.supply.source import Source
from benchmarks.instances import paper_lp
from tests.problems import bid, marginals, matching, problem


def test_features_are_independent_and_the_share_left_over_lacks_them():
    supply = marginals([1000, 2000], geo={"US": 0.6, "CA": 0.3}, age={"20": 0.25, "40": 0.75})
    assert matching("geo = us and age < 30", supply=supply, periods=2) == approx([150, 300])
    assert matching("geo not in (US, CA)", supply=supply, periods=2) == approx([100, 200])


def test_values_that_no_bid_tells_apart_need_no_sample():
    supply = marginals(1000, **{name: {str(v): 0.001 for v in range(1000)} for name in "abc"})
    source = Source(
        parse_problem(problem(bid("x", "a = 1 and b = 2 and c < 9", cpm=1), supply=supply))
    )
    assert not source.sampled
    assert len(source.rows()) == 8


@pytest.fixture(scope="module")
def sampled():
    data = paper_lp(25, seed=1)
    source = Source(parse_problem(data))
    assert source.sampled
    features = data["supply"]["features"]
    targetings = [each["targeting"] for each in data["bids"] if each["targeting"]]
    shares = [
        math.prod(features[t["feature"]][t["in"][0]] for t in each["all"]) for each in targetings
    ]
    return source, targetings, np.array(shares)


def shares_in(rows, targetings):
    mass = rows.mass_in(0)
    return np.array([mass[rows.matching(each)].sum() for each in targetings]) / mass.sum()


def test_a_sample_keeps_the_total(sampled):
    assert sampled[0].rows(2**12).by_period() == approx([1e6] * 30)


def test_sampled_shares_are_unbiased(sampled):
    source, targetings, shares = sampled
    draws = np.array([shares_in(source.rows(2**12, draw), targetings) for draw in range(24)])
    error = draws.mean(axis=0) / shares - 1
    standard_error = draws.std(axis=0, ddof=1) / shares / math.sqrt(len(draws))
    # A rare, heavy row makes up part of a tiny share's mean, and a few draws seldom hold one.
    slack = np.where(shares < 1e-4, 0.06, 1e-4)
    assert (abs(error) <= 5 * standard_error + slack).all()
    assert abs(error.mean()) < 0.005


def test_narrow_bids_are_seen(sampled):
    source, targetings, shares = sampled
    assert shares.min() < 1e-7
    assert shares_in(source.rows(2**14), targetings) == approx(shares, rel=0.5, abs=0)


def test_a_narrow_union_or_negation_is_seen():
    supply = marginals(1e9, **{f"f{i}": {"y": 0.5, "n": 0.5} for i in range(48)})
    low, high = (" and ".join(f"f{i} = y" for i in range(at, at + 24)) for at in (0, 24))
    none = "not (" + " or ".join(f"f{i} = y" for i in range(24)) + ")"
    assert matching(f"({low}) or ({high})", supply=supply) == approx([2e9 / 2**24], rel=0.01)
    assert matching(none, supply=supply) == approx([1e9 / 2**24], rel=0.01)


def test_a_draw_repeats_and_another_differs(sampled):
    source, targetings, _ = sampled
    first, again, other = (shares_in(source.rows(2**12, d), targetings) for d in (0, 0, 1))
    assert first.tolist() == again.tolist() != other.tolist()


def test_every_narrow_bid_of_a_crowd_is_seen_in_a_small_sample():
    data = paper_lp(100, seed=2)
    rows = Source(parse_problem(data)).rows(2**8)
    assert len(rows) < 2**8 * 1.5 + len(data["bids"])
    assert all(
        rows.matching(each["targeting"]).any() for each in data["bids"] if is_narrow(each, data)
    )


def is_narrow(each, data):
    tests, features = (each["targeting"] or {"all": []})["all"], data["supply"]["features"]
    return math.prod(features[test["feature"]][test["in"][0]] for test in tests) < 1 / 32


def test_features_past_the_even_dimensions_are_drawn_independently():
    supply = marginals(1e6, **{f"f{i}": {"y": 0.5, "n": 0.5} for i in range(300)})
    bids = [bid(f"b{i}", f"f{i} = y and f{i + 1} = y", cpm=1) for i in range(0, 300, 2)]
    rows = Source(parsed := parse_problem(problem(*bids, supply=supply))).rows(2**18)
    assert shares_in(rows, [each.targeting for each in parsed.bids]) == approx(0.25, rel=0.02)
