import csv
import io

import numpy as np
import pytest
from pytest import approx

import adalloc
from adalloc.supply.outlook import forecast_supply, outlook_csv
from tests.forecast.histories import WEEK, daily, day, hourly
from tests.problems import bid, warns


def column(periods, field):
    return [getattr(period, field) for period in periods]


def test_history_and_forecast_are_those_of_the_targeting(read):
    supply = read(daily({"US": WEEK * 2, "CA": WEEK * 2}))
    found = forecast_supply(supply, {"targeting": "geo = US and weekday != sun"})
    assert (found.horizon.start, found.warnings) == (day(14), [])
    assert column(found.history, "actual") == [*WEEK[:6], 0] * 2
    assert column(found.forecast, "forecast") == approx([*WEEK[:6], 0] * 4)
    rows = list(csv.DictReader(io.StringIO(outlook_csv(found))))
    assert [(row["actual"], row["forecast"]) for row in rows[13:15]] == [
        ("0.0", ""),
        ("", "1000.0"),
    ]


def test_a_plan_has_the_same_forecast(read):
    supply = read(daily({"US": [*WEEK, *WEEK[::-1]], "CA": range(50, 64)}))
    adjustments = [{"start": day(16), "end": day(17), "add": 900}]
    found = forecast_supply(supply, {"targeting": "geo = CA", "adjustments": adjustments})
    problem = {"horizon": found.horizon, "bids": [bid("a", "geo = CA", cpm=1)]}
    plan = adalloc.solve(problem | {"adjustments": adjustments}, supply=supply).plan
    assert plan.bids[0].matching == approx(sum(column(found.forecast, "forecast")))
    before, during = found.forecast[1:3]
    assert before.forecast == before.unadjusted and during.forecast > during.unadjusted
    assert during.low < during.forecast < during.high


def test_weeks_of_history_end_where_the_horizon_starts(read):
    found = forecast_supply(read(daily({"US": [10] * 17})), {"step": "week"})
    assert column(found.history, "actual") == [30, 70, 70]
    assert column(found.history, "covered") == approx([3 / 7, 1, 1], abs=1e-6)
    late = forecast_supply(read(daily({"US": range(1, 18)})), {"start": day(900), "history": 2})
    assert column(late.history, "actual") == [16, 17]


def test_hours_are_those_of_the_zone(read):
    request = {"targeting": "hour = 21", "timezone": "America/Sao_Paulo", "step": "hour"}
    found = forecast_supply(read(hourly(([500] + [100] * 23) * 8, "Z")), request)
    busy = [period.start[11:] for period in found.history if period.actual]
    assert busy == ["21:00:00-03:00"] * 8
    assert found.forecast[21].forecast == approx(500)


def test_what_the_file_covers_has_no_doubt(read):
    found = forecast_supply(read(daily({"US": [5, 9, 7]})), {"start": day(0), "periods": 3})
    assert found.history == []
    for field in ("actual", "forecast", "low", "high"):
        assert column(found.forecast, field) == approx([5, 9, 7])


@pytest.mark.parametrize(
    ("content", "request_", "why"),
    [
        (daily({"US": [5, 9]}), {}, "too short"),
        (daily({"US": WEEK * 2}), {"step": "hour"}, "counts by the day"),
        ("geo,impressions\nUS,700\n", {"span_days": 7}, "no traffic by time"),
    ],
)
def test_a_band_that_cannot_be_tested_is_not_given(read, content, request_, why):
    found = forecast_supply(read(content), request_)
    assert found.forecast[0].forecast > 0 and found.forecast[0].low is None
    assert warns(found.warnings, "no band", why)


def test_the_band_holds_about_four_outcomes_in_five(read):
    rng = np.random.default_rng(0)
    noise = rng.normal(0, 0.1, (20, 42)) + rng.normal(0, 0.02, (20, 42)).cumsum(axis=1)
    traffic = (np.tile(WEEK, 6) * np.exp(noise)).astype(int)
    supply = read(daily({f"g{index}": days[:21] for index, days in enumerate(traffic)}))
    held = [
        period.low <= actual <= period.high
        for index, days in enumerate(traffic)
        for found in [forecast_supply(supply, {"targeting": f"geo = g{index}", "periods": 21})]
        for period, actual in zip(found.forecast, days[21:], strict=True)
    ]
    assert 0.7 <= np.mean(held) <= 0.95


@pytest.mark.parametrize(
    ("request_", "pointer"),
    [
        ({"targeting": "goe = US"}, "/targeting"),
        ({"adjustments": [{"targeting": "goe = US", "multiply": 2}]}, "/adjustments/0/targeting"),
        ({"timezone": "Mars"}, "/timezone"),
        ({"periods": 0}, "/periods"),
    ],
)
def test_faults_point_into_the_request(read, request_, pointer):
    with pytest.raises(adalloc.InvalidInputError) as caught:
        forecast_supply(read(daily({"US": WEEK})), request_)
    assert [fault.pointer for fault in caught.value.faults] == [pointer]


def test_a_long_history_fits_the_drift_of_its_own_band(read):
    noise = np.random.default_rng(0).lognormal(0, 0.05, 70)
    found = forecast_supply(read(daily({"US": (WEEK * 10 * noise).round().astype(int)})))
    assert all(0 < period.low < period.forecast < period.high for period in found.forecast)
