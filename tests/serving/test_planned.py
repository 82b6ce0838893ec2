"""Planned policies, decided one impression at a time, deliver what their plans say."""

from collections import Counter
from datetime import UTC, datetime
from random import Random

import numpy as np
import pytest

import adalloc
from adalloc.engine.replay.flow import replay
from adalloc.simulation.comparison import simulate
from adalloc.targeting import matches, parse_text
from tests.serving.policies import NOON, assert_within_sampling_error, book_and_rows, problem_of

DAYS, A_DAY = 4, 250_000
SHARES = {
    "geo": {"US": 0.5, "CA": 0.2, "DE": 0.2},
    "device": {"phone": 0.6, "desktop": 0.3, "tv": 0.1},
    "age": {"16": 0.1, "25": 0.4, "40": 0.3},
}
TESTS = [
    "geo in (US, CA)",
    "geo = DE",
    "not geo = US",
    "device = phone",
    "(device != tv or geo = CA)",
    "age >= 18",
    "not age < 30",
    "hour >= 18",
    "weekday in (mon, wed)",
]


def news_site(dispatch):
    random, bids = Random(3), []
    for index in range(24):
        first, goal = random.randrange(DAYS), random.randint(5_000, 60_000)
        terms = random.choice(
            [
                {"max_impressions": goal},
                {"max_impressions": goal, "pacing": "even"},
                {"guarantee": {"impressions": goal, "penalty_cpm": 2}},
            ]
        )
        bids.append(
            {
                "id": f"b{index}",
                "targeting": " and ".join(random.sample(TESTS, 2)),
                "cpm": random.uniform(1, 6),
                "periods": [first, random.randint(first, DAYS - 1)],
            }
            | terms
        )
    return {
        "horizon": {"start": "2027-03-01", "periods": DAYS, "timezone": "America/Sao_Paulo"},
        "supply": {"kind": "marginals", "impressions": A_DAY, "features": SHARES},
        "bids": bids,
        "market_cpm": 0.8,
        "options": {"dispatch": dispatch, "max_channels": 8},
    }


@pytest.mark.parametrize("dispatch", ["waterfall", "random"])
def test_a_million_decisions_follow_the_plan(dispatch):
    problem = news_site(dispatch)
    result = adalloc.solve(problem)
    random, size = np.random.default_rng(0), DAYS * A_DAY
    values = {name: np.array([*shares, ""]) for name, shares in SHARES.items()}
    codes = {
        name: random.choice(4, size, p=[*shares.values(), max(1 - sum(shares.values()), 0)])
        for name, shares in SHARES.items()
    }
    hours = random.uniform(0, 24 * DAYS, size)
    start = datetime.fromisoformat("2027-03-01T00:00-03:00").timestamp()
    dispatcher = adalloc.Dispatcher(result.policy, seed=0)
    winners = dispatcher.decide_columns(
        {name: values[name][codes[name]] for name in SHARES}, start + 3600 * hours
    ).bid
    # Some are decided singly, so that both ways are held to the plan.
    for row in range(0, size, 10):
        features = {name: values[name][codes[name][row]].item() for name in SHARES}
        winners[row] = dispatcher.decide(
            features, datetime.fromtimestamp(start + 3600 * hours[row], UTC)
        ).bid

    bids = {bid["id"]: bid for bid in problem["bids"]}
    trees = {name: parse_text(bid["targeting"]) for name, bid in bids.items()}
    served = {name: np.zeros(DAYS) for name in bids}
    kinds = zip(
        winners, hours.astype(int).tolist(), *(c.tolist() for c in codes.values()), strict=True
    )
    for (winner, hour, *cells), count in Counter(kinds).items():
        if winner is not None:
            day, (first, last) = hour // 24, bids[winner]["periods"]
            features = {name: values[name][cell] for name, cell in zip(SHARES, cells, strict=True)}
            features |= {"hour": hour % 24, "weekday": ["mon", "tue", "wed", "thu"][day]}
            assert first <= day <= last
            assert matches(trees[winner], features)
            served[winner][day] += count
    planned = [bid.impressions_by_period for bid in result.plan.bids]
    assert np.sum(planned) > size / 5
    assert_within_sampling_error(list(served.values()), planned)


def test_the_replay_agrees_with_the_plan_and_no_baseline_beats_it():
    problem = news_site("waterfall")
    result = adalloc.solve(problem)
    delivered = replay(result.policy, *book_and_rows(problem), stop_at_caps=False)
    planned = np.array([bid.impressions_by_period for bid in result.plan.bids])
    assert delivered == pytest.approx(planned, rel=1e-5, abs=0.1)
    policy, *baselines = (outcome.value for outcome in simulate(problem, result.policy).outcomes)
    assert policy == pytest.approx(result.plan.value, rel=1e-3)
    assert max(baselines) < policy <= result.plan.upper_bound * (1 + 1e-6)


PER_USER = {1: 6, 4: 3, 22: 1}
CAPPED = {"id": "capped", "cpm": 5, "frequency_cap": 2}
OTHER = {"id": "other", "cpm": 2, "max_impressions": 25_000}


@pytest.mark.parametrize(
    "bids",
    [
        [CAPPED, OTHER],
        [CAPPED | {"max_impressions": 12_000}, OTHER | {"max_impressions": None}],
        [CAPPED | {"targeting": "geo = US", "max_impressions": 8_000}, OTHER],
        [CAPPED | {"targeting": "geo = US"}, CAPPED | {"id": "de", "targeting": "geo = DE"}],
    ],
    ids=["all that the cap allows", "throttled", "part of the traffic", "two audiences"],
)
def test_a_frequency_capped_plan_matches_simulated_users(bids):
    users = {"US": 1000, "DE": 500}  # times the counts in PER_USER
    each = sum(visits * count for visits, count in PER_USER.items())
    rows = [({"geo": geo}, each * count) for geo, count in users.items()]
    result = adalloc.solve(problem_of(bids, rows, users=PER_USER))
    dispatcher, served = adalloc.Dispatcher(result.policy, seed=0), Counter()
    for geo, count in users.items():
        for visits in [v for v, share in PER_USER.items() for _ in range(share * count)]:
            seen = Counter()
            for _ in range(visits):
                if winner := dispatcher.decide({"geo": geo}, NOON, seen=seen).bid:
                    seen[winner] += 1
            assert seen["capped"] <= 2
            served += seen
    planned = {bid.id: bid.impressions for bid in result.plan.bids}
    assert planned["capped"] > 7_000
    assert_within_sampling_error([served[name] for name in planned], list(planned.values()))
