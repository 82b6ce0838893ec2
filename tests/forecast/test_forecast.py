from datetime import datetime, timedelta

import numpy as np
import pytest

import adalloc
from adalloc.errors import InvalidInputError
from adalloc.forecast import usual_week
from tests.forecast.histories import MONDAY, WEEK, daily, hourly, totals
from tests.supply.reports.readings import horizon, of


def test_a_file_that_covers_the_horizon_is_the_forecast(read):
    supply = read(daily({"US": [900, 10, 0, 700], "CA": [0, 3, 0, 1]}))
    rows = supply.project(horizon("2027-02-01", 4), {"geo"}, None)
    assert of(rows, "geo", "US") == pytest.approx([900, 10, 0, 700])
    assert of(rows, "geo", "CA") == pytest.approx([0, 3, 0, 1])
    assert rows.warnings == []


def test_history_is_projected_by_weekday(read):
    supply = read(daily({"US": WEEK * 3, "GB": [0, 0, 0, 0, 0, 4000, 4000] * 3}))
    rows = supply.project(horizon("2027-03-05", 14), {"geo", "weekday"}, None)
    assert of(rows, "geo", "US") == pytest.approx((WEEK[4:] + WEEK[:4]) * 2)
    assert of(rows, "geo", "GB") == pytest.approx([0, 4000, 4000, 0, 0, 0, 0] * 2)
    assert of(rows, "weekday", "sat")[:3] == pytest.approx([0, 4500, 0])
    assert (rows.derived, rows.shapes.shape[0]) == (("weekday",), 7)
    assert totals(supply, "2027-03-03", 2, "week") == pytest.approx([15100, 15100])
    assert supply.reading.backtest.error == pytest.approx(0, abs=1e-9)


def test_the_rest_of_a_horizon_that_is_partly_covered_is_forecast(read):
    supply = read(daily({"US": WEEK}))
    rows = supply.project(horizon("2027-02-06", 4), set(), None)
    assert rows.by_period() == pytest.approx([500, 600, 1000, 1100])
    assert "covers 50%" in rows.warnings[0]


def test_a_sparse_segment_is_shrunk_toward_the_overall_shape(read):
    supply = read(daily({"US": WEEK * 2, "IS": [0, 2]}))
    iceland = of(supply.project(horizon("2027-03-01", 7), {"geo"}, None), "geo", "IS")
    assert iceland.min() > 0 and iceland[1] < iceland.sum() / 2
    assert iceland[4] / iceland[5] == pytest.approx(1400 / 500, rel=0.01)


def test_recent_weeks_move_the_level_but_not_the_shape(read):
    days = totals(read(daily({"US": WEEK + [2 * count for count in WEEK]})), "2027-03-01", 7)
    assert days / WEEK == pytest.approx([days[0] / WEEK[0]] * 7)
    assert 1.9 < days[0] / WEEK[0] <= 2


def test_the_forecast_beats_weekday_means_on_noisy_segments(read):
    rng = np.random.default_rng(0)
    truth = rng.lognormal(-4, 1, (150, 1)) * np.tile(WEEK, 2)
    past = rng.poisson(truth * rng.lognormal(-0.045, 0.3, truth.shape))
    supply = read(daily({f"g{index}": counts for index, counts in enumerate(past)}))
    rows = supply.project(horizon("2027-03-01", 7), {"geo"}, None)
    ours = np.array([of(rows, "geo", f"g{index}") for index in range(150)])
    means = (past[:, :7] + past[:, 7:]) / 2
    assert abs(ours - truth[:, :7]).sum() < 0.85 * abs(means - truth[:, :7]).sum()
    assert 0.1 < supply.reading.backtest.error < 0.5


def test_thin_rows_keep_the_shape_that_their_values_have_together(read):
    rows = (
        f"{MONDAY + timedelta(days=day):%F},{geo},unit{unit},{1 if geo == 'GB' else 5}\n"
        for day in range(14)
        for geo in ("US", "GB")
        for unit in range(200)
        if geo == "US" or (day % 7 >= 5 and (unit + day) % 2)
    )
    supply = read("date,geo,unit,impressions\n" + "".join(rows))
    britain = of(supply.project(horizon("2027-03-01", 7), {"geo", "unit"}, None), "geo", "GB")
    assert britain[5:].sum() > 0.95 * britain.sum() > 180


def test_rows_past_the_smoothing_budget_keep_their_traffic(read, monkeypatch):
    monkeypatch.setattr(usual_week, "MAX_SMOOTHED", 14)
    supply = read(daily({"US": WEEK, "CA": WEEK, "IS": [0, 2]}))
    rows = supply.project(horizon("2027-03-01", 7), {"geo"}, None)
    assert of(rows, "geo", "IS") == pytest.approx([0, 2, 0, 0, 0, 0, 0])
    assert rows.by_period().sum() == pytest.approx(2 * sum(WEEK) + 2)


@pytest.mark.parametrize(
    ("days", "why"),
    [([*WEEK, *WEEK, 200], "only part of that day"), ([*WEEK, 0, *WEEK[1:]], "no traffic then")],
)
def test_partial_and_missing_days_are_left_out(read, days, why):
    rows = read(daily({"US": days})).project(horizon("2027-03-01", 7), set(), None)
    assert rows.by_period() == pytest.approx(WEEK)
    assert why in rows.warnings[0]


def test_a_log_that_starts_and_stops_within_a_day_is_not_diluted(read):
    minutes = range(13 * 60 + 30, 8 * 24 * 60 + 9 * 60 + 20)
    log = "time\n" + "".join(f"{MONDAY + timedelta(minutes=m, seconds=7)}\n" for m in minutes)
    assert totals(read(log), "2027-03-01", 7) == pytest.approx([1440] * 7)


def test_a_short_history_stands_in_for_the_hours_that_it_lacks(read):
    rows = read(hourly([10, 30])).project(horizon("2027-03-03", 3, "hour"), set(), None)
    assert rows.by_period() == pytest.approx([10, 30, 20])
    assert "2 of the day's 24 hours" in rows.warnings[0]


def test_a_stray_date_does_not_make_the_horizon_look_covered(read):
    assert totals(
        read(daily({"US": WEEK * 2}) + "2099-01-01,US,1\n"), "2027-03-01", 3
    ) == pytest.approx(WEEK[:3])


def test_hours_follow_the_horizons_zone(read):
    day = [0] * 2 + [240] + [0] * 21
    zoned, local = read(hourly(day * 14, "Z")), read(hourly(day * 14))
    span = horizon("2027-03-01", 1, timezone="America/Sao_Paulo")
    assert of(zoned.project(span, {"hour"}, None), "hour", 23) == pytest.approx([240])
    assert of(local.project(span, {"hour"}, None), "hour", 2) == pytest.approx([240])
    told = read(hourly(day * 14), timezone="UTC")
    assert totals(told, "2027-03-01T07:00", 2, "hour", timezone="Asia/Kolkata") == pytest.approx(
        [120, 120]
    )


@pytest.mark.parametrize(("day", "hours"), [("2027-03-14", 23), ("2027-11-07", 25)])
def test_no_traffic_is_lost_when_the_clocks_change(read, day, hours):
    zone = {"timezone": "America/New_York"}
    start = datetime.fromisoformat(day) - timedelta(days=1)
    assert totals(read(hourly([10] * 72, "Z", start)), day, 1, **zone) == pytest.approx(
        [10 * hours]
    )
    assert totals(read(hourly([10] * 72, "", start)), day, 1, **zone) == pytest.approx([240])
    assert totals(read(hourly([10] * 168)), day, 1, **zone) == pytest.approx([10 * hours])
    by_day = read(f"date,impressions\n{day},2300\n")
    assert totals(by_day, day, hours, "hour", **zone) == pytest.approx([2300 / hours] * hours)


def test_hourly_periods_share_the_shapes_of_one_week(read):
    rng = np.random.default_rng(1)
    rows = (
        f"{MONDAY + timedelta(hours=h)},g{g},{rng.integers(1, 900)}\n"
        for h in range(336)
        for g in range(5)
    )
    supply = read("time,geo,impressions\n" + "".join(rows))
    assert supply.project(horizon("2027-03-01", 720, "hour"), {"geo"}, None).shapes.shape == (
        168,
        5,
    )
    assert supply.project(horizon("2027-03-01", 720, "hour"), set(), None).shapes.shape[1] == 1


def test_actual_traffic_is_never_filled_in(read):
    rows = read(daily({"US": [5, 0, 7], "CA": [1]})).actual(horizon("2027-01-31", 5), {"geo"})
    assert list(of(rows, "geo", "US")) == [0, 5, 0, 7, 0]


def test_a_file_with_no_times_needs_its_span(read):
    supply = read("geo,impressions\nUS,700\nCA,70\n")
    problem = {
        "horizon": {"start": "2027-03-01", "periods": 2},
        "supply": {"kind": "stored", "id": "x"},
        "bids": [{"id": "a", "cpm": 1, "targeting": "geo = US"}],
    }
    with pytest.raises(InvalidInputError, match="span_days"):
        adalloc.validate(problem, supply=supply)
    assert of(supply.project(horizon("2027-03-01", 2), {"geo"}, 7), "geo", "US") == pytest.approx(
        [100, 100]
    )
    with pytest.raises(InvalidInputError, match="no times"):
        supply.actual(horizon("2027-03-01", 2), set())


def test_impressions_per_user_follow_the_horizons_step(read):
    visits = [("a", 0), ("a", 0), ("a", 23), ("b", 23)]
    rows = (
        f"{MONDAY + timedelta(days=d, hours=h, minutes=9)},{u}\n"
        for d in range(7)
        for u, h in visits
    )
    supply = read("time,user_id\n" + "".join(rows))
    found = {
        step: supply.project(horizon("2027-03-01", 1, step), set(), None).impressions_per_user
        for step in ("hour", "day", "week")
    }
    assert found["hour"] == pytest.approx({1: 2 / 3, 2: 1 / 3})
    assert (found["day"], found["week"]) == ({1: 0.5, 3: 0.5}, {7: 0.5, 21: 0.5})


def test_users_of_a_file_with_no_times_are_thinned_to_the_step(read):
    rows = read("user_id,geo\na,US\na,US\n").project(horizon("2027-03-01", 1), set(), 2)
    assert rows.impressions_per_user == pytest.approx({1: 2 / 3, 2: 1 / 3})
    assert "random times" in rows.warnings[0]


def test_a_placeholder_id_is_not_one_heavy_user(read):
    supply = read("device_id,geo\n" + "".join(f"d{n},US\nnobody,US\n" for n in range(200)))
    assert (supply.reading.users, supply.reading.impressions_per_user) == (200, {1: 1})
