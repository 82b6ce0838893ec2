from datetime import date

import pytest

import adalloc
from adalloc.compiled import resolve, value_of
from adalloc.compiled.face_value import worth_of
from adalloc.engine.replay.flow import replay
from adalloc.schema import Policy, parse_problem
from adalloc.supply.source import Source
from benchmarks.instances import keyword_auction


@pytest.mark.parametrize(
    "data",
    [adalloc.example(date(2027, 3, 1)), keyword_auction(20, 20, seed=1)],
    ids=["example", "joint budgets"],
)
def test_the_auction_earns_what_a_waterfall_in_order_of_price_does(data):
    problem = parse_problem(data)
    book, rows = resolve(problem), Source(problem).rows()
    policies = [dearest_first(book, worth_of(book, bonus)) for bonus in ("none", "chased")]
    served = [replay(policy, book, rows, stop_at_caps=True) for policy in policies]
    best = max(value_of(book, delivered, rows.by_period()).value for delivered in served)
    assert adalloc.solve(problem).plan.highest_price_value == pytest.approx(best, rel=0.002)


def dearest_first(book, worth):
    order = sorted(range(len(worth)), key=lambda bid: -worth[bid])
    waterfall = {"fraction": 1, "lines": [bid for bid in order if worth[bid] > book.market]}
    *starts, end = book.problem.horizon.local_boundaries()
    return Policy(
        timezone=book.problem.horizon.timezone,
        period_starts=starts,
        end=end,
        lines=[
            bid.model_dump(include={"targeting", "frequency_cap"}) | {"bid": bid.id}
            for bid in book.bids
        ],
        channels=[{"id": "all", "periods": [{"waterfalls": [waterfall]}] * len(starts)}],
    )
