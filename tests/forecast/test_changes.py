"""What is left out of the forecast, what it follows, and what it takes from last year."""

import numpy as np
import pytest
from pytest import approx

from adalloc.forecast import model
from tests.forecast.histories import WEEK, daily, day, hourly, totals
from tests.problems import warns
from tests.supply.reports.readings import horizon, of


def weeks(count, changes=None):
    days = np.tile(WEEK, count).astype(float)
    for when, factor in (changes or {}).items():
        days[slice(*when) if isinstance(when, tuple) else when] *= factor
    return days.round().astype(int)


def next_week(supply, count):
    return supply.project(horizon(day(7 * count), 7), {"geo"}, None)


@pytest.mark.parametrize(
    ("count", "when", "factor", "called"),
    [
        (4, 23, 3, "spike"),
        (4, 27, 3, "spike"),
        (4, (25, 27), 3, "spike"),
        (4, 24, 0.5, "outage"),
        (4, (21, 25), 0.02, "outage"),
        (4, (26, 28), 0.02, "outage"),
        (2, 9, 3, "spike"),
        (2, 3, 0.1, "outage"),
    ],
)
def test_spikes_and_outages_do_not_become_the_usual_week(read, count, when, factor, called):
    rows = next_week(read(daily({"US": weeks(count, {when: factor})})), count)
    assert rows.by_period() == approx(WEEK)
    assert warns(rows.warnings, called, day(np.ravel(when)[0]))


def test_one_week_is_enough_to_see_a_large_spike(read):
    rows = next_week(read(daily({"US": weeks(1, {2: 5})})), 1)
    assert rows.by_period() == approx(WEEK)


def test_what_comes_every_week_is_no_spike(read):
    newsletter = [100, 900, 100, 100, 100, 100, 100]
    rows = next_week(read(daily({"US": WEEK * 2, "CA": newsletter * 2})), 2)
    assert (of(rows, "geo", "CA"), rows.warnings) == (approx(newsletter), [])


@pytest.mark.parametrize(("factor", "called"), [(2.2, "spike"), (0, "outage")])
def test_an_odd_day_of_one_segment_is_mended_there(read, factor, called):
    rows = next_week(read(daily({"US": 4 * weeks(4), "CA": weeks(4, {25: factor})})), 4)
    assert of(rows, "geo", "CA") == approx(WEEK)
    assert of(rows, "geo", "US") == approx(4 * weeks(1))
    assert warns(rows.warnings, called, "part of the traffic", day(25))


def test_traffic_that_moves_between_segments_for_a_day_keeps_the_total(read):
    history = {"US": weeks(4, {25: 0.2}), "CA": weeks(4, {25: 0}), "new": [0] * 25 + [2520]}
    assert next_week(read(daily(history)), 4).by_period().sum() == approx(2 * sum(WEEK), rel=0.02)


def test_an_outage_of_some_hours_is_left_out(read):
    counts = np.full(14 * 24, 400)
    counts[12 * 24 + 9 : 12 * 24 + 14] = 0
    rows = read(hourly(counts)).project(horizon(day(14), 7), set(), None)
    assert rows.by_period() == approx([9600] * 7)
    assert warns(rows.warnings, "some hours", day(12))


@pytest.mark.parametrize(
    ("count", "days", "factor"),
    [(2, 2, 0.5), (8, 2, 0.5), (2, 3, 0.5), (8, 3, 2), (2, 4, 0.1), (8, 4, 0.1), (2, 7, 0.6)],
)
def test_a_lasting_step_is_followed_within_days(read, count, days, factor):
    end = 7 * count
    rows = next_week(read(daily({"US": weeks(count, {(end - days, end): factor})})), count)
    assert rows.by_period() == approx(factor * weeks(1), rel=0.02)
    assert warns(rows.warnings, f"since {day(end - days)}", "to last")


def test_one_low_day_is_no_step(read):
    rows = next_week(read(daily({"US": weeks(8, {55: 0.5})})), 8)
    assert rows.by_period() == approx(WEEK)


def test_a_step_in_one_segment_is_followed_there(read):
    rows = next_week(read(daily({"US": 4 * weeks(4), "CA": weeks(4, {(26, 28): 0.5})})), 4)
    assert of(rows, "geo", "CA") == approx(weeks(1) / 2, rel=0.02)
    assert of(rows, "geo", "US") == approx(4 * weeks(1), rel=0.02)


def test_a_step_in_an_hourly_history_is_followed(read):
    counts = np.r_[np.full(14 * 24, 400), np.full(2 * 24 + 5, 200)]
    assert totals(read(hourly(counts)), day(17), 7) == approx([4800] * 7)


def test_noise_is_seldom_called_odd(read):
    rng = np.random.default_rng(0)
    noisy = {geo: (weeks(8) * rng.lognormal(0, 0.15, 56)).astype(int) for geo in ("US", "CA", "GB")}
    rows = next_week(read(daily(noisy)), 8)
    assert rows.warnings == []
    assert rows.by_period().sum() == approx(3 * sum(WEEK), rel=0.07)


def test_last_years_season_comes_again_in_the_segment_that_had_it(read):
    supply = read(daily({"US": weeks(56, {(35, 56): 2}), "CA": weeks(56)}))
    rows = supply.project(horizon(day(56 * 7), 5, "week"), {"geo"}, None)
    assert of(rows, "geo", "US") / sum(WEEK) == approx([1, 1.75, 1.75, 1.75, 1], rel=0.05)
    assert of(rows, "geo", "CA") / sum(WEEK) == approx([1] * 5, rel=0.05)


def test_weeks_share_a_mix_where_the_rows_are_many(read, monkeypatch):
    supply = read(daily({"US": weeks(56, {(35, 56): 2}), "CA": weeks(56)}))
    span = horizon(day(56 * 7), 35)
    free = supply.project(span, {"geo"}, None)
    monkeypatch.setattr(model, "MAX_SEASONAL", 1)
    held = supply.project(span, {"geo"}, None)
    assert held.shapes.shape[0] == 7 < free.shapes.shape[0]
    assert held.by_period() == approx(free.by_period())


def test_last_years_spike_does_not_come_again_and_its_launch_only_in_part(read):
    spike = read(daily({"US": weeks(56, {38: 5})}))
    assert totals(spike, day(56 * 7), 14) == approx(WEEK * 2)
    launch = read(daily({"US": weeks(56, {(0, 35): 0.5})}))
    assert 1 < totals(launch, day(56 * 7), 3, "week")[2] / sum(WEEK) < 1.35
