import pytest

import adalloc
from adalloc.files.exports import delivery_csv
from tests.problems import bid, problem


@pytest.mark.parametrize(
    ("number", "text"),
    [
        (5999999.999999998, "6000000"),
        (0.1 + 0.2, "0.3"),
        (1234.5678, "1234.5678"),
        (123456789012.0004, "123456789012"),
        (2e-13, "0"),
    ],
)
def test_numbers_lose_the_solvers_rounding(number, text):
    plan = adalloc.solve(problem(bid("a", cpm=1))).plan
    plan.bids[0].impressions_by_period = [number]
    assert delivery_csv(plan).split()[-1].split(",")[-1] == text
