from datetime import UTC, datetime

import pytest

from adalloc.tables.dates import time_readings
from tests.supply.reports.readings import horizon, refused, roles, warns_of


def report(*times, header="date"):
    return f"{header},impressions\n" + "".join(f"{time},100\n" for time in times)


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        ("2027-03-04 13:05:09.123", datetime(2027, 3, 4, 13, 5, 9)),
        ("2027-03-04-13:05:09", datetime(2027, 3, 4, 13, 5, 9)),
        ("2027-03-04T13", datetime(2027, 3, 4, 13)),
        ("2027-03-04T18:35:00+05:30", datetime(2027, 3, 4, 13, 5, tzinfo=UTC)),
        ("04/Mar/2027:13:05:00 +0000", datetime(2027, 3, 4, 13, 5, tzinfo=UTC)),
        ("March 4th, 2027 1:05 PM", datetime(2027, 3, 4, 13, 5)),
        ("4-Mar-27 12:05 AM EST", datetime(2027, 3, 4, 5, 5, tzinfo=UTC)),
        ("27030413", datetime(2027, 3, 4, 13)),
        ("20270304130509123", datetime(2027, 3, 4, 13, 5)),
        ("1804165500000", datetime(2027, 3, 4, 13, 5, tzinfo=UTC)),
        ("2027年3月4日", datetime(2027, 3, 4)),
        ("2027-W09", datetime(2027, 3, 1)),
    ],
)
def test_spellings_of_a_time(text, moment):
    assert [stamp.moment for stamp in time_readings(text).values()] == [moment]


@pytest.mark.parametrize("text", ["", "soon", "2027-02-30", "300x250", "12", "2027-03-04 25:00"])
def test_what_is_not_a_time(text):
    assert not time_readings(text)


@pytest.mark.parametrize(
    "time",
    [
        "2027-03-04T13:05:09.5Z",
        "1804165509",
        "2027-03-04 08:05:09-05:00",
        "3/4/2027 1:05:09 PM UTC",
    ],
)
def test_a_logs_times_fall_in_their_hour(read, time):
    reading = read(f"time,geo\n{time},US\n", date_order="mdy").reading
    assert (reading.start, reading.timezone) == ("2027-03-04T13:00", "UTC")


def test_a_date_that_reads_two_ways_throughout_is_refused(read):
    content = report("03/04/2027", "03/04/2027")
    assert refused(read, content).parameter == "date_order"
    assert read(content, date_order="dmy").reading.start == "2027-04-03"
    assert read(content, date_order="mdy").reading.start == "2027-03-04"


def test_consecutive_days_settle_the_order_with_a_warning(read):
    supply = read(report("03/04/2027", "04/04/2027", "05/04/2027"))
    assert (supply.reading.start, warns_of(supply, "`date_order`")) == ("2027-04-03", True)


def test_a_wrong_order_is_refused(read):
    assert (
        refused(read, report("25/03/2027", "26/03/2027"), date_order="mdy").parameter
        == "date_order"
    )


def test_an_unknown_spelling_asks_for_a_format(read):
    content = report("day 63 of 2027")
    assert refused(read, content).parameter == "time_format"
    assert read(content, time_format="day %j of %Y").reading.start == "2027-03-04"


def test_a_flights_dates_are_not_the_traffics(read):
    supply = read("Order start date,Date,Impressions\n2020-01-01,2027-03-04,5\n")
    assert supply.reading.start == "2027-03-04"
    assert refused(read, "a,b,impressions\n2020-01-01,2027-03-04,5\n").parameter == "time_column"


def test_an_hour_with_no_date_is_a_feature(read):
    assert roles(read("hour,impressions\n3,10\n"))["hour"] == "feature"


def test_weeks_and_months_spread_over_their_days(read):
    weekly = read(report("2027-03-01", "2027-03-08"))
    assert warns_of(weekly, "`grain`")
    assert weekly.project(horizon("2027-03-05", 14), set(), None).by_period() == pytest.approx(
        [100 / 7] * 14
    )
    monthly = read(report("Feb 2027", "Mar 2027", header="Month"))
    days = monthly.project(horizon("2027-02-28", 2), set(), None).by_period()
    assert days == pytest.approx([100 / 28, 100 / 31])
    assert read(report("2027-03-01", "2027-03-08"), grain="day").reading.end == "2027-03-08"


def test_digits_that_start_with_a_short_year_are_a_guess(read):
    content = report("01032019")
    assert warns_of(read(content), "`time_format`")
    assert read(content, time_format="%d%m%Y").reading.start == "2019-03-01"
