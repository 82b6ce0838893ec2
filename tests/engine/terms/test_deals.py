"""Sponsorships, firm guarantees, house ads and limits by the day, in cases worked out by hand."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from random import Random

import pytest
from pytest import approx

import adalloc
from adalloc.simulation.comparison import simulate
from tests.engine.audit import audited, by_bid, close, delivered
from tests.problems import (
    bid,
    bonus,
    fault,
    guarantee,
    problem,
    row,
    warns,
    with_options,
    with_users,
)

SECTIONS = [row(1000, section="sport"), row(1000, section="news")]
PRICED = [row(1000) | {"market_cpm": cpm} for cpm in (0, 2, 9)]
START = datetime(2027, 3, 1, tzinfo=UTC)


def sponsor(id, share, targeting=None, pays=None, **terms):
    return bid(id, targeting, sponsorship={"share": share, **(pays or {})}, **terms)


def firm(id, impressions, targeting=None, penalty_cpm=0, **terms):
    promise = guarantee(impressions, penalty_cpm) | {"firm": True}
    return bid(id, targeting, guarantee=promise, **terms)


def by_period(*bids, **fields):
    return by_bid(adalloc.solve(problem(*bids, **fields)), "impressions_by_period")


def steered(data, a_day, features=lambda _: {}, market_cpm=lambda _: None):
    """Bid id -> impressions by period, when so many come each day."""
    steerer, random = adalloc.Steerer(adalloc.solve(data).policy, seed=0), Random(0)
    days = data["horizon"]["periods"] // (24 if data["horizon"]["step"] == "hour" else 1)
    for count in range(days * a_day):
        time = START + timedelta(days=count / a_day)
        steerer.decide(features(random), time, market_cpm=market_cpm(random))
    return steerer.delivered


class TestSponsorships:
    def test_one_takes_its_share_of_dear_and_cheap_traffic_alike(self):
        bids = sponsor("s", 0.25, cpm=1), bid("boots", "section = sport", cpm=50)
        result = audited(problem(*bids, rows=SECTIONS, market_cpm=2))
        assert by_bid(result) == close({"s": 500, "boots": 750})
        assert result.plan.upper_bound == close(0.5 + 37.5 + 1.5)
        assert by_bid(result, "limited_by")["s"] == "share_of_voice"

    @pytest.mark.parametrize(
        ("pays", "terms", "spend"),
        [
            ({"cost_per_day": 7}, {"periods": [1, 2]}, 14),
            ({"cost_per_day": 7}, {"targeting": "weekday in (mon, tue, sun)"}, 14),
            ({"cost_per_day": 7}, {"budget": 10}, 10),
            ({"fee": 90}, {}, 90),
            ({"fee": 90}, {"periods": [2, 4]}, 30),
        ],
    )
    def test_one_pays_by_the_day_or_a_fee(self, pays, terms, spend):
        plan = adalloc.solve(problem(sponsor("s", 0.5, pays=pays, **terms), periods=3)).plan
        assert [plan.bids[0].spend, plan.value, plan.upper_bound] == close([spend] * 3)

    def test_shares_are_scaled_only_where_they_pass_the_whole(self):
        bids = sponsor("all", 0.5, cpm=1), sponsor("sport", 0.75, "section = sport", cpm=1)
        result = audited(problem(*bids, rows=SECTIONS))
        assert by_bid(result) == close({"all": 900, "sport": 600})
        assert warns(result.plan.warnings, "'all' and 'sport'", "125%")

    def test_one_stops_at_its_budget_or_its_campaigns_and_leaves_the_rest(self):
        bids = (
            sponsor("own", 0.5, cpm=2, budget=1.5),
            sponsor("shared", 0.5, cpm=2, campaign="c"),
            bid("sibling", cpm=9, campaign="c"),
            bid("spot", cpm=1),
        )
        found = by_period(*bids, periods=3, campaigns=[{"id": "c", "budget": 2.2}])
        assert found["own"] == close([500, 250, 0])
        assert found["shared"] == close([500, 500, 100])
        assert found["spot"] == close([0, 250, 900])

    def test_one_yields_to_no_market_price(self):
        plan = adalloc.solve(problem(sponsor("s", 0.5, cpm=1), bid("a", cpm=5), rows=PRICED)).plan
        assert [each.impressions for each in plan.bids] == close([1500, 1000])
        assert [plan.value, plan.upper_bound] == close([1.5 + 5 + 4.5] * 2)

    @pytest.mark.parametrize(
        ("where", "window", "gap"),
        [(None, "day", 1e-3), ("section = sport", "day", 0.05), (None, "week", 0.06)],
    )
    def test_a_bound_that_rests_on_roughly_known_users_holds_and_stays_near(
        self, where, window, gap
    ):
        capped = bid("a", cpm=5, frequency_caps=[{"impressions": 1, "per": window}])
        data = problem(sponsor("s", 0.5, where, cpm=1), capped, rows=SECTIONS, periods=2)
        plan = adalloc.solve(with_users(data, {4: 1})).plan
        assert plan.gap <= gap
        if window == "day":  # The best policy shows the bid to each user whom the sponsor leaves.
            sponsored = 2000 if where else 4000
            best = sponsored / 2 * 0.001 + (4000 - sponsored * 0.5**4) / 4 * 0.005
            assert plan.upper_bound >= best * (1 - 1e-9)
        else:  # A bound that is too low is raised to the value, which leaves no gap.
            assert plan.gap > 0

    def test_a_frequency_cap_meets_the_users_that_one_leaves(self):
        data = problem(sponsor("s", 0.5, cpm=1), bid("a", cpm=5, frequency_cap=1))
        plan = adalloc.solve(with_users(data, {"1": 0.5, "9": 0.5})).plan
        reached = 100 * (0.5 + 1 - 0.5**9)
        assert plan.bids[1].impressions == approx(reached, rel=0.01)
        assert plan.upper_bound == approx(0.5 + reached * 0.005, rel=0.01)

    def test_a_mean_a_day_is_thinned_too(self):
        data = problem(sponsor("s", 0.5, cpm=0), bid("a", cpm=5, frequency_cap=1))
        data["supply"]["mean_impressions_per_user_per_day"] = 4
        plan = adalloc.solve(data).plan
        searched = next(stage.value for stage in plan.stages if stage.name == "waterfalls")
        assert [searched, plan.value] == approx([250 * 0.8 * 0.005] * 2, rel=0.02)

    def test_a_takeover_leaves_the_users_of_other_days_whole(self):
        capped = bid("a", cpm=5, frequency_cap=2, guarantee=guarantee(200))
        data = problem(sponsor("s", 1, cpm=1, periods=[0, 0]), capped, periods=2)
        plan = adalloc.solve(with_users(data, {"1": 0.5, "9": 0.5})).plan
        assert plan.bids[1].impressions == approx(200, rel=2e-3)

    def test_no_campaign_term_can_name_one(self):
        ratio = {"id": "c", "ratios": [{"bid": "a", "to": "s", "max": 1}]}
        found = fault(problem(bid("a", cpm=1), sponsor("s", 0.5, cpm=1), campaigns=[ratio]))
        assert found.pointer == "/bids/1/sponsorship"

    def test_steering_keeps_each_share_when_another_stops(self):
        bids = (
            sponsor("short", 0.5, cpm=1, max_impressions=100),
            sponsor("long", 0.3, cpm=1, max_impressions=9000),
            bid("spot", cpm=90),
        )
        got = steered(problem(*bids), 5000, market_cpm=lambda random: random.choice([0, 500]))
        assert got["short"] == [100]
        assert got["long"] == approx([1500], rel=0.06)


class TestFirmGuarantees:
    def test_one_comes_before_any_price_and_the_figures_stay_money(self):
        result = audited(problem(firm("f", 600, cpm=1), bid("spot", cpm=1000), market_cpm=5))
        plan = result.plan
        assert by_bid(result) == close({"f": 600, "spot": 400})
        assert [plan.value, plan.upper_bound, plan.highest_price_value] == close([400.6] * 3)

    def test_one_comes_before_a_bonus_that_hangs_on_a_single_impression(self):
        rival = bid("rival", bonuses=[bonus(401, 1000)])
        assert delivered(firm("f", 600), rival)["f"] == close(600)

    def test_among_those_that_cannot_all_be_met_money_decides(self):
        bids = firm("cheap", 700, cpm=1), firm("strict", 700, cpm=1, penalty_cpm=5)
        result = audited(problem(*bids, bid("spot", cpm=50)))
        assert by_bid(result) == close({"cheap": 300, "strict": 700, "spot": 0})
        assert [result.plan.value, result.plan.upper_bound] == close([1, 1])
        assert by_bid(result, "marginal_cpm")["cheap"] == close(1)
        assert by_bid(result, "outbid_by")["cheap"] == ["strict"]

    def test_past_its_goal_one_bids_its_price(self):
        bids = firm("f", 300, cpm=1, max_impressions=900), bid("spot", cpm=2)
        assert delivered(*bids) == close({"f": 300, "spot": 700})

    def test_one_takes_the_cheapest_of_the_market(self):
        plan = adalloc.solve(problem(firm("f", 2500, cpm=1), rows=PRICED)).plan
        assert [plan.bids[0].shortfall, plan.value, plan.upper_bound] == close([0, 7, 7])

    @pytest.mark.parametrize("owed", [2000, 5000])
    def test_a_cautious_plan_has_a_bound_in_money(self, owed):
        data = problem(firm("f", owed, cpm=1), bid("spot", cpm=10), periods=3)
        plan, got = adalloc.solve(with_options(data, forecast_error=0.1)).plan, min(owed, 3000)
        assert plan.bids[0].impressions == approx(got, rel=1e-3)
        assert [plan.value, plan.upper_bound] == approx([30 - 0.009 * got] * 2, rel=5e-3)

    def test_a_cautious_plans_bound_is_for_policies_that_give_one_the_most(self):
        tied = firm("f", 5000, cpm=1, pacing={"max_share": 0.5})
        data = problem(tied, bid("spot", cpm=0.5), periods=3)
        plan = adalloc.solve(with_options(data, forecast_error=0.1)).plan
        assert plan.upper_bound == approx(3, rel=2e-3)

    def test_steering_stops_one_waiting_once_another_cannot_keep_up(self):
        bids = (
            firm("early", 1000, "section = sport", periods=[0, 0]),
            firm("patient", 1000, "section = news"),
            bid("spot", "section = news", cpm=40, periods=[0, 0]),
        )
        sections = iter(["sport", "news"] * 1200)
        data = problem(*bids, rows=SECTIONS, periods=2)
        got = steered(data, 1200, features=lambda _: {"section": next(sections)})
        assert sum(got["patient"]) == 1000

    def test_steering_keeps_one_when_traffic_halves_and_prices_soar(self):
        data = problem(firm("f", 1300, cpm=1, pacing="even"), bid("spot", cpm=40), periods=3)
        got = steered(data, 500, market_cpm=lambda random: random.uniform(0, 900))
        assert sum(got["f"]) == 1300


class TestHouseAds:
    def test_they_take_only_what_would_earn_nothing(self):
        bids = bid("house", house=True), bid("penny", cpm=0.001, max_impressions=300)
        assert delivered(*bids) == close({"house": 700, "penny": 300})
        assert delivered(*bids, market_cpm=1e-4) == close({"house": 0, "penny": 300})
        assert by_period(bids[0], rows=PRICED)["house"] == close([1000])

    def test_capped_ones_come_first_and_the_rest_take_turns(self):
        one, other = (bid(id, house=True) for id in "ab")
        found = delivered(one, other, bid("capped", house=True, max_impressions=400))
        assert found == close({"a": 300, "b": 300, "capped": 400})

    def test_they_cost_a_cautious_plan_nothing(self):
        bids = bid("a", cpm=5, max_impressions=1500), bid("b", "section = news", cpm=1, budget=2)
        without, housed = (
            adalloc.solve(
                with_options(problem(*each, rows=SECTIONS, periods=2), forecast_error=0.1)
            )
            for each in (bids, (*bids, bid("house", house=True)))
        )
        assert housed.plan.value >= without.plan.value - 1e-9
        assert sum(by_bid(housed).values()) == close(4000)

    def test_steering_serves_them_where_the_market_pays_nothing(self):
        bids = bid("a", house=True), bid("b", house=True), bid("paid", cpm=2, max_impressions=100)
        prices = iter([0, 1] * 1000)
        got = steered(problem(*bids, market_cpm=0.5), 2000, market_cpm=lambda _: next(prices))
        assert got["paid"] == [100]
        assert 900 <= got["a"][0] + got["b"][0] <= 1000
        assert got["a"] == approx(got["b"], rel=0.15)


class TestDays:
    def test_daily_caps_hold_by_the_local_day_when_clocks_change(self):
        data = problem(
            bid("a", cpm=2, daily_budget=3),
            start="2027-03-27T22:00",
            periods=27,
            step="hour",
            timezone="Europe/London",
        )
        (plan,) = adalloc.solve(data).plan.bids
        got = plan.impressions_by_period
        assert [sum(got[:2]), sum(got[2:25]), sum(got[25:])] == close([1500] * 3)
        assert plan.limited_by == "daily_cap"

    def test_a_week_holds_a_daily_cap_for_each_day_that_the_bid_can_serve(self):
        weekend = bid("a", "weekday in (sat, sun)", cpm=2, daily_impressions=50)
        assert by_period(weekend, step="week")["a"] == close([100])

    @pytest.mark.parametrize(
        ("targeting", "step", "periods"),
        [("hour >= 18", "hour", 48), ("weekday in (sat, sun)", "day", 7), ("geo = CA", "day", 7)],
    )
    def test_even_pacing_counts_only_the_time_with_matching_supply(self, targeting, step, periods):
        rows = [row(1000, geo="US"), row([0] * (periods - 2) + [1000] * 2, geo="CA")]
        paced = bid("a", targeting, cpm=2, guarantee=guarantee(1800), pacing={"headroom": 0})
        got = by_period(paced, rows=rows, step=step, periods=periods)["a"]
        last_day = sum(got[-24:]) if step == "hour" else got[-1]
        assert [sum(got), last_day] == close([1800, 900])

    def test_front_loaded_pacing_is_ahead_at_half_time(self):
        paced = bid("a", cpm=2, max_impressions=400, pacing={"headroom": 0, "front_load": 0.5})
        assert by_period(paced, periods=4)["a"] == close([150, 150, 50, 50])

    def test_front_loading_gives_way_where_the_first_half_is_thin(self):
        paced = bid("a", cpm=2, max_impressions=400, pacing={"headroom": 0, "front_load": 0.5})
        assert by_period(paced, rows=[row(100)], periods=4)["a"] == close([100] * 4)

    def test_a_plan_made_inside_a_day_counts_what_that_day_has_had(self):
        progress = {"period": 3, "delivered": {"a": [400, 300, 0]}}
        found = by_period(
            bid("a", cpm=2, daily_impressions=1000), step="hour", periods=48, progress=progress
        )["a"]
        assert [sum(found[3:24]), sum(found[24:])] == close([300, 1000])

    @pytest.mark.parametrize(("step", "periods"), [("day", 2), ("hour", 48)])
    def test_steering_holds_daily_caps_and_pacing_exactly(self, step, periods):
        bids = (
            bid("capped", cpm=9, daily_impressions=120),
            bid("paced", cpm=8, max_impressions=300, pacing={"headroom": 0}),
        )
        got = steered(problem(*bids, step=step, periods=periods), 2000)
        for id, most in (("capped", 120), ("paced", 150)):
            assert [sum(got[id][: periods // 2]), sum(got[id][periods // 2 :])] == [most] * 2


def test_every_contender_of_a_simulation_keeps_the_ranks():
    bids = (
        bid("spot", "section = sport", cpm=50),
        sponsor("s", 0.5, pays={"fee": 2}),
        firm("f", 400, "section = sport", cpm=1),
        bid("daily", "section = news", cpm=1, daily_impressions=200),
        bid("house", house=True),
    )
    data = problem(*bids, rows=SECTIONS)
    for outcome in simulate(data, adalloc.solve(data).policy).outcomes:
        expected = {"spot": 100, "s": 1000, "f": 400, "daily": 200, "house": 300}
        assert outcome.impressions == close(expected), outcome.name
        assert outcome.value == close(7.6)


def test_the_dispatcher_serves_the_ranks_against_any_market_price():
    bids = sponsor("s", 0.5, cpm=1), firm("f", 500, cpm=1), bid("spot", cpm=50)
    dispatcher = adalloc.Dispatcher(adalloc.solve(problem(*bids)).policy, seed=0)
    won = Counter(dispatcher.decide({}, START, market_cpm=1e4).bid for _ in range(2000))
    assert won == approx({"s": 1000, "f": 1000}, rel=0.08)
