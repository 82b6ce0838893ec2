"""Each term alone, in a case whose answer can be worked out by hand."""

import numpy as np
import pytest

import adalloc
from tests.engine.audit import audited, by_bid, close, delivered
from tests.problems import bid, bonus, guarantee, problem, row, with_users

TWO_COUNTRIES = [row(1000, geo="US"), row(1000, geo="CA")]
FILLER = bid("filler", cpm=1)


def by_period(data, id="a"):
    return by_bid(audited(data), "impressions_by_period")[id]


def test_the_three_kinds_of_price_compete_per_impression():
    result = audited(
        problem(
            bid("cpm", cpm=3),
            bid("cpc", cpc=0.4, ctr=0.01, max_impressions=700),
            bid("cpa", cpa=10, conversion_rate=0.0005, max_impressions=200),
        )
    )
    assert by_bid(result) == close({"cpm": 100, "cpc": 700, "cpa": 200})
    assert result.plan.value == close(0.3 + 2.8 + 1)


def test_a_budget_is_spent_where_no_one_else_bids():
    result = audited(
        problem(bid("broad", cpm=5, budget=5), bid("us", "geo = US", cpm=4), rows=TWO_COUNTRIES)
    )
    assert result.plan.value == close(9)
    assert result.plan.highest_price_value == close(7)


def test_a_budget_waits_for_the_periods_that_no_one_else_wants():
    data = problem(bid("a", cpm=5, budget=5), bid("early", cpm=4, periods=[0, 0]), periods=2)
    assert by_period(data) == close([0, 1000])


def test_the_market_takes_what_it_pays_more_for():
    result = audited(problem(bid("low", cpm=1), bid("high", cpm=3, budget=0.9), market_cpm=2))
    assert by_bid(result) == close({"low": 0, "high": 300})
    assert result.plan.earnings.market == close(1.4)


@pytest.mark.parametrize(("penalty_cpm", "kept"), [(2.1, 600), (1.9, 0)])
def test_a_guarantee_is_kept_while_price_and_penalty_beat_the_rival(penalty_cpm, kept):
    promised = bid("a", cpm=1, guarantee=guarantee(600, penalty_cpm))
    assert delivered(promised, bid("rival", cpm=3))["a"] == close(kept)


def test_a_guarantee_that_costs_nothing_to_keep_is_kept():
    assert delivered(bid("a", guarantee={"impressions": 600}))["a"] == close(600)


def test_a_campaigns_budget_goes_to_the_bid_that_displaces_least():
    got = delivered(
        bid("us", "geo = US", cpm=5, campaign="c"),
        bid("ca", "geo = CA", cpm=4, campaign="c"),
        bid("rival", "geo = US", cpm=3),
        rows=TWO_COUNTRIES,
        campaigns=[{"id": "c", "budget": 5}],
    )
    assert got == close({"us": 200, "ca": 1000, "rival": 800})


def test_a_flight_past_the_horizon_is_prorated():
    assert delivered(bid("a", guarantee=guarantee(2000), periods=[0, 3]))["a"] == close(500)


def test_a_bid_outside_the_horizon_owes_and_earns_nothing():
    late = bid("a", cpm=9, guarantee=guarantee(500), bonuses=[bonus(1, 9)], periods=[5, 6])
    assert audited(problem(late)).plan.value == 0


def test_bonuses_are_all_or_nothing():
    got = delivered(
        bid("dense", bonuses=[bonus(600, 7)]),
        bid("b", bonuses=[bonus(500, 5)]),
        bid("c", bonuses=[bonus(500, 5)]),
    )
    assert got == close({"dense": 0, "b": 500, "c": 500})


def test_each_tier_worth_its_impressions_is_won():
    tiers = [bonus(200, 0.1), bonus(500, 2), bonus(900, 0.3), bonus(1001, 99)]
    result = audited(problem(bid("a", bonuses=tiers), FILLER))
    assert [won.index for won in result.plan.bids[0].bonuses_won] == [0, 1]
    assert result.plan.value == close(2.6)


def test_a_bonus_is_not_charged_to_the_budget_and_not_won_past_it():
    result = audited(problem(bid("a", cpm=2, budget=1, bonuses=[bonus(500, 30), bonus(600, 99)])))
    assert result.plan.value == close(31)


@pytest.mark.parametrize(("needed", "value"), [(400, 5 + 1.3), (1001, 2)])
def test_a_campaigns_bonus_needs_every_threshold(needed, value):
    deal = {"id": "c", "bonuses": [{"thresholds": {"us": 300, "ca": needed}, "payment": 5}]}
    bids = bid("us", "geo = US"), bid("ca", "geo = CA"), FILLER
    assert audited(problem(*bids, rows=TWO_COUNTRIES, campaigns=[deal])).plan.value == close(value)


@pytest.mark.parametrize(
    ("pacing", "expected"),
    [
        ("even", [180, 360, 360]),
        ({"headroom": 0}, [300, 300, 300]),
        ({"min_share": 0.1}, [90, 90, 720]),
        ({"max_share": 0.5}, [0, 450, 450]),
    ],
)
def test_pacing_keeps_a_bid_from_crowding_into_the_cheapest_period(pacing, expected):
    rivals = bid("first", cpm=3, periods=[0, 0]), bid("second", cpm=2, periods=[1, 1])
    paced = bid("a", cpm=9, max_impressions=900, pacing=pacing)
    assert by_period(problem(paced, *rivals, periods=3)) == close(expected)


def test_a_thin_period_limits_a_bid_paced_by_share():
    paced = bid("a", cpm=9, pacing={"min_share": 0.25})
    assert by_period(problem(paced, rows=[row([100, 1000])], periods=2)) == close([100, 300])


def test_a_ratio_holds_back_the_bid_with_more_supply():
    got = delivered(
        bid("a", "geo = US", cpm=5),
        bid("b", "geo = CA", cpm=5),
        rows=[row(1000, geo="US"), row(100, geo="CA")],
        campaigns=[{"id": "c", "ratios": [{"bid": "a", "to": "b", "max": 2}]}],
    )
    assert got == close({"a": 200, "b": 100})


def test_a_ratio_lifts_a_bid_that_would_lose_alone():
    got = delivered(
        bid("a", cpm=9),
        bid("b", cpm=0.5),
        FILLER,
        campaigns=[{"id": "c", "ratios": [{"bid": "b", "to": "a", "min": 0.25}]}],
    )
    assert got == close({"a": 800, "b": 200, "filler": 0})


@pytest.mark.parametrize("other", ["CA", None, ["US", "CA"]])
def test_a_representative_bid_takes_its_share_of_contested_supply(other):
    mix = {"features": ["geo"], "tolerance": 0.2}
    got = delivered(
        bid("a", guarantee=guarantee(1000), representative=mix),
        bid("rival", "site = top", cpm=3),
        rows=[row(1000, geo="US", site="top"), row(1000, geo=other)],
    )
    assert got == close({"a": 1000, "rival": 600})


def test_a_representative_mix_is_kept_in_each_combination():
    rows = [row(500, geo=geo, device=device) for geo in ("US", "CA") for device in ("tv", "phone")]
    mix = {"features": ["geo", "device"], "tolerance": 0}
    got = delivered(
        bid("a", guarantee=guarantee(1000), representative=mix),
        bid("rival", "geo = US and device = tv", cpm=3),
        rows=rows,
    )
    assert got == close({"a": 1000, "rival": 250})


def test_a_frequency_cap_passes_a_users_later_impressions_down():
    data = with_users(problem(bid("a", cpm=5, frequency_cap=2), FILLER), {"1": 0.5, "9": 0.5})
    result = audited(data)
    assert by_bid(result) == close({"a": 300, "filler": 700})
    assert result.plan.upper_bound == close(2.2)


def test_a_capped_bid_is_offered_enough_to_meet_its_guarantee_among_real_users():
    capped = bid("a", guarantee=guarantee(3000), frequency_cap=1)
    result = audited(with_users(problem(capped, FILLER, rows=[row(16_000)]), {"4": 1}))
    assert by_bid(result) == close({"a": 3000, "filler": 13_000})
    dispatcher, served = adalloc.Dispatcher(result.policy, seed=1), 0
    for _user in range(4000):
        seen = {"a": 0}
        for _visit in range(4):
            seen["a"] += dispatcher.decide({}, "2027-03-01T12:00", seen=seen).bid == "a"
        served += seen["a"]
    assert abs(served - 3000) < 4 * np.sqrt(4000 * 0.75 * 0.25)


def test_a_continuous_variable_pays_for_the_lesser_of_two_deliveries():
    pairs = {"id": "pairs", "kind": "continuous", "max": 1e6, "value": 0.005}
    rules = [
        {"sum": [{"bid": id}, {"variable": "pairs", "coefficient": -1}], "min": 0} for id in "ab"
    ]
    deal = {"id": "c", "variables": [pairs], "constraints": rules}
    plan = audited(problem(bid("a"), bid("b"), FILLER, campaigns=[deal])).plan
    assert plan.campaigns[0].variables == close({"pairs": 500})
    assert plan.value == close(2.5)


@pytest.mark.parametrize("big", [1e3, 1e9, 1e15])
def test_either_or_holds_however_large_its_coefficient(big):
    rules = [
        {"sum": [{"bid": "a"}, {"variable": "pick", "coefficient": -big}], "max": 0},
        {"sum": [{"bid": "b"}, {"variable": "pick", "coefficient": big}], "max": big},
    ]
    got = delivered(
        bid("a", "geo = US", cpm=5),
        bid("b", "geo = CA", cpm=4),
        rows=TWO_COUNTRIES,
        campaigns=[{"id": "c", "variables": [{"id": "pick"}], "constraints": rules}],
    )
    assert got == close({"a": 1000, "b": 0})


def test_a_floor_is_met_even_at_a_loss():
    floor = {"sum": [{"bid": "a", "periods": [1, 1]}], "min": 250}
    data = problem(bid("a"), FILLER, periods=2, campaigns=[{"id": "c", "constraints": [floor]}])
    assert by_period(data) == close([0, 250])


@pytest.mark.parametrize(
    "addends",
    [
        [{"bid": "a", "coefficient": 0}],
        [{"bid": "a"}, {"bid": "a", "coefficient": -1}],
        [{"variable": "v", "coefficient": 0}],
    ],
)
def test_a_constraint_whose_coefficients_vanish_is_named_if_it_cannot_hold(addends):
    def solved(least):
        rule = {"id": "void", "sum": addends, "min": least}
        campaign = {"id": "c", "variables": [{"id": "v"}], "constraints": [rule]}
        return adalloc.solve(problem(bid("a", cpm=1), campaigns=[campaign]))

    assert solved(0).plan.value == close(1)
    with pytest.raises(adalloc.InfeasibleError, match="constraint 'void'"):
        solved(5)
