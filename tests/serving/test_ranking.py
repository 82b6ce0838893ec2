"""Ranking counts nothing, and no request's time or fault reaches another request."""

import pickle
from datetime import timedelta

import pytest

import adalloc
from adalloc import Dispatcher, InvalidInputError, Steerer
from adalloc.serving.decision import Tier
from adalloc.serving.pacing.offers import make_offers
from adalloc.serving.ranking import State, rank
from adalloc.serving.server import Server
from tests.problems import bid, guarantee, problem, row, with_options
from tests.serving.policies import NOON, START

LATE = START + timedelta(hours=23, minutes=54)
EVERY_TIER = [
    bid("house", house=True),
    bid("spot", cpm=5, max_impressions=200),
    bid("firm", cpm=1, guarantee={"impressions": 200, "firm": True}),
    bid("sponsor", cpm=3, sponsorship={"share": 0.25}),
]


def plan(*bids, **fields):
    return adalloc.solve(with_options(problem(*bids, **fields), counts="decisions")).policy


def serve_morning(steerer):
    times = (START + timedelta(minutes=minute) for minute in range(7 * 60))
    return [steerer.decide({"geo": "US"}, time, market_cpm=0.9) for time in times]


@pytest.fixture(scope="module")
def paced():
    owed = bid("paced", cpm=8, guarantee=guarantee(1000), pacing="even")
    return plan(owed, rows=[row(1440, geo="US")], periods=2, market_cpm=0.9)


def test_candidates_come_by_tier_with_their_offers_and_prices_and_nothing_changes():
    server = Server.open(plan(*EVERY_TIER), "decisions")
    request = server.policy.reader.read({}, LATE.timestamp(), (), None, 0)
    state = State(server.policy, server.ledger, make_offers(server.ledger, 0, request.time))
    before, ranked = pickle.dumps(state), list(rank(request, state, request.time))
    assert [(each.bid, each.tier, each.price, each.rate) for each in ranked] == [
        ("sponsor", Tier.sponsorship, 3, 0.25),
        ("firm", Tier.firm, 1, 1),
        ("spot", Tier.price, 5, 1),
        ("house", Tier.house, 0, 1),
    ]
    assert all(each.offer <= each.price for each in ranked)
    assert (list(rank(request, state, request.time)), pickle.dumps(state)) == (ranked, before)
    beaten = rank(request._replace(market_cpm=5000), state, request.time)
    assert [each.bid for each in beaten] == ["sponsor", "firm"]


@pytest.mark.parametrize("way", ["steered", "polled", "planned", "planned by an earlier release"])
def test_a_winner_that_yields_to_no_price_has_a_floor_of_1000(way):
    policy = plan(*EVERY_TIER)
    if way == "planned by an earlier release":
        policy.lines = [line.model_copy(update={"priority": None}) for line in policy.lines]
    followed = Steerer(policy).policy(LATE) if way == "polled" else policy
    decider = (Steerer if way == "steered" else Dispatcher)(followed, seed=0)
    decisions = decider.decide_many([{"time": LATE, "market_cpm": 5000}] * 100)
    assert {(each.bid, each.priority, each.cpm) for each in decisions if each.bid} == {
        ("sponsor", "sponsorship", 1000),
        ("firm", "firm", 1000),
    }
    if way != "steered":
        columns = decider.decide_columns({}, [LATE] * 100, market_cpm=5000)
        assert set(columns.cpm[columns.reason == "waterfall"]) == {1000}


def test_a_stray_time_and_a_read_change_no_other_decision(paced):
    plain, disturbed = Steerer(paced), Steerer(paced)
    assert disturbed.decide({"geo": "US"}, LATE, market_cpm=99).bid is None
    early = disturbed.policy(START)
    assert disturbed.policy(LATE) != early == disturbed.policy(START)
    assert serve_morning(disturbed) == serve_morning(plain)
    assert sum(plain.delivered["paced"]) < 250


def test_a_refused_batch_counts_towards_no_goal_and_no_mix():
    mixed = bid("a", cpm=3, max_impressions=800, representative={"features": ["geo"]})
    policy = plan(mixed, rows=[row(1000, geo="US"), row(1000, geo="DE")])
    plain, disturbed = Steerer(policy), Steerer(policy)
    with pytest.raises(InvalidInputError, match="/impressions/5000/time"):
        disturbed.decide_many([{"features": {"geo": "DE"}, "time": LATE}] * 5000 + [{"time": "x"}])
    traffic = [{"features": {"geo": geo}, "time": NOON} for geo in ("US", "DE")] * 300
    assert disturbed.decide_many(traffic) == plain.decide_many(traffic)


def test_alternating_between_two_days_makes_offers_no_more_often(paced):
    server, made = Server.open(paced, "decisions"), []
    server.pacing = lambda *arguments: made.append(arguments) or make_offers(*arguments)
    days = [{"time": START + timedelta(day), "market_cpm": 99} for day in (0, 1)]
    for request in server.policy.reader.read_many(days * 500):
        server.decide(request)
    assert len(made) == 2
