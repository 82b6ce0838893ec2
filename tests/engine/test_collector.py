import gc

import pytest
from highspy import Highs

import adalloc
from tests.problems import bid, bonus, problem


def test_a_solve_leaves_the_garbage_collector_as_it_was():
    before = gc.get_threshold()
    adalloc.solve(problem(bid("a", cpm=1)))
    with pytest.raises(adalloc.InvalidInputError):
        adalloc.solve({})
    assert gc.get_threshold() == before


def test_no_solver_waits_for_a_collection_to_be_freed():
    gc.collect()
    gc.disable()
    try:
        before = sum(type(each) is Highs for each in gc.get_objects())
        adalloc.solve(problem(bid("a", bonuses=[bonus(500, 9)]), bid("b", cpm=1)))
        assert sum(type(each) is Highs for each in gc.get_objects()) == before
    finally:
        gc.enable()
