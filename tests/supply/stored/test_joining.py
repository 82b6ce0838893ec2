from datetime import UTC, timedelta

import pytest
from pytest import approx

from adalloc.supply.files import UploadedSupply
from adalloc.supply.prices import MARKET, levels_of
from adalloc.supply.stored.joining import Seen
from tests.forecast.histories import MONDAY, daily, day, hourly, totals
from tests.supply.reports.readings import horizon, of

SPAN = horizon(day(7), 7)


def moment(days, hours=0):
    return MONDAY.replace(tzinfo=UTC) + timedelta(days=days, hours=hours)


def seen(days, each=50, hours=range(24), cpm=None, **features):
    return [Seen(moment(d, h).timestamp(), features, each, cpm) for d in days for h in hours]


def actual(supply, first, days):
    return list(supply.actual(horizon(day(first), days), set()).by_period())


@pytest.fixture
def week(read):
    return read(daily({"US": [2400] * 7}))


def test_whole_days_after_the_files_end_join_it_once(week):
    joined = week.joined(seen([6, 7, 8, 9], geo="US"), SPAN, moment(9, 23.9))
    assert actual(joined, 6, 4) == [2400, 1200, 1200, 0]
    assert (joined.reading.end, joined.reading.impressions) == (day(8), 8 * 2400)
    assert totals(joined, day(9), 7) == approx([1200] * 7)
    assert week.reading.end == day(6)


@pytest.mark.parametrize("first", [14, 17, 40])
def test_two_days_of_a_fall_are_followed_after_a_gap_too(read, first):
    supply = read(daily({"US": [2400] * 14}))
    joined = supply.joined(seen([first, first + 1], geo="US"), SPAN, moment(first + 2))
    assert totals(joined, day(first + 2), 7) == approx([1200] * 7)


def test_a_trial_and_a_late_first_day_are_not_traffic(week):
    records = seen([7], each=1) + seen([8], 200, range(12, 24)) + seen([9], 100, geo="US")
    joined = week.joined(records, SPAN, moment(10))
    assert actual(joined, 7, 3) == [0, 0, 2400]
    assert totals(joined, day(10), 7) == approx([2400] * 7)


def test_values_join_however_they_are_spelt(week):
    records = seen([7], GEO=" us", other=1) + seen([7], 10, geo=["CA", "US"]) + seen([7], 5)
    joined = week.joined(records, SPAN, moment(8))
    rows = joined.actual(horizon(day(7), 1), {"geo"})
    assert (of(rows, "geo", "US"), of(rows, "geo", "CA"), rows.by_period()) == (1440, 240, 1560)
    assert list(joined.values()["geo"]) == ["US", "CA"]


def test_more_values_than_the_files_codes_could_hold(week):
    records = [record for n in range(300) for record in seen([7], 5, [0], geo=f"g{n}")]
    rows = week.joined(records, SPAN, moment(8)).actual(horizon(day(7), 1), {"geo"})
    assert of(rows, "geo", "g299") == approx([5])


def test_days_are_those_of_the_horizon_and_give_the_days_shape(week):
    tokyo = horizon(day(7), 7, timezone="Asia/Tokyo")
    joined = week.joined(seen([7], 100, range(-9, 3), geo="US"), tokyo, moment(8, -9))
    assert actual(joined, 7, 2) == [1200, 0]
    assert joined.day_shape(tokyo) == approx([1 / 12] * 12 + [0] * 12)


def test_an_hourly_file_goes_on_from_its_last_hour(read):
    joined = read(hourly([100] * (6 * 24 + 12), "Z")).joined(seen([6, 7]), SPAN, moment(8))
    assert actual(joined, 5, 3) == [2400, 1800, 1200]


def test_a_joined_supply_can_be_joined_again_and_stored(week):
    records = seen([7], geo="US") + seen([7], geo=["CA", "MX"])
    twice = week.joined(records, SPAN, moment(8)).joined(records, SPAN, moment(8))
    stored = UploadedSupply.from_bytes(twice.to_bytes())
    assert actual(stored, 6, 3) == [2400, 2400, 0]
    assert list(stored.values()["geo"]) == ["US", "CA", "MX"]


def test_prices_join_and_traffic_without_one_takes_the_others(read):
    rows = "".join(f"{day(n)},US,2400,4.8\n" for n in range(7))
    supply = read("date,geo,impressions,revenue\n" + rows)
    joined = supply.joined(seen([7], cpm=5, geo="US") + seen([7], geo="US"), SPAN, moment(8))
    projected = joined.with_prices(None).project(horizon(day(7), 1), {MARKET}, None)
    assert levels_of(projected) == approx([2, 5])
    assert projected.by_period() == approx([2400])


def test_joining_leaves_impressions_per_user_alone(read):
    visits = (f"{day(d)}T{h:02}:30,u{h % 2}\n" for d in range(3) for h in range(24))
    supply, weekly = read("time,user_id\n" + "".join(visits)), horizon(day(14), 1, "week")
    joined = supply.joined(seen(range(3, 12), 1), SPAN, moment(12))
    before, after = (each.project(weekly, set(), None) for each in (supply, joined))
    assert after.impressions_per_user == before.impressions_per_user


def test_a_file_without_days_stays_as_it_is(read):
    supply = read("geo,impressions\nUS,700\n")
    assert supply.joined(seen([7]), SPAN, moment(8)).reading.impressions == 700
