"""Quotes of sponsorships and house ads, and beside them."""

from pytest import approx

import adalloc
from tests.engine.audit import close
from tests.engine.terms.test_deals import SECTIONS, firm, sponsor
from tests.problems import bid, problem


def test_a_sponsorships_quote_prices_the_share_and_says_what_guarantees_leave():
    bids = firm("f", 600, "section = sport", cpm=1), bid("spot", "section = news", cpm=4)
    data = problem(*bids, rows=SECTIONS, market_cpm=0.5)
    asked = {"bid": sponsor("s", 0.25, pays={"fee": 3})}
    quote = adalloc.quote(data, adalloc.solve(data), asked)
    assert [quote.matching, quote.impressions, quote.from_market] == close([2000, 500, 250])
    assert [quote.cost, quote.gain] == close([1.125, 1.875])
    assert quote.available == approx(800, rel=1e-3)
    assert [(each.bid, each.impressions) for each in quote.displaced] == [("spot", close(250))]


def test_a_quote_for_another_bid_leaves_a_sponsorship_alone():
    data = problem(sponsor("s", 0.7, cpm=1), bid("spot", cpm=2))
    quote = adalloc.quote(data, adalloc.solve(data), {"bid": bid("new")})
    assert [quote.matching, quote.available, quote.min_cpm] == close([1000, 300, 2])


def test_a_quote_takes_nothing_from_a_firm_guarantee():
    data = problem(firm("f", 600, cpm=1), bid("spot", cpm=3))
    quote = adalloc.quote(data, adalloc.solve(data), {"bid": bid("new"), "impressions": 900})
    assert [quote.impressions, quote.min_cpm] == close([400, 3])


def test_a_house_ads_quote_gives_what_is_left_for_nothing():
    data = problem(bid("paid", cpm=2, max_impressions=300))
    quote = adalloc.quote(data, adalloc.solve(data), {"bid": bid("new", house=True)})
    assert [quote.available, quote.cost] == close([700, 0])


def test_a_quote_keeps_to_a_daily_budget():
    data = problem(bid("spot", cpm=1), periods=2)
    asked = {"bid": bid("new", cpm=4, daily_budget=1), "impressions": 900}
    assert adalloc.quote(data, adalloc.solve(data), asked).impressions == close(500)
