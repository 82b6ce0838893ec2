from datetime import date, timedelta
from itertools import product

import numpy as np
import pytest

import adalloc
from adalloc.schema import Horizon
from adalloc.supply.prices import MARKET
from adalloc.supply.stored import uploaded

HORIZON = {"start": "2027-03-08", "periods": 14}
PHONES = {"feature": "device", "in": ["phone"]}


@pytest.fixture(scope="module", params=[35, 400], ids=["weeks", "over a year"])
def supply(request, tmp_path_factory):
    """Segments step, spike and change their prices, each of which is judged segment by segment."""
    rng, lines = np.random.default_rng(1), ["date,device,site,impressions,revenue"]
    for age, device, site in product(range(request.param), ("phone", "desktop"), range(5)):
        usual = 1000 * (site + 1) * (2.5 if age < 5 and site == 4 and device == "phone" else 1)
        count = round(usual * rng.lognormal(0, 0.15) * (6 if rng.random() < 0.03 else 1))
        revenue = count * rng.choice([1, 2, 5]) / 1000
        lines.append(f"{date(2027, 3, 7) - timedelta(age)},{device},s{site},{count},{revenue}")
    (path := tmp_path_factory.mktemp("supply") / "report.csv").write_text("\n".join(lines))
    return adalloc.read_supply(path)


@pytest.mark.parametrize(
    "room", [uploaded.MAX_BASE_CELLS, 20], ids=["all features", "device alone"]
)
def test_features_and_prices_only_divide_the_forecast(supply, monkeypatch, room):
    monkeypatch.setattr(uploaded, "MAX_BASE_CELLS", room)

    def forecast(features, targeting):
        rows = supply.project(Horizon(**HORIZON), features, None)
        return rows.by_period(rows.matching(targeting))

    for more in ({"site"}, {MARKET}, {"site", MARKET}):
        assert forecast(more, None) == pytest.approx(forecast(set(), None))
        assert forecast({"device", *more}, PHONES) == pytest.approx(forecast({"device"}, PHONES))


def test_the_chart_and_a_plan_agree(supply):
    chart = adalloc.forecast_supply(supply, HORIZON | {"targeting": PHONES})
    problem = {
        "horizon": HORIZON,
        "supply": {"kind": "stored", "id": "s", "market_prices": True},
        "adjustments": [{"targeting": "site = none", "multiply": 2}],
        "bids": [{"id": "a", "cpm": 3, "targeting": PHONES}],
    }
    (bid,) = adalloc.solve(problem, supply=supply).plan.bids
    assert bid.matching == pytest.approx(sum(day.forecast for day in chart.forecast), rel=1e-3)
