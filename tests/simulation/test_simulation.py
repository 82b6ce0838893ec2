import pytest

from adalloc import InvalidInputError
from adalloc.engine.replay.flow import replay
from adalloc.simulation.comparison import simulate
from adalloc.simulation.high_water_mark import high_water_mark
from tests.serving.policies import book_and_rows, in_order, policy_of, problem_of

ROWS = [({"geo": "US"}, 1000), ({"geo": "DE"}, 1000)]


def guaranteed(name, impressions, penalty=0, **terms):
    return {"id": name, "guarantee": {"impressions": impressions, "penalty_cpm": penalty}} | terms


def outcomes(problem, policy=None):
    policy = policy or policy_of([], [], periods=problem["horizon"]["periods"])
    return {outcome.name: outcome for outcome in simulate(problem, policy).outcomes}


def test_the_auction_counts_penalties_and_leaves_cheap_bids_to_the_market():
    bids = [{"id": "cheap", "cpm": 0.5}, {"id": "dear", "cpm": 3}, guaranteed("owed", 9, 2, cpm=2)]
    found = outcomes(problem_of(bids, ROWS, market_cpm=1))["highest_price_first"]
    assert found.impressions == pytest.approx({"owed": 9, "dear": 1991, "cheap": 0})


def test_high_water_mark_serves_the_scarcest_first_at_rates_that_meet_the_goals():
    bids = [
        guaranteed("broad", 700),
        guaranteed("narrow", 600, targeting="geo = US"),
        {"id": "spot", "cpm": 9},
    ]
    book, rows = book_and_rows(problem_of(bids, ROWS))
    policy = high_water_mark(book, rows)
    (waterfall,) = policy.channels[0].periods[0].waterfalls
    assert waterfall.lines == [1, 0, 2]
    assert waterfall.rates == pytest.approx([0.6, 0.5, 1])
    assert replay(policy, book, rows, stop_at_caps=False)[:, 0] == pytest.approx([700, 600, 700])


@pytest.mark.parametrize("terms", [{"pacing": "even"}, {"frequency_cap": 1}, {"periods": [0, 0]}])
def test_high_water_mark_allows_for_what_holds_a_bid_back(terms):
    bids = [guaranteed("a", 500, **terms), {"id": "spot", "cpm": 9}]
    problem = problem_of(bids, [({}, [1000, 4000])], periods=2, users={1: 1, 10: 1})
    assert outcomes(problem)["high_water_mark"].impressions["a"] == pytest.approx(500, rel=0.005)


def test_each_contender_is_valued_on_the_same_traffic():
    bids = [
        {"id": "broad", "cpm": 3000, "max_impressions": 1000},
        guaranteed("us", 1000, 500, cpm=2000, targeting="geo = US"),
    ]
    lines = [{"bid": "us", "targeting": {"feature": "geo", "in": ["US"]}}, "broad"]
    found = outcomes(problem_of(bids, ROWS, market_cpm=100), policy_of(lines, in_order(0, 1)))
    assert found["policy"].value == pytest.approx(5000)
    assert found["high_water_mark"].value == pytest.approx(5000)
    assert found["highest_price_first"].value == pytest.approx(3000 + 1000 - 250 + 50)
    assert found["highest_price_first"].shortfall == pytest.approx(500)


@pytest.mark.parametrize(("threshold", "value"), [(500, 5500), (5000, 1000)])
def test_baselines_chase_a_bonus_only_where_that_pays(threshold, value):
    bonuses = [{"impressions": threshold, "payment": 10 * threshold}]
    bids = [{"id": "a", "bonuses": bonuses, "max_impressions": threshold}, {"id": "b", "cpm": 1000}]
    found = outcomes(problem_of(bids))
    assert found["high_water_mark"].value == pytest.approx(value)
    assert found["highest_price_first"].value == pytest.approx(value)


@pytest.mark.parametrize(
    ("campaign", "pacing", "named"),
    [
        ({"ratios": [{"bid": "a", "to": "b", "max": 1}]}, None, "ratio of 'a' to 'b'"),
        ({"constraints": [{"sum": [{"bid": "b"}], "min": 900}]}, None, "constraint 0 of campaign"),
        ({}, {"max_share": 0.5}, "pacing of bid 'a'"),
    ],
)
def test_a_broken_hard_term_is_named(campaign, pacing, named):
    bids = [
        {"id": "a", "campaign": "x", "cpm": 2, "pacing": pacing, "max_impressions": 1500},
        {"id": "b", "campaign": "x", "cpm": 1},
    ]
    problem = problem_of(bids, periods=2, campaigns=[{"id": "x"} | campaign])
    found = outcomes(problem, policy_of("ab", in_order(0, 1, rates=[0.5, 1]), periods=2))
    assert found["policy"].broken_terms == []
    (broken,) = found["highest_price_first"].broken_terms
    assert named in broken


def test_each_contender_gets_the_best_variables_that_its_delivery_allows():
    campaign = {
        "id": "x",
        "variables": [{"id": "reached", "value": 70}],
        "constraints": [
            {"sum": [{"bid": "a"}, {"variable": "reached", "coefficient": -800}], "min": 0}
        ],
    }
    problem = problem_of([{"id": "a", "campaign": "x", "cpm": 1}], campaigns=[campaign])
    found = outcomes(problem, policy_of("a", in_order(0, rates=[0.5])))
    assert found["policy"].earnings.variables == 0
    assert found["highest_price_first"].earnings.variables == pytest.approx(70)


@pytest.mark.parametrize(("bids", "rows"), [([], ROWS), ([guaranteed("a", 5)], [])])
def test_no_bids_or_no_supply(bids, rows):
    found = outcomes(problem_of(bids, rows, market_cpm=1))
    assert [outcome.value for outcome in found.values()] == [len(rows)] * 3


def test_a_policy_for_other_dates_is_refused():
    problem = problem_of([]) | {"horizon": {"start": "2027-04-01", "periods": 1}}
    with pytest.raises(InvalidInputError, match="the problem that it was planned for"):
        simulate(problem, policy_of([], []))
