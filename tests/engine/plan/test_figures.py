"""A plan's figures, reasons and warnings agree with each other and with what is served."""

import csv
import io
import itertools
from collections import Counter

import pytest
from pytest import approx

import adalloc
from adalloc.files import channels_csv, example
from tests.engine.audit import by_bid
from tests.problems import bid, guarantee, problem, row, warns, with_options, with_users

UNDER_WAY = problem(
    bid("a", cpm=3, budget=6),
    bid("b", cpm=2),
    periods=4,
    progress={"period": 1, "at": "2027-03-02T06:00", "delivered": {"a": [400, 100]}},
)


def test_a_cautious_plan_with_no_bids_sells_all_to_the_market():
    assert adalloc.solve(
        with_options(problem(market_cpm=2), forecast_error=0.1)
    ).plan.value == approx(2)


@pytest.mark.parametrize("data", [example(), UNDER_WAY], ids=["example", "under way"])
def test_the_channels_export_adds_up_to_the_plan(data):
    result, totals = adalloc.solve(data), Counter()
    for line in csv.DictReader(io.StringIO(channels_csv(result.channels))):
        totals[line["bid"]] += float(line["impressions"])
    assert {id: totals[id] for id in by_bid(result)} == approx(by_bid(result), rel=1e-6, abs=1e-3)


def test_a_bound_that_was_cut_short_is_not_blamed_on_caution():
    data, polls = with_options(example(), forecast_error=0.1), itertools.count()
    plan = adalloc.solve(data, stop=lambda: next(polls) > 30).plan
    assert plan.gap - plan.search_gap > 0.02
    assert warns(plan.warnings, "Cancelled before its bound was finished")
    assert not warns(plan.warnings, "without caution")


@pytest.mark.parametrize("counts", [None, "reports", "decisions"])
def test_a_policy_catches_unforeseen_traffic_however_it_is_counted(counts):
    data = problem(
        bid("a", "geo = US", cpm=5),
        bid("b", "geo = US or dev = tv", cpm=3),
        bid("c", "geo = CA", cpm=2),
        rows=[row(1000, geo="US", dev="pc"), row(1000, geo="CA", dev="pc")],
    )
    policy = adalloc.solve(with_options(data, counts=counts)).policy
    unforeseen = {"geo": "FR", "dev": "tv"}
    assert adalloc.Dispatcher(policy).decide(unforeseen, policy.period_starts[0]).bid == "b"


def test_oversold_sponsorships_are_short_of_their_shares():
    sold = (bid(id, sponsorship={"share": 0.7, "fee": 10}) for id in "ab")
    for told in adalloc.solve(problem(*sold)).plan.bids:
        assert (told.goal, told.impressions, told.shortfall, told.cpm) == approx(
            (700, 500, 200, 20)
        )
        assert told.short


@pytest.mark.parametrize(("cap", "limit"), [(50, "share_of_voice"), (1, "frequency_cap")])
def test_an_oversold_sponsorships_frequency_cap_is_blamed_only_if_it_binds(cap, limit):
    sold = {"sponsorship": {"share": 0.7, "fee": 10}}
    data = with_users(problem(bid("a", frequency_cap=cap, **sold), bid("b", **sold)), {"2": 1})
    told = adalloc.solve(data).plan.bids[0]
    assert told.limited_by == limit
    assert told.shortfall == approx(200 * (cap == 50))


def test_supply_is_not_blamed_for_what_a_daily_cap_withholds():
    capped = bid("a", cpm=5, max_impressions=10_000_000, daily_impressions=1000)
    told = adalloc.solve(problem(capped, rows=[row(200_000)], periods=4)).plan.bids[0]
    assert (told.limited_by, told.impressions) == ("daily_cap", approx(4000))


def test_pacing_is_not_blamed_for_what_supply_lacks():
    paced = bid("a", cpm=5, guarantee=guarantee(10_000), pacing="even")
    told = adalloc.solve(problem(paced, rows=[row([100, 100, 100, 3050])], periods=4)).plan.bids[0]
    assert (told.limited_by, told.impressions) == ("supply", approx(3300))


@pytest.mark.parametrize("counts", [None, "reports", "decisions"])
@pytest.mark.parametrize("tie", [{}, {"pacing": {"max_share": 0.2}}], ids=["free", "tied"])
def test_a_firm_guarantee_draws_first_on_a_shared_budget(counts, tie):
    promise = {"impressions": 4000, "firm": True}
    data = problem(
        bid("firm", "geo = US", cpm=5, campaign="c", guarantee=promise, periods=[7, 13]),
        bid("plain", "geo = CA", cpm=8, campaign="c", **tie),
        rows=[row(600, geo="US"), row(900, geo="CA")],
        periods=14,
        campaigns=[{"id": "c", "budget": 30}],
    )
    result = adalloc.solve(with_options(data, forecast_error=0.15, counts=counts))
    assert by_bid(result) == approx({"firm": 4000, "plain": 1250}, rel=1e-3)
    if counts == "decisions":
        steerer = adalloc.Steerer(result.policy, seed=0)
        won = Counter(steerer.decide({"geo": "CA"}, "2027-03-07T23:00").bid for _ in range(3000))
        assert won["plain"] <= 1250


def test_a_hard_term_comes_before_a_firm_guarantees_reserve():
    promise, least = {"impressions": 4000, "firm": True}, {"sum": [{"bid": "plain"}], "min": 1400}
    data = problem(
        bid("firm", "geo = US", cpm=5, campaign="c", guarantee=promise, periods=[7, 13]),
        bid("plain", "geo = CA", cpm=8, campaign="c"),
        rows=[row(600, geo="US"), row(900, geo="CA")],
        periods=14,
        campaigns=[{"id": "c", "budget": 30, "constraints": [least]}],
    )
    assert by_bid(adalloc.solve(with_options(data, forecast_error=0.15)))["plain"] >= 1399.9


def test_an_ample_budget_lets_a_bid_with_no_plan_backfill():
    promise = {"impressions": 4000, "firm": True}
    data = problem(
        bid("firm", "geo = US", cpm=5, campaign="c", guarantee=promise),
        bid("outbid", "geo = CA", cpm=2, campaign="c"),
        bid("rest", "geo = US", cpm=2, campaign="c"),
        bid("dear", "geo = CA", cpm=8, max_impressions=20_000),
        rows=[row(600, geo="US"), row(900, geo="CA")],
        periods=14,
        campaigns=[{"id": "c", "budget": 3000}],
    )
    stops = adalloc.solve(with_options(data, forecast_error=0.15)).policy.stops
    assert stops["outbid"] > 14 * 900
    assert 0.002 * (stops["outbid"] + stops["rest"]) == approx(3000 - 20)


@pytest.mark.parametrize(
    "cap", [{"frequency_cap": 1}, {"frequency_caps": [{"impressions": 1, "per": "week"}]}]
)
def test_the_bound_holds_where_a_sponsor_leaves_a_capped_bid_more_users(cap):
    """The sponsored users have so few impressions left that the cap refuses hardly any."""
    sponsor = bid("sponsor", "geo = US", sponsorship={"share": 0.9, "fee": 0.1})
    bids = bid("us", "geo = US", cpm=90, **cap), bid("ca", "geo = CA", cpm=1, **cap)
    rows = [row(10_000, geo="US"), row(10_000, geo="CA")]
    plan = adalloc.solve(with_users(problem(sponsor, *bids, rows=rows), {"6": 1})).plan
    best = 0.1 + 10_000 / 6 * ((1 - 0.9**6) * 0.09 + 0.001)
    assert best <= plan.upper_bound <= 1.35 * best


def test_an_unknown_field_is_told_the_fields_of_its_own_object():
    with pytest.raises(adalloc.InvalidInputError, match="did you mean 'budget'"):
        adalloc.solve(problem(campaigns=[{"id": "c", "daily_budget": 1}]))
    with pytest.raises(adalloc.InvalidInputError, match=r"unknown field$"):
        adalloc.solve(problem(campaigns=[{"id": "c", "frequency_cap": 1}]))
