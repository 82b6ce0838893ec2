from pytest import approx

from adalloc.schema import parse_problem
from adalloc.supply.source import Source
from tests.forecast.histories import hourly
from tests.problems import bid, marginals, matching, problem, row


def from_moment(at, targeting=None, period=1, **fields):
    return matching(targeting, progress={"period": period, "at": at}, **{"periods": 3} | fields)


def test_only_the_rest_of_the_period_is_left():
    assert from_moment("2027-03-02T18:00") == approx([0, 250, 1000])
    assert from_moment("2027-03-02") == approx([0, 1000, 1000])
    assert from_moment("2027-03-03T12:00", period=2, rows=[row([1, 2, 8])]) == approx([0, 0, 4])
    assert from_moment("2027-03-01T01:45", step="hour") == approx([0, 250, 1000])


def test_hours_that_have_passed_have_nothing_left():
    assert from_moment("2027-03-02T12:00", "hour < 6") == approx([0, 0, 250])
    assert from_moment("2027-03-02T12:00", "hour >= 18") == approx([0, 250, 250])
    assert from_moment("2027-03-02T21:00", "hour >= 18") == approx([0, 125, 250])


def test_days_of_a_week_that_have_passed_have_nothing_left():
    week = {"step": "week", "rows": [row(700)]}
    assert from_moment("2027-03-13T12:00", "weekday in (sat, sun)", **week) == approx([0, 150, 200])
    assert from_moment("2027-03-13T12:00", "weekday = mon", **week) == approx([0, 0, 100])


def test_a_day_of_23_hours():
    clocks = {"start": "2027-03-13", "timezone": "America/New_York"}
    assert from_moment("2027-03-14T12:00", **clocks) == approx([0, 12_000 / 23, 1000])


def test_a_sample_is_cut_too():
    features = {f"f{index}": {"yes": 0.5} for index in range(20)}
    evening = f"hour >= 18 and ({' or '.join(f'{name} = yes' for name in features)})"
    found = from_moment("2027-03-02T21:00", evening, supply=marginals(1000, **features))
    assert found == approx([0, 125, 250], rel=0.01)


def test_the_rest_of_a_day_follows_the_files_shape(read):
    supply = read(hourly(([10] * 12 + [30] * 12) * 7))
    progress = {"period": 0, "at": "2027-03-01T12:00"}
    data = problem(bid("a", cpm=1), supply={"kind": "stored", "id": "x"}, progress=progress)
    rows = Source(parse_problem(data), supply).rows()
    assert (rows.by_period(), rows.with_past.by_period()) == (approx([360]), approx([480]))
