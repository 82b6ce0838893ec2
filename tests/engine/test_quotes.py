"""Quotes, by hand and against solving again with the bid."""

import random

import pytest
from pytest import approx

import adalloc
from tests.engine.audit import audited, close, turnover
from tests.engine.contract import Contract
from tests.engine.exact import optimum
from tests.engine.random_problems import every_term, per_impression
from tests.problems import bid, guarantee, problem, row, warns, with_options

BOOKED = problem(
    bid("promised", "geo = US", cpm=2, guarantee=guarantee(600, penalty_cpm=8)),
    bid("spot", "geo = US", cpm=3, max_impressions=300),
    rows=[row(800, geo="US", device="phone"), row(200, geo="US", device="tv"), row(500, geo="CA")],
    market_cpm=1,
)


@pytest.fixture(scope="module")
def ask():
    result = audited(BOOKED)

    def ask(targeting="geo = US", impressions=None, **terms):
        request = {"bid": bid("new", targeting, **terms), "impressions": impressions}
        return adalloc.quote(with_options(BOOKED, gap=1e-6), result, request)

    return ask


def test_what_is_available_hurts_no_guarantee(ask):
    quote = ask()
    assert (quote.matching, quote.available, quote.impressions) == close((1000, 400, 400))
    assert quote.gain is None


def test_a_guarantee_moves_aside_where_it_can(ask):
    quote = ask("device = tv")
    assert (quote.matching, quote.available) == close((200, 200))


@pytest.mark.parametrize(
    ("impressions", "cost", "displaced"),
    [(100, 0.1, {}), (300, 0.7, {"spot": 200}), (500, 2, {"spot": 300, "promised": 100})],
)
def test_the_cheapest_impressions_are_displaced_first(ask, impressions, cost, displaced):
    quote = ask(impressions=impressions, cpm=5)
    assert {each.bid: each.impressions for each in quote.displaced} == close(displaced)
    assert (quote.cost, quote.min_cpm) == close((cost, 1000 * cost / impressions))
    assert (quote.gain, quote.from_market) == close((impressions * 0.005 - cost, 100))


def test_the_bids_own_guarantee_is_the_amount_priced(ask):
    assert ask(guarantee=guarantee(250)).impressions == close(250)


def test_asking_for_more_than_matches_prices_what_there_is(ask):
    quote = ask("geo = CA", impressions=9000)
    assert (quote.impressions, quote.min_cpm) == close((500, 1))
    assert quote.warnings


def test_a_bid_that_matches_nothing_has_no_price(ask):
    quote = ask("geo = FR", impressions=10)
    assert (quote.matching, quote.available, quote.min_cpm) == (0, 0, None)


def test_a_fault_points_into_the_request(ask):
    with pytest.raises(adalloc.InvalidInputError, match=r"^/bid/targeting.*did you mean 'geo'"):
        ask("goe = US")


@pytest.mark.parametrize("seed", range(10))
def test_the_cost_is_what_solving_again_with_the_bid_loses(seed):
    data = with_options((every_term if seed % 2 else per_impression)(seed), gap=1e-6)
    for campaign in data["campaigns"]:
        campaign.pop("constraints", None)
    rng = random.Random(seed)
    new = bid("new", rng.choice([None, "geo = US", "age < 30 or interest = golf"]))
    contract = Contract(data | {"bids": [*data["bids"], new]})
    matching = contract.mass @ contract.deals[-1].matches
    wanted = matching * rng.uniform(0.1, 0.8)
    result = adalloc.solve(data)
    quote = adalloc.quote(data, result, {"bid": new, "impressions": wanted})
    booking = {"id": "booking", "constraints": [{"sum": [{"bid": "new"}], "min": wanted}]}
    booked = optimum(Contract(contract.data | {"campaigns": [*data["campaigns"], booking]}))
    assert (quote.matching, quote.impressions) == close((matching, wanted))
    assert quote.cost == approx(result.plan.value - booked.value, abs=2e-3 * turnover(result.plan))


def test_no_dust_is_taken_from_anyone(ask):
    quote = ask(impressions=100.3)
    assert quote.displaced == []
    quote = adalloc.quote(*_sold_out(), {"bid": bid("new"), "impressions": 300})
    assert quote.from_market == 0 and [each.bid for each in quote.displaced] == ["spot"]


def _sold_out():
    data = problem(bid("spot", cpm=3, max_impressions=999.9), market_cpm=1)
    return data, adalloc.solve(data)


@pytest.mark.parametrize("error", [0, 0.1])
def test_a_past_that_broke_a_pacing_term_leaves_the_rest_on_offer(error):
    data = problem(
        bid("lumpy", "geo = US", cpm=3, max_impressions=900, pacing={"max_share": 0.3}),
        bid("done", "geo = CA", cpm=3, guarantee=guarantee(100)),
        rows=[row(1000, geo="US"), row(1000, geo="CA")],
        periods=4,
        market_cpm=1,
        progress={"period": 1, "at": "2027-03-02T12:00", "delivered": {"lumpy": [600]}},
        options={"forecast_error": error},
    )
    result = adalloc.solve(data)
    assert warns(result.plan.warnings, "already delivered breaks")
    quote = adalloc.quote(data, result, {"bid": bid("new"), "impressions": 1000})
    assert (quote.matching, quote.available) == approx((5000, 4600), rel=0.01)
    assert quote.min_cpm == close(1)


def test_a_firm_guarantee_is_never_displaced():
    data = problem(bid("firm", guarantee={"impressions": 700, "firm": True}), market_cpm=1)
    quote = adalloc.quote(data, adalloc.solve(data), {"bid": bid("new"), "impressions": 900})
    assert (quote.impressions, quote.min_cpm, quote.displaced) == (close(300), close(1), [])


def _mid_size(has_prices):
    """Too large for the simplex method, so that its quotes come from prices and estimates."""
    rng, days = random.Random(1), 10
    rows = [
        row([rng.randint(500, 1500) for _ in range(days)], site=site, device=device)
        | ({"market_cpm": rng.choice([0.5, 1, 2])} if has_prices else {})
        for site in range(12)
        for device in ("phone", "tv")
    ]
    bids = [
        bid(
            f"b{number}",
            {"feature": "site", "in": rng.sample(range(12), 3)},
            cpm=round(rng.uniform(1, 6), 2),
            max_impressions=rng.randint(3000, 15000),
            pacing="even",
        )
        for number in range(30)
    ]
    return problem(*bids, rows=rows, periods=days, market_cpm=0.5, options={"gap": 1e-7})


@pytest.mark.parametrize("has_prices", [False, True])
def test_small_and_large_quotes_on_a_larger_book_match_solving_again(has_prices):
    data, new = _mid_size(has_prices), bid("new", "site in (0, 1, 2)")
    result = adalloc.solve(data)
    for wanted in (200, 30_000):
        quote = adalloc.quote(data, result, {"bid": new, "impressions": wanted})
        booked = new | {"cpm": 0, "guarantee": guarantee(wanted, 100)}
        again = adalloc.solve(data | {"bids": [*data["bids"], booked]}, warm_start=result)
        assert quote.cost == approx(result.plan.value - again.plan.value, rel=0.05)
        lost = sum(each.impressions for each in quote.displaced)
        assert lost + quote.from_market == approx(wanted, rel=0.02)


@pytest.mark.parametrize("terms", [{}, {"sponsorship": {"share": 0.5}}])
def test_a_vanishing_number_of_impressions_costs_nothing(terms):
    asked = {"impressions": 2.225e-311, "bid": {"id": "new"} | terms}
    quote = adalloc.quote(BOOKED, adalloc.solve(BOOKED), asked)
    assert (quote.impressions, quote.cost) == (0, 0)
