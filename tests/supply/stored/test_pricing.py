import numpy as np
import pytest
from pytest import approx

import adalloc
from adalloc.supply.prices import LEVELS, MARKET, levels_of
from adalloc.targeting import parse_text
from tests.forecast.histories import day
from tests.problems import bid, warns
from tests.supply.reports.readings import horizon

HEADER = "date,geo,sale,impressions,revenue\n"


def report(*lines):
    return HEADER + "".join(f"{day(n)},{line}\n" for n in range(7) for line in lines)


def prices(supply, direct_sales=None, targeting=None, start=7):
    """CPM -> impressions in a day."""
    priced = supply.with_prices(direct_sales and parse_text(direct_sales))
    rows = priced.project(horizon(day(start), 1), {MARKET, "geo"}, None)
    mass = rows.mass_in(0) * rows.matching(targeting and parse_text(targeting))
    by_level = np.bincount(rows.columns[MARKET].codes, mass)
    return {cpm: total for cpm, total in zip(levels_of(rows), by_level, strict=True) if total}


def test_each_row_keeps_its_price_in_the_forecast(read):
    supply = read(report("US,open,1000,3", "US,private,500,4", "CA,open,300,0"))
    assert prices(supply) == approx({0: 300, 3: 1000, 8: 500})
    assert prices(supply, targeting="geo = US") == approx({3: 1000, 8: 500})


def test_direct_sales_take_the_prices_of_their_segment_or_else_of_all(read):
    supply = read(report("US,open,1000,3", "US,direct,500,20", "CA,open,300,0.3", "MX,direct,9,1"))
    assert prices(supply, "sale = direct", "geo = US") == approx({3: 1500}, rel=0.01)
    assert set(prices(supply, "sale = direct", "geo = MX")) <= {1, 3}
    priced = supply.with_prices(parse_text("sale = direct"))
    assert warns(priced.check(horizon(day(7), 1), None), "28%", "no market price")
    assert 40 in prices(supply)


def test_a_few_large_direct_sales_take_the_whole_spread_of_prices(read):
    supply = read(report("US,open,300,0.3", "US,private,100,0.5", "US,direct,4000,90"))
    assert prices(supply, "sale = direct") == approx({1: 3300, 5: 1100}, rel=0.1)


def test_many_prices_are_grouped_without_changing_the_money(read):
    lines = [f"US,s{n},1000,{0.1 * 1.06**n:.6f}" for n in range(100)]
    found = prices(read(report(*lines)))
    assert len(found) <= LEVELS
    money = sum(cpm * total / 1000 for cpm, total in found.items())
    assert money == approx(sum(0.1 * 1.06**n for n in range(100)), rel=1e-3)


@pytest.mark.parametrize(
    ("content", "direct_sales", "words"),
    [
        (f"date,geo,impressions\n{day(0)},US,5\n", None, "upload it again"),
        (report("US,direct,500,20"), "sale = direct", "no market price is left"),
        (report("US,direct,500,20", "US,open,5,1"), "sale = dirct", "did you mean 'direct'"),
    ],
)
def test_refusals(read, content, direct_sales, words):
    stored = {"kind": "stored", "id": "x", "market_prices": True, "direct_sales": direct_sales}
    problem = {"horizon": horizon(day(7), 1), "supply": stored, "bids": [bid("a", cpm=1)]}
    with pytest.raises(adalloc.InvalidInputError, match=words):
        adalloc.validate(problem, supply=read(content))
