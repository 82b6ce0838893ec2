"""Each `limited_by` is held to account by easing the limit that it names, and solving again."""

import pytest

import adalloc
from tests.engine.plan.easing import eased
from tests.engine.random_problems import every_term, frequency_capped, under_way
from tests.engine.test_market_prices import priced
from tests.problems import bid, bonus, guarantee, problem, row, with_options, with_users

SHOWN_BY_THE_FIGURES = ("budget", "max_impressions", "guarantee_met", "supply", "flight")
"""A random bid often meets another limit at the same count; the cases by hand ease these."""


def cautious(seed):
    return with_options(priced(seed), forecast_error=0.1)


def told_of(data, id="a"):
    return next(each for each in adalloc.solve(data).plan.bids if each.id == id)


def gains(data, told):
    return told_of(eased(data, told), told.id).impressions > told.impressions * 1.0001 + 1e-3


@pytest.mark.parametrize("seed", range(3, 7))
@pytest.mark.parametrize("make", [every_term, under_way, priced, cautious, frequency_capped])
def test_easing_the_named_limit_gives_the_bid_more(make, seed):
    data = make(seed)
    for campaign in data["campaigns"]:
        campaign.pop("constraints", None)  # with these, some books cannot be planned
    for told in adalloc.solve(data).plan.bids:
        if told.limited_by not in SHOWN_BY_THE_FIGURES:
            assert gains(data, told), (told.id, told.explanation)


THIN_DAYS = {"rows": [row([10, 10, 10, 5000, 5000])], "periods": 5}
DEAR_HALF = {"rows": [row(500) | {"market_cpm": cpm} for cpm in (1, 6)]}
TWO_GEOS = {"rows": [row(500, geo="US"), row(500, geo="CA")]}
SPONSOR = bid("sponsor", sponsorship={"share": 0.4, "fee": 1})
MIX = {"features": ["geo"]}


def doubting(*bids, **fields):
    return with_options(problem(*bids, **fields), forecast_error=0.15)


@pytest.mark.parametrize(
    ("data", "limit", "words"),
    [
        (problem(bid("a", cpm=5, budget=1)), "budget", "is spent"),
        (problem(bid("a", cpm=5, max_impressions=9)), "max_impressions", "reaches its cap"),
        (problem(bid("a", cpm=5)), "supply", "gets all"),
        (problem(bid("a", cpm=5, budget=25, pacing="even"), **THIN_DAYS), "pacing", "pacing"),
        (problem(bid("a", cpm=5, daily_impressions=100), **THIN_DAYS), "daily_cap", "daily cap"),
        (problem(bid("a", cpm=3), **DEAR_HALF), "market", "the market pays"),
        (
            problem(bid("a", cpm=3), bid("b", cpm=4), **DEAR_HALF),
            "outbid",
            "worth more to b, or to the market.",
        ),
        (
            problem(bid("a", cpm=3), bid("b", cpm=9, max_impressions=0.1), market_cpm=4),
            "market",
            "the market pays",
        ),
        (
            problem(bid("a", cpm=1, guarantee=guarantee(50), max_impressions=900), bid("b", cpm=2)),
            "guarantee_met",
            "is met",
        ),
        (
            problem(
                bid("a", cpm=3, representative=MIX),
                bid("b", "geo = US", cpm=9, max_impressions=400),
                **TWO_GEOS,
            ),
            "representative",
            "mix",
        ),
        (
            problem(bid("a", cpm=1, representative=MIX), bid("b", cpm=9), **TWO_GEOS),
            "outbid",
            "worth more to b.",
        ),
        (
            with_users(problem(bid("a", cpm=5, frequency_cap=1), bid("b", cpm=2)), {"4": 1}),
            "frequency_cap",
            "each user",
        ),
        (problem(bid("a", bonuses=[bonus(2000, 9)])), "bonus", "at most 1,000"),
        (problem(bid("a", bonuses=[bonus(900, 1)]), market_cpm=2), "bonus", "would cost more"),
        (doubting(bid("a", bonuses=[bonus(500, 9)]), market_cpm=1), "bonus", "last threshold"),
        (doubting(bid("a", bonuses=[bonus(950, 9)]), market_cpm=1), "forecast_error", "the risk"),
        (problem(SPONSOR | {"id": "a"}), "share_of_voice", "its share"),
        (problem(bid("a", cpm=50), SPONSOR), "outbid", "not sponsored, by sponsor"),
        (problem(bid("a", house=True), bid("b", cpm=1, budget=0.5)), "house", "earn nothing"),
        (
            problem(bid("a", cpm=50), bid("b", guarantee={"impressions": 300, "firm": True})),
            "outbid",
            "firm guarantee",
        ),
    ],
)
def test_the_reason_and_its_words_are_true(data, limit, words):
    told = told_of(data)
    assert told.limited_by == limit and words in told.explanation, told.explanation
    assert bool(told.outbid_by) == (limit == "outbid")
    assert gains(data, told)


def test_a_guarantee_that_falls_a_little_short_is_not_said_to_be_met():
    told = told_of(problem(bid("a", guarantee=guarantee(1003))))
    assert told.explanation == "Its guarantee is nearly met."
