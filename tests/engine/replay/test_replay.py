from collections import Counter
from random import Random

import numpy as np
import pytest

from adalloc import Dispatcher, InvalidInputError
from adalloc.engine.replay.flow import replay
from adalloc.schema import Policy
from adalloc.supply.frequency import capped_share
from tests.serving.policies import (
    NOON,
    assert_within_sampling_error,
    book_and_rows,
    in_order,
    policy_of,
    problem_of,
    random_features,
    random_policy,
)

US = {"feature": "geo", "in": ["US"]}


def replayed(policy, problem, stop_at_caps=True):
    also = [each.get("targeting") for each in policy["lines"] + policy["channels"]]
    book, rows = book_and_rows(problem, also)
    return replay(Policy(**policy), book, rows, stop_at_caps=stop_at_caps)


def bid(name, **terms):
    return {"id": name, "cpm": 1000} | terms


@pytest.mark.parametrize("seed", range(4))
def test_it_is_what_an_ad_server_gets_from_the_dispatcher(seed):
    random = Random(seed)
    policy = random_policy(random)
    kinds = [random_features(random) for _ in range(150)]
    caps = {"b0": 0, "b1": 200, "b2": 500, "b3": 900, "b4": 10**6, "b5": 10**6}
    bids = [bid(name, max_impressions=cap) for name, cap in caps.items()]
    expected = replayed(policy, problem_of(bids, [(features, 150) for features in kinds]))

    dispatcher, served, spent = Dispatcher(policy, seed=seed), Counter(), {"b0"}
    for features in kinds * 150:
        winner = dispatcher.decide(features, NOON, spent).bid
        served[winner] += 1
        if served[winner] == caps.get(winner):
            spent.add(winner)
    assert_within_sampling_error([served[name] for name in caps], expected[:, 0])


def test_without_stopping_caps_are_passed():
    waterfalls = [{"fraction": 0.5, "lines": [0, 1, 0], "rates": [0.2, 0.5, 1]}]
    policy = policy_of([{"bid": "a", "targeting": US}, "b"], waterfalls)
    problem = problem_of([bid("a", budget=1), bid("b")], [({"geo": "US"}, 600), ({}, 400)])
    assert replayed(policy, problem, stop_at_caps=False)[:, 0] == pytest.approx([180, 220])


def test_a_bid_stops_within_a_period_and_the_next_takes_over():
    problem = problem_of([bid("a", budget=1250), bid("b")], periods=3)
    delivered = replayed(policy_of("ab", in_order(0, 1), periods=3), problem)
    assert delivered == pytest.approx(np.array([[1000, 250, 0], [0, 750, 1000]]))


def test_spare_lines_get_only_what_a_stopped_bid_matched():
    policy = policy_of([{"bid": "a", "targeting": US}, "b"], in_order(0, rates=[0.5]), spare=[1])
    problem = problem_of([bid("a", budget=75), bid("b")], [({"geo": "US"}, 600), ({}, 400)])
    assert replayed(policy, problem)[:, 0] == pytest.approx([75, 450])


def test_pacing_and_flights_stop_a_bid():
    bids = [bid("a", budget=500, pacing="even", periods=[1, 2]), bid("b")]
    delivered = replayed(policy_of("ab", in_order(0, 1), periods=3), problem_of(bids, periods=3))
    assert delivered == pytest.approx(np.array([[0, 300, 200], [1000, 700, 800]]))


def test_a_campaigns_budget_stops_all_of_its_paying_bids():
    free = {"id": "c", "campaign": "x", "guarantee": {"impressions": 5000}}
    bids = [bid("a", campaign="x"), bid("b", campaign="x", cpm=3000), free]
    problem = problem_of(bids, campaigns=[{"id": "x", "budget": 400}])
    delivered = replayed(policy_of("abc", in_order(0, 1, 2, rates=[0.5, 1, 1])), problem)
    assert delivered[:, 0] == pytest.approx([100, 100, 800])


def test_what_was_delivered_counts_toward_a_cap():
    progress = {"period": 1, "delivered": {"a": [700]}}
    problem = problem_of([bid("a", budget=900)], periods=2, progress=progress)
    assert replayed(policy_of("a", in_order(0), periods=2), problem)[0] == pytest.approx([700, 200])


@pytest.mark.parametrize("users", [{1: 5, 4: 3, 20: 1}, {1: 1, 3000: 0.001}])
def test_a_frequency_cap_follows_its_curve_however_narrow_the_bid(users):
    line = {"bid": "a", "targeting": US, "frequency_cap": 2}
    problem = problem_of([bid("a"), bid("b")], [({"geo": "US"}, 1000), ({}, 1e9)], users=users)
    delivered = replayed(policy_of([line, "b"], in_order(0, 1, rates=[0.4, 1])), problem)
    assert delivered[0, 0] == pytest.approx(1000 * capped_share(np.array(0.4), 2, users), rel=0.01)
    assert delivered.sum() == pytest.approx(1e9 + 1000, abs=0.01)


def test_a_user_keeps_to_one_row():
    """The bid is offered one of its two rows, and meets each user there twice."""
    lines = [{"bid": "a", "frequency_cap": 1}, {"bid": "b", "targeting": US, "frequency_cap": 1}]
    policy = policy_of(lines, in_order(0, 1), channels=(US, {"not": US}))
    policy["channels"][1]["periods"] = [{"waterfalls": []}]
    problem = problem_of([bid("a"), bid("b")], [({"geo": "US"}, 500), ({}, 500)], users={2: 1})
    assert replayed(policy, problem)[0, 0] == pytest.approx(250)


def test_capped_bids_share_the_same_users():
    """The second bid is offered only the users who come back, and a stop moves it up."""
    lines = [{"bid": name, "frequency_cap": 1} for name in "ab"]
    policy, users = policy_of(lines, in_order(0, 1)), {1: 90, 91: 10}
    delivered = replayed(policy, problem_of([bid("a"), bid("b")], users=users))
    assert delivered[:, 0] == pytest.approx([100, 10], rel=0.01)
    delivered = replayed(policy, problem_of([bid("a", budget=50), bid("b")], users=users))
    assert delivered[:, 0] == pytest.approx([50, 55], rel=0.01)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (policy_of("z", in_order(0)), "bid 'z', which the problem lacks"),
        (policy_of("a", in_order(0), periods=2), "has 2 periods, and the problem 1"),
        (policy_of([{"bid": "a", "frequency_cap": 1}], in_order(0)), "impressions_per_user"),
    ],
)
def test_a_policy_for_another_problem_is_refused(policy, message):
    with pytest.raises(InvalidInputError, match=message):
        replayed(policy, problem_of([bid("a")]))
