"""Guesses shorten a long descent, and cost neither value nor the truth of its bound."""

import adalloc
from adalloc.engine.waterfalls import generation
from benchmarks.instances import publisher
from tests.engine.audit import audit
from tests.engine.contract import Contract
from tests.problems import with_options


def rounds(plan):
    return next(stage.rounds for stage in plan.stages if stage.name == "waterfalls")


def test_guesses_end_a_search_sooner_within_the_same_bounds(monkeypatch):
    data = with_options(publisher(300, rows=30, periods=1, seed=2), max_channels=2)
    monkeypatch.setattr(generation, "SIMPLEX_ROWS", 0)  # as in a large book
    plain = adalloc.solve(data).plan
    monkeypatch.setattr(generation, "LONG_MIXTURE", 0)
    guessed = adalloc.solve(data)
    audit(Contract(data), guessed)
    assert rounds(guessed.plan) < rounds(plain)
    assert guessed.plan.gap <= 1e-3
    assert guessed.plan.upper_bound >= plain.value
    assert guessed.plan.value <= plain.upper_bound
