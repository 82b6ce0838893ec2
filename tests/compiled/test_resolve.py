import numpy as np
import pytest
from pytest import approx

from adalloc.compiled import resolve, value_of
from adalloc.schema import parse_problem
from tests.problems import bid, bonus, fault, guarantee, problem, warns


def book_of(*bids, periods=10, **fields):
    return resolve(parse_problem(problem(*bids, periods=periods, **fields)))


@pytest.mark.parametrize(
    ("flight", "periods", "warning"),
    [
        ({}, (0, 9), None),
        ({"periods": [2, 4]}, (2, 4), None),
        ({"start": "2027-03-03", "end": "2027-03-05"}, (2, 4), None),
        ({"start": "2027-03-03", "end": "2027-03-03"}, (2, 2), None),
        ({"start": "2027-02-01", "end": "2027-03-05T23:59"}, (0, 4), None),
        ({"end": "2027-03-05T23:59:59"}, (0, 4), None),
        ({"end": "2027-03-05T00:00"}, (0, 3), None),
        ({"start": "2027-03-03T09:00", "end": "2027-03-06T18:00"}, (3, 4), "narrowed"),
        ({"start": "2027-03-03T00:00-05:00"}, (3, 9), "narrowed"),
        ({"end": "2027-02-28"}, None, "ended before"),
        ({"start": "2027-03-11"}, None, "starts after"),
        ({"periods": [10, 12]}, None, "starts after"),
    ],
)
def test_a_flight_becomes_whole_periods(flight, periods, warning):
    book = book_of(bid("a", cpm=1, **flight))
    flown = list(range(periods[0], periods[1] + 1)) if periods else []
    assert np.flatnonzero(book.in_flight[0]).tolist() == flown
    assert warns(book.warnings, "'a'", warning) if warning else not book.warnings


@pytest.mark.parametrize(
    ("step", "flight", "complaint"),
    [
        ("day", {"start": "2027-03-05", "end": "2027-03-03"}, "before it starts"),
        ("day", {"start": "2027-03-05T09:00", "end": "2027-03-05T17:00"}, '"hour"'),
        ("week", {"start": "2027-03-03", "end": "2027-03-09"}, '"day"'),
    ],
)
def test_a_flight_with_no_whole_period_is_an_error(step, flight, complaint):
    found = fault(problem(bid("a", cpm=1, **flight), periods=10, step=step))
    assert (found.pointer, found.bid) == ("/bids/0/end", "a")
    assert complaint in found.message


@pytest.mark.parametrize(("day", "hours"), [("2027-03-14", 23), ("2027-11-07", 25)])
def test_a_flight_covers_the_whole_day_on_which_clocks_change(day, hours):
    flight = bid("a", cpm=1, start=day, end=day)
    book = book_of(flight, start=day, periods=48, step="hour", timezone="America/New_York")
    assert (book.first[0], book.last[0]) == (0, hours - 1)


@pytest.mark.parametrize(
    ("terms", "cap"),
    [
        ({"cpm": 2}, np.inf),
        ({"cpm": 2, "budget": 1}, 500),
        ({"cpm": 2, "budget": 0}, 0),
        ({"cpc": 0.5, "ctr": 0.01, "budget": 1}, 200),
        ({"cpa": 20, "conversion_rate": 0.0005, "budget": 1, "max_impressions": 70}, 70),
        ({"guarantee": guarantee(300)}, 300),
        ({"guarantee": guarantee(300), "max_impressions": 400}, 400),
        ({"bonuses": [bonus(10, 50)], "budget": 1}, np.inf),
    ],
)
def test_the_cap_is_the_tightest_limit(terms, cap):
    assert book_of(bid("a", **terms)).cap[0] == approx(cap)


@pytest.mark.parametrize(
    "flight", [{"periods": [5, 24]}, {"start": "2027-03-06", "end": "2027-03-25"}]
)
def test_a_flight_past_the_horizon_is_prorated(flight):
    book = book_of(bid("a", cpm=1, budget=0.6, guarantee=guarantee(1000), **flight))
    assert (book.owed[0], book.cap[0]) == approx((250, 150))
    assert warns(book.warnings, "'a'", "25.0%")


def test_only_what_remains_is_prorated():
    progress = {"period": 5, "delivered": {"a": 400}}
    book = book_of(bid("a", guarantee=guarantee(1000), periods=[0, 19]), progress=progress)
    assert book.owed[0] == approx(400 + 600 * 5 / 15)


def test_a_flight_that_began_earlier_is_not_prorated():
    assert book_of(bid("a", guarantee=guarantee(1000), start="2027-02-01")).owed[0] == 1000


@pytest.mark.parametrize(
    ("terms", "most"),
    [
        ({"pacing": "even", "budget": 1}, 120),
        ({"pacing": {"headroom": 0}, "max_impressions": 900, "guarantee": guarantee(500)}, 50),
        ({"pacing": {"headroom": 1}, "max_impressions": 1000, "periods": [2, 5]}, 500),
        ({"pacing": "even", "max_impressions": 1000, "periods": [0, 19]}, 60),
    ],
)
def test_pacing_spreads_the_goal_over_the_flight(terms, most):
    assert book_of(bid("a", cpm=1, **terms)).period_cap[0] == approx(most)


def test_progress_comes_by_period_or_as_a_total():
    progress = {"period": 3, "delivered": {"a": [5, 7], "b": 60}}
    book = book_of(bid("a", cpm=1), bid("b", cpm=1, max_impressions=50), progress=progress)
    assert book.past[0, :3].tolist() == [5, 7, 0]
    assert book.past[1].sum() == approx(60)
    assert book.counted_past == approx([12, 50])
    assert not book.open[:, :3].any()


def test_value_is_prices_and_bonuses_less_penalties_plus_the_market():
    book = book_of(
        bid("tiers", cpm=2, bonuses=[bonus(100, 5), bonus(200, 7), bonus(201, 11)]),
        bid("short", guarantee=guarantee(400, penalty_cpm=10)),
        periods=1,
        market_cpm=1,
    )
    valued = value_of(book, np.array([[200.0], [300.0]]), np.array([1000.0]))
    assert valued.value == approx(0.4 + 12 - 1 + 0.5)
    assert valued.shortfall.tolist() == [0, 100]


def test_impressions_past_a_campaigns_budget_count_toward_nothing():
    book = book_of(
        bid("a", cpm=10, campaign="c", bonuses=[bonus(150, 99)]),
        periods=2,
        campaigns=[{"id": "c", "budget": 1}],
        market_cpm=1,
    )
    valued = value_of(book, np.array([[80.0, 80.0]]), np.array([80.0, 80.0]))
    assert valued.counted[0] == approx([80, 20])
    assert valued.value == approx(1)
