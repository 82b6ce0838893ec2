"""Random small problems, against a MIP that shares no code with the engine.

ADALLOC_TEST_SEEDS=500 runs that many seeds of each kind.
"""

import os
from functools import partial

import pytest

import adalloc
from tests.engine.audit import TOLERANCE, audit, replay, turnover
from tests.engine.contract import Contract
from tests.engine.exact import optimum
from tests.engine.large import DIRECT, LARGE, solve_with
from tests.engine.random_problems import (
    GAP,
    as_sold,
    every_term,
    frequency_capped,
    per_impression,
    under_way,
)
from tests.problems import with_options


def seeds(count):
    return pytest.mark.parametrize("seed", range(int(os.environ.get("ADALLOC_TEST_SEEDS", count))))


def compare(data, reaches_optimum=True, solve=adalloc.solve, **arguments):
    """The audited result; None if the engine and the MIP agree that there is none."""
    contract = Contract(data)
    best, attainable = optimum(contract), optimum(contract, cautious=bool(contract.per_user))
    try:
        result = solve(data, **arguments)
    except adalloc.InfeasibleError:
        assert attainable is None, "a feasible problem was refused"
        return None
    if best is None and "progress" in data:
        assert result.plan.warnings, "a term was given up in silence"
        return result
    assert best is not None, "an infeasible problem was solved"
    audit(contract, result)
    plan, size = result.plan, turnover(result.plan)
    firm = sum(deal.owed for deal in contract.deals if deal.is_firm)
    if firm and reaches_optimum:
        short = contract.firm_shortfall(replay(contract, result.policy))
        assert short <= contract.firm_shortfall(best.delivery) + TOLERANCE * firm, "not firm"
    assert plan.value <= best.value + TOLERANCE * size, "the value is above the optimum"
    if attainable:
        assert plan.upper_bound >= attainable.value - TOLERANCE * size, "the bound is false"
    if reaches_optimum:
        assert plan.value >= best.value - 2 * GAP * size, "the optimum was missed"
        assert plan.upper_bound <= best.value + 2 * GAP * size, "the gap did not close"
    return result


@seeds(25)
def test_per_impression_bids(seed):
    assert compare(per_impression(seed))


@seeds(40)
def test_every_term(seed):
    compare(every_term(seed))


@seeds(25)
def test_every_term_with_progress(seed):
    compare(under_way(seed + 1000))


@seeds(30)
def test_deals_as_they_are_sold(seed):
    compare(as_sold(seed + 6000))


@seeds(15)
def test_deals_as_they_are_sold_with_progress(seed):
    compare(under_way(seed + 7000, as_sold))


@seeds(8)
@pytest.mark.parametrize("thresholds", [LARGE, DIRECT], ids=["descent", "direct"])
@pytest.mark.parametrize("make", [every_term, under_way, as_sold])
def test_the_paths_of_large_problems(make, thresholds, seed):
    compare(make(seed + 8000), solve=partial(solve_with, thresholds))


@seeds(10)
def test_a_single_channel_loses_nothing(seed):
    result = compare(with_options(every_term(seed + 2000), max_channels=1))
    assert result is None or len(result.policy.channels) == 1


@seeds(10)
def test_random_dispatch(seed):
    data = (every_term if seed % 2 else per_impression)(seed + 3000)
    result = compare(with_options(data, dispatch="random"), reaches_optimum=False)
    for channel in result.policy.channels if result else []:
        assert all(len(w.lines) == 1 for entry in channel.periods for w in entry.waterfalls)


@seeds(10)
def test_frequency_caps(seed):
    compare(frequency_capped(seed + 4000), reaches_optimum=False)


@seeds(4)
def test_caps_by_window(seed):
    """A daily cap, spelt by its window, is held to the same audit; a flight's can only cost."""
    data = frequency_capped(seed + 4500)
    best = optimum(Contract(data))
    if best is None:
        return

    def spelt(per):
        bids = [dict(bid) for bid in data["bids"]]
        for bid in bids:
            if "frequency_cap" in bid:
                bid["frequency_caps"] = [{"impressions": bid.pop("frequency_cap"), "per": per}]
        return data | {"bids": bids}

    audit(Contract(data), adalloc.solve(spelt("day")))
    plan = adalloc.solve(with_options(spelt("flight"), time_limit=4)).plan
    assert plan.value <= plan.upper_bound <= best.value + 0.02 * turnover(plan)


@seeds(8)
def test_a_warm_start_from_another_problem_misleads_nothing(seed):
    compare(every_term(seed + 5000), warm_start=adalloc.solve(per_impression(seed)))
