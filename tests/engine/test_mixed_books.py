"""Books large enough for the search's shortcuts to matter."""

import numpy as np
import pytest

import adalloc
from tests.engine.contract import Contract
from tests.engine.exact import optimum
from tests.engine.mixed_books import mixed_book, served_by_day
from tests.problems import with_options

QUICK = {"time_limit": 12}


def test_a_mixed_book_reaches_the_exact_optimum():
    data = mixed_book(1, bids=25)
    plan, best = adalloc.solve(data).plan, optimum(Contract(data)).value
    assert 0.999 * best <= plan.value <= best * (1 + 1e-6) <= plan.upper_bound * (1 + 2e-6)


@pytest.mark.parametrize(("seed", "capped"), [(2, 0.3), (3, 1)])
def test_users_who_are_shared_give_what_the_plan_says(seed, capped):
    data = mixed_book(seed, capped=capped)
    result = adalloc.solve(with_options(data, **QUICK))
    served, plan = served_by_day(data, result.policy), result.plan
    off = sum(abs(served[bid.id] - bid.impressions) for bid in plan.bids)
    assert off < 0.025 * sum(bid.impressions for bid in plan.bids)
    assert plan.gap < 0.02
    assert plan.value > plan.highest_price_value


@pytest.mark.parametrize("daily", [4e6, 4e9])
def test_small_guarantees_that_outbid_everyone_are_met(daily):
    data = mixed_book(4, bids=60, days=14, daily=daily)
    promise = {"impressions": 700, "penalty_cpm": 40}
    small = [
        {"id": f"small {n}", "cpm": 25, "targeting": bid["targeting"], "guarantee": promise}
        for n, bid in enumerate(data["bids"][:8])
    ]
    plan = adalloc.solve(data | {"bids": data["bids"] + small}).plan
    assert [bid.impressions for bid in plan.bids[-8:]] == pytest.approx([700] * 8, rel=1e-3)
    assert plan.gap <= 1e-3


@pytest.mark.parametrize("capped", [0, 0.5])
def test_a_book_under_way_has_a_policy_however_soon_time_runs_out(capped):
    data, rng = mixed_book(5, days=20, capped=capped), np.random.default_rng(0)
    past = {bid["id"]: (600 * rng.lognormal(0, 0.3, 10)).round().tolist() for bid in data["bids"]}
    data["progress"] = {"period": 10, "delivered": past}
    plan = adalloc.solve(data, stop=lambda: True).plan
    assert plan.stopped_by == "cancelled"
    assert plan.value > 0.9 * plan.highest_price_value  # which keeps no hard term
    assert "below its bound" in plan.warnings[0]


def test_a_large_book_bends_only_the_terms_that_the_past_broke():
    data = mixed_book(6, days=20)
    paced = [bid for bid in data["bids"] if isinstance(bid.get("pacing"), dict)]
    past = {bid["id"]: [500] * 10 for bid in paced} | {paced[0]["id"]: [50_000] + [500] * 9}
    plan = adalloc.solve(data | {"progress": {"period": 10, "delivered": past}}).plan
    bent = [warning for warning in plan.warnings if "comes as close" in warning]
    assert len(bent) == 1
    assert f"the pacing of bid {paced[0]['id']!r}" in bent[0]
    assert plan.gap < 0.005
