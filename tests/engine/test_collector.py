import gc

import pytest

import adalloc
from tests.problems import bid, problem


def test_a_solve_leaves_the_garbage_collector_as_it_was():
    before = gc.get_threshold()
    adalloc.solve(problem(bid("a", cpm=1)))
    with pytest.raises(adalloc.InvalidInputError):
        adalloc.solve({})
    assert gc.get_threshold() == before
