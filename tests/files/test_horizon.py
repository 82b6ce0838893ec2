from datetime import UTC, date, datetime, timedelta

import pytest

from adalloc.files import horizon, suggest_horizon
from adalloc.supply.files import Reading


@pytest.fixture(autouse=True)
def on_the_first_of_february(monkeypatch):
    class Frozen(datetime):
        @classmethod
        def now(cls, tz=None):
            return (datetime(2027, 2, 1, tzinfo=UTC) + timedelta(hours=2)).astimezone(tz)

    monkeypatch.setattr(horizon, "datetime", Frozen)


def file_of(start, end):
    return Reading(
        format="csv", kind="log", impressions=1, rows=1, columns=[], start=start, end=end
    )


HISTORY, FORECAST = file_of("2027-01-01", "2027-02-01"), file_of("2027-03-01", "2027-03-10")
FLIGHT = {"start": "2027-03-03", "end": "2027-03-05"}
OVER = {"start": "2026-06-01", "end": "2026-06-30"}


@pytest.mark.parametrize(
    ("bids", "reading", "expected"),
    [
        ([{}], None, ("2027-02-01", 28, "day")),
        ([{}], HISTORY, ("2027-02-01", 28, "day")),
        ([{}], FORECAST, ("2027-03-01", 10, "day")),
        ([FLIGHT], FORECAST, ("2027-03-03", 3, "day")),
        ([FLIGHT, {}], FORECAST, ("2027-03-01", 10, "day")),
        ([FLIGHT, {"end": "2027-03-20T23:59"}], HISTORY, ("2027-03-03", 18, "day")),
        ([{"end": "2027-02-10"}], HISTORY, ("2027-02-01", 10, "day")),
        ([{"start": "2020-01-01", "end": "2030-01-01"}], None, ("2027-02-01", 366, "day")),
        ([{"start": "2027-01-10", "end": "2027-02-10"}], None, ("2027-02-01", 10, "day")),
        ([{"start": "2026-01-10"}], HISTORY, ("2027-02-01", 28, "day")),
        ([OVER, FLIGHT], HISTORY, ("2027-03-03", 3, "day")),
        ([OVER, {}], HISTORY, ("2027-02-01", 28, "day")),
        ([OVER], HISTORY, ("2026-06-01", 30, "day")),
        ([{"periods": [2, 6]}], None, ("2027-02-01", 7, "day")),
        (
            [{"start": "2027-03-03T18:00", "end": "2027-03-04T02:00"}],
            None,
            ("2027-03-03", 48, "hour"),
        ),
    ],
)
def test_the_horizon_fits_the_flights_and_the_file(bids, reading, expected):
    found = suggest_horizon(bids, reading)
    assert (found["start"], found["periods"], found["step"]) == expected


def test_today_is_the_local_day():
    assert suggest_horizon([], None, "America/Chicago")["start"] == "2027-01-31"


def test_the_past_is_planned_if_it_is_asked_for():
    found = suggest_horizon([OVER, {}], HISTORY, earliest=date(2026, 6, 11))
    assert (found["start"], found["periods"]) == ("2026-06-11", 20)
