"""A bid's goal, an impression's worth, and the room that limits leave."""

import numpy as np
from pytest import approx

from adalloc.compiled import resolve
from adalloc.compiled.face_value import rank_by_worth, worth_of
from adalloc.compiled.goals import counts_to_meet, goals_of
from adalloc.compiled.room import Room
from adalloc.schema import parse_problem
from tests.problems import bid, bonus, guarantee, problem


def compiled(*bids, **fields):
    return resolve(parse_problem(problem(*bids, **fields)))


BIDS = [
    bid("promised", cpm=2, guarantee=guarantee(100, penalty_cpm=3), max_impressions=150),
    bid("tiered", cpm=1, bonuses=[bonus(200, 4), bonus(400, 6)], max_impressions=500),
    bid("endless", cpm=3),
]


def test_a_goal_is_the_guarantee_else_a_threshold_else_the_cap():
    instance = compiled(*BIDS)
    assert goals_of(instance).tolist() == [100, 500, np.inf]
    assert goals_of(instance, "first").tolist() == [100, 200, np.inf]
    assert goals_of(instance, "chased").tolist() == [100, 400, np.inf]
    assert counts_to_meet(instance) == approx([99, 200, np.nan], rel=1e-5, nan_ok=True)


def test_worth_is_price_and_penalty_with_the_bonuses_asked_for():
    instance = compiled(*BIDS)
    assert 1000 * worth_of(instance) == approx([5, 1, 3])
    assert 1000 * worth_of(instance, "chased") == approx([5, 1 + 20, 3])
    assert 1000 * worth_of(instance, "open") == approx([5, 1 + 20 + 15, 3])


def test_house_ads_rank_last_and_only_where_the_market_pays_nothing():
    for market, expected in ((0, [1, 3, 2, 0]), (2, [1, 3])):
        instance = compiled({"id": "own", "house": True}, *BIDS, market_cpm=market)
        worth = worth_of(instance)
        assert worth[0] == 0
        assert rank_by_worth(instance, worth, np.arange(4)).tolist() == expected


def test_room_follows_caps_daily_limits_and_a_shared_budget():
    instance = compiled(
        bid("daily", cpm=1, daily_impressions=100, max_impressions=150),
        bid("shared", cpm=2, campaign="c"),
        campaigns=[{"id": "c", "budget": 1}],
        periods=2,
    )
    delivered = instance.past.copy()
    room = Room(instance, delivered)
    room.enter(0)
    assert room.share_that_fits(np.array([400.0, 1000])) == approx([0.25, 0.5])
    delivered[:, 0] = 100, 500
    room.take(delivered[:, 0])
    assert room.stopped().tolist() == [True, True]
    room.enter(1)
    assert (room.impressions[0], room.stopped().tolist()) == (50, [False, True])
