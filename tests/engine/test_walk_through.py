"""The figures of the example in docs/method.md."""

import pytest
import yaml

import adalloc
from tests.engine.audit import by_bid, close
from tests.manual import blocks

SHOES, BANK, FILM = (EXAMPLE := yaml.safe_load(blocks("method.md", "yaml")[0]))["bids"]


@pytest.mark.parametrize(
    ("changes", "value"),
    [
        ({"options": {"dispatch": "random", "max_channels": 1}}, 280),
        (
            {"options": {"dispatch": "random", "max_channels": 2, "splits": [SHOES["targeting"]]}},
            334,
        ),
        ({"bids": [SHOES, BANK, {"id": "film", "targeting": FILM["targeting"], "cpm": 3}]}, 405),
        ({"bids": [SHOES, BANK]}, 355),
    ],
)
def test_each_stage_earns_what_the_text_says(changes, value):
    assert adalloc.solve(EXAMPLE | changes).plan.value == close(value)


def test_the_plan_takes_the_deal_and_every_bid_offers_four():
    result = adalloc.solve(EXAMPLE)
    assert (result.plan.value, result.plan.upper_bound) == close((400, 400))
    assert by_bid(result) == close({"shoes": 30_000, "bank": 40_000, "film": 30_000})
    [waterfall] = (
        adalloc.Steerer(result.policy).policy("2027-05-03").channels[0].periods[0].waterfalls
    )
    assert waterfall.cpms == close([4, 4, 4])
