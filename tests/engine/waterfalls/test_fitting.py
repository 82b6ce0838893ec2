"""What each way to a short policy is for, on books small enough to audit."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import adalloc
from adalloc.engine import optimiser
from adalloc.engine.parameters import LIMITS, SEARCH, Thresholds
from adalloc.engine.policy.rates import shortened
from adalloc.engine.solving import Run
from adalloc.engine.waterfalls import generation
from adalloc.engine.waterfalls.highs import Solver
from adalloc.engine.waterfalls.master import PrimalRecovery
from adalloc.schema import parse_problem
from benchmarks.instances import keyword_auction, publisher
from tests.engine.audit import audit
from tests.engine.contract import Contract
from tests.engine.exact import optimum
from tests.engine.large import LARGE, solve_with
from tests.problems import bonus, problem, with_options

UNFOLDED = replace(LARGE, long_mixture=10**9)


def entries(policy):
    periods = (period for channel in policy.channels for period in channel.periods)
    return sum(len(each.lines) for period in periods for each in period.waterfalls)


def with_exacting_terms(data):
    for bid in data["bids"][::7]:
        if goal := bid.get("guarantee", {}).get("impressions"):
            bid["bonuses"] = [{"impressions": goal / 2, "payment": goal / 100}]
    first, second = (bid["id"] for bid in data["bids"][1:3])
    for bid in data["bids"][1:3]:
        bid["campaign"] = "pair"
    data["campaigns"] = [{"id": "pair", "ratios": [{"bid": first, "to": second, "min": 0.5}]}]
    return data


@pytest.mark.parametrize("terms", [dict, with_exacting_terms])
def test_a_folded_policy_is_shorter_and_earns_as_much(terms, monkeypatch):
    monkeypatch.setattr(Thresholds, "long_mixture", 0)  # The audit then meets short rates too.
    data = with_options(terms(publisher(90, rows=400, periods=3, seed=1)), max_channels=8)
    for bid in data["bids"]:
        bid["pacing"] = "even"
    mixed, folded = (
        solve_with(UNFOLDED, data),
        solve_with(replace(LARGE, long_mixture=2_000), data),
    )
    audit(Contract(data), folded)
    # Rounding decides which few of the pools keep their mixtures.
    assert entries(folded.policy) < entries(mixed.policy) * 2 / 3
    assert folded.plan.value == approx(mixed.plan.value, rel=2e-5)
    for short, long in zip(folded.plan.bids, mixed.plan.bids, strict=True):
        assert short.impressions == approx(long.impressions, rel=5e-3, abs=1e-3), short.id


def rounds(plan):
    return next(stage.rounds for stage in plan.stages if stage.name == "waterfalls")


def test_a_vertex_is_a_shorter_policy_that_meets_more_guarantees():
    data = publisher(120, rows=300, periods=5, seed=1)
    for bid in data["bids"]:
        bid["pacing"] = "even"
    mixed, vertex = solve_with(UNFOLDED, data), adalloc.solve(data)
    assert entries(vertex.policy) < entries(mixed.policy)
    assert vertex.plan.value >= mixed.plan.value * (1 - 1e-6)
    assert sum(bid.short for bid in vertex.plan.bids) < sum(bid.short for bid in mixed.plan.bids)


def test_a_crowd_of_small_bids_is_solved_from_its_clearing_price_in_a_few_rounds():
    data = publisher(1500, rows=60, periods=1, seed=2)
    result = solve_with(LARGE, data)
    audit(Contract(data), result)
    assert result.plan.gap <= 1e-3
    assert rounds(result.plan) <= 24


def test_guesses_end_a_search_sooner_within_the_same_bounds(monkeypatch):
    data = with_options(publisher(300, rows=30, periods=1, seed=2), max_channels=2)
    guessed = solve_with(LARGE, data)
    monkeypatch.setattr(generation, "SEARCH", replace(SEARCH, guesses=0))
    plain = solve_with(UNFOLDED, data).plan
    audit(Contract(data), guessed)
    assert rounds(guessed.plan) < rounds(plain)
    assert guessed.plan.gap <= 1e-3
    assert guessed.plan.upper_bound >= optimum(Contract(data)).value * (1 - 1e-9)
    assert guessed.plan.value <= plain.upper_bound


def test_new_columns_improve_a_vertex_that_topping_up_cannot(monkeypatch):
    data = with_exacting_terms(publisher(90, rows=400, periods=3, seed=2))
    data = with_options(data, gap=0.01, max_channels=2)
    for bid in data["bids"]:
        bid["pacing"] = "even"
    monkeypatch.setattr(optimiser, "top_up", lambda *_: None)
    served = adalloc.solve(data)
    monkeypatch.setattr(optimiser, "LIMITS", replace(LIMITS, many_passes=0))
    stuck = adalloc.solve(data).plan
    audit(Contract(data), served)
    assert served.plan.value > stuck.value * (1 + 1e-7)


@pytest.mark.parametrize(("share", "value"), [(1, 6), (0.5, 0.5)])
def test_a_mixture_is_recovered_where_the_integer_solver_gives_up(monkeypatch, share, value):
    data = parse_problem(problem({"id": "a", "cpm": 1, "bonuses": [bonus(800, 5)]}))
    model = Run(data).read_supply(None, None).build_model([None])
    solve = Solver.solve

    def give_up(solver, *args, **options):
        answer = solve(solver, *args, **options)
        return SimpleNamespace(z=None) if solver.is_integer else answer

    monkeypatch.setattr(Solver, "solve", give_up)
    columns = model.inventory.best(np.ones(model.program.demands))
    found = PrimalRecovery(model.program, integer=True)(columns, np.full(len(columns), share))
    assert found.value == approx(value)


def test_a_minute_delivery_costs_no_bonus(monkeypatch):
    """The relaxation spends the budget on a bonus that is out of reach, and so wins neither."""
    bids = [
        {"id": id, "cpm": 1, "campaign": "c", "bonuses": [bonus(need, pay)]}
        for id, need, pay in (("large", 800, 9), ("small", 700, 7))
    ]
    budget = [{"id": "c", "budget": 0.75}]
    data = parse_problem(problem(*bids, {"id": "minute", "cpm": 1}, campaigns=budget))
    model = Run(data).read_supply(None, None).build_model([None])
    solve = PrimalRecovery._solve_within

    def trip_on_minute_bounds(recovery, most):
        trips = recovery._solver.is_integer and ((most > 0) & (most < 1e-5)).any()
        return None if trips else solve(recovery, most)

    monkeypatch.setattr(PrimalRecovery, "_solve_within", trip_on_minute_bounds)
    columns, credit = model.inventory.best(np.ones(3)), np.array([1000, 1000, 1e-6])
    found = PrimalRecovery(model.program, integer=True)(columns, np.zeros(len(columns)), credit)
    assert found.value == approx(7.75)


def test_a_sparse_auction_is_solved_directly():
    data = keyword_auction(40, 30)
    result = solve_with(Thresholds(exact_rows=0), data)
    audit(Contract(data), result)
    assert result.plan.value == approx(optimum(Contract(data)).value, rel=1e-6)
    assert rounds(result.plan) == 1


def test_a_short_rate_takes_and_lets_pass_nearly_the_same():
    rates = np.array([1 / 3, 1e-5 / 7, 1 - 1e-6 / 3, 1, 0, 1e-20])
    short = shortened(rates)
    assert short == approx(rates, rel=5e-8, abs=0)
    assert 1 - short == approx(1 - rates, rel=5e-8, abs=0)
    assert list(map(repr, short[:2].tolist())) == ["0.33333333", "1.4285714e-06"]
