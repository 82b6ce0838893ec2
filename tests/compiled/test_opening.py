"""An opening balance counts once towards a plain problem's goals and caps."""

import pytest

import adalloc
from tests.books import START, tiny_problem

OPENED = {"start": "2027-02-20", "opening_balance": {"as_of": START, "impressions": 2_000}}


def planned(*bids, **more):
    plan = adalloc.solve(tiny_problem(*bids) | more).plan
    return [bid.impressions for bid in plan.bids]


@pytest.mark.parametrize(
    "terms",
    [
        {"cpm": 5, "guarantee": {"impressions": 5_000}},
        {"cpm": 5, "max_impressions": 5_000},
        {"cpm": 5, "budget": 25},
        {"cpc": 1, "ctr": 0.01, "guarantee": {"clicks": 50}},
        {"cpm": 0.5, "bonuses": [{"impressions": 5_000, "payment": 9}]},
    ],
)
def test_only_the_rest_is_planned(terms):
    assert planned({"id": "bank"} | OPENED | terms) == pytest.approx([3_000], rel=1e-3)


def test_what_it_cost_comes_off_the_campaign_s_budget():
    opening = OPENED["opening_balance"] | {"spend": 20}
    bid = {"id": "bank", "campaign": "acme", "cpm": 5, "opening_balance": opening}
    assert planned(bid, campaigns=[{"id": "acme", "budget": 25}]) == pytest.approx([1_000])


def test_a_progress_of_the_same_days_does_not_count_them_twice():
    opening = {"as_of": "2027-03-02", "impressions": 2_000}
    bid = {"id": "bank", "cpm": 5, "max_impressions": 5_000, "opening_balance": opening}
    progress = {"period": 1, "delivered": {"bank": [500]}}
    assert planned(bid, progress=progress) == pytest.approx([3_500])


def test_a_quote_sees_only_what_is_still_owed():
    firm = {"id": "bank", "cpm": 5, "guarantee": {"impressions": 5_000, "firm": True}} | OPENED
    problem = tiny_problem(firm)
    quote = adalloc.quote(problem, adalloc.solve(problem), {"bid": {"id": "new"}})
    assert quote.available == pytest.approx(5_000, rel=1e-3)
