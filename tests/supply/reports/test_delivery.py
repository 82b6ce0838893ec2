from datetime import UTC, datetime

import pytest

from adalloc.books.report_file import KnownLine, ReportOptions, read_delivery
from adalloc.errors import InvalidInputError
from adalloc.schema import Horizon
from adalloc.schema.notice import notice_of

LINES = [KnownLine("bank", "Bank ROS", "41"), KnownLine("soda", None, "42")]


@pytest.fixture
def report(tmp_path):
    def read(text, lines=LINES, remembered=None, now=None, zone="UTC", **options):
        (path := tmp_path / "report").write_text(text)
        lines = [KnownLine(line) if isinstance(line, str) else line for line in lines]
        horizon = Horizon(start="2027-06-01", periods=14, step="day", timezone=zone)
        return read_delivery(path, ReportOptions(**options), lines, horizon, now, remembered)

    return read


def totals(read):
    found = {}
    for row in read.rows:
        line = row.name or row.external_id
        found[line] = found.get(line, 0) + row.impressions
    return found


def refused(report, text, **options):
    with pytest.raises(InvalidInputError) as caught:
        report(text, **options)
    return caught.value.faults[0]


def test_rows_have_their_line_their_local_day_and_their_counts(report):
    read = report(
        "Date,Order,Line item,Line item ID,Creative,Impressions,Clicks,CTR,Viewable impressions\n"
        "2027-06-01,Q2,Bank ROS,41,a,100,1,1%,60\n"
        "2027-06-01,Q2,Bank ROS,41,b,200,2,1%,70\n"
        "2027-06-01,Q3,Bank ROS,77.0,a,0,0,0%,0\n"
        "Total,,,,,300,3,1%,130\n",
        zone="Europe/Berlin",
    )
    start = datetime(2027, 5, 31, 22, tzinfo=UTC).timestamp()
    assert read.rows == [
        ("Bank ROS", "41", start, start + 86400, 300, 130, 3),
        ("Bank ROS", "77", start, start + 86400, 0, 0, 0),
    ]
    assert (read.span, read.as_of) == ((start, start + 86400), start + 86400)


def test_ids_alone_name_the_lines_and_absent_columns_are_not_zero(report):
    read = report(
        "Dimension.LINE_ITEM_ID,Dimension.DATE,Column.AD_SERVER_IMPRESSIONS\n42,2027-06-01,9"
    )
    assert [(*row[:2], *row[4:]) for row in read.rows] == [(None, "42", 9, None, None)]


def test_a_renamed_line_is_found_by_its_id(report):
    read = report("Date,Advertiser,Line item,Line item ID,Impressions\n2027-06-01,soda,New,41,9")
    assert read.rows[0][:2] == ("New", "41")


@pytest.mark.parametrize("header", ["Line item", "Deal"])
def test_the_line_item_comes_before_an_advertiser_of_the_same_name(report, header):
    text = f"Date,Advertiser,{header},Impressions\n2027-06-01,bank,bank,8\n2027-06-01,bank,bank 2,4"
    assert totals(report(text)) == {"bank": 8, "bank 2": 4}


@pytest.mark.parametrize(
    "counts",
    [
        {"bank": 10, "Bank": 7},
        {"Colgate": 10, "Colgate Total": 7},
        {"Colgate": 10, "Colgate Total": 10},
        {"Total": 30, "a": 10, "b": 20},
        {"All sites": 300, "a": 100, "b": 200},
    ],
)
def test_every_line_keeps_its_own_count(report, counts):
    rows = "".join(f"2027-06-01,{line},{count}\n" for line, count in counts.items())
    assert totals(report(f"Date,Line item,Impressions\n{rows}", lines=counts)) == counts


def test_a_subtotal_that_sums_its_group_is_skipped(report):
    text = "Line,Date,Impressions\nbank,2027-06-01,5\nbank,2027-06-02,6\nbank Total,,11\n"
    assert totals(report(text + "soda,2027-06-01,3\nsoda Total,,3\n")) == {"bank": 11, "soda": 3}


@pytest.mark.parametrize(
    "headers",
    [
        "Booked impressions,Delivered",
        "Impression goal,Impressions",
        "Impressions to date,Ad server impressions",
        "DimensionAttribute.LINE_ITEM_LIFETIME_IMPRESSIONS,Column.AD_SERVER_IMPRESSIONS",
    ],
)
def test_a_goal_or_a_lifetime_figure_is_never_the_count(report, headers):
    text = f"Date,Line item,{headers}\n2027-06-01,bank,9000,50\n2027-06-02,bank,9000,60\n"
    assert totals(report(text)) == {"bank": 110}


@pytest.mark.parametrize(
    "headers",
    [
        "Impressions,Served",
        "Impressions,Delivered impressions",
        "Contracted impressions,Shown",
        "Required impressions,Rendered",
        "Agreed impressions,Count",
        "Total impressions,Ad server impressions",
    ],
)
def test_a_count_in_doubt_is_asked_for_once(report, headers):
    text = f"Date,Line item,{headers}\n2027-06-01,bank,9000,50\n2027-06-02,bank,9000,60\n"
    fault, (goal, count) = refused(report, text), headers.split(",")
    assert fault.parameter == "count_column"
    assert goal in fault.message
    assert count in fault.message
    remembered = report(text, count_column=count).read_as
    assert totals(report(text, remembered=remembered)) == {"bank": 110}
    other = "Day,Bid,Impr.\n2027-06-03,bank,7\n"
    assert totals(report(other, remembered=remembered)) == {"bank": 7}


@pytest.mark.parametrize(
    ("header", "days"), [("Impressions MTD", 2), ("Total delivered", 3), ("Impressions", 7)]
)
def test_running_totals_are_not_added_up(report, header, days):
    so_far = [50, 110, 150, 220, 260, 330, 380][:days]
    rows = "".join(f"2027-06-0{day},bank,{n}\n" for day, n in enumerate(so_far, 1))
    text = f"Date,Line item,{header}\n{rows}"
    assert header in refused(report, text).message
    assert totals(report(text, running_total=True)) == {"bank": so_far[-1]}
    assert totals(report(text, running_total=False)) == {"bank": sum(so_far)}


@pytest.mark.parametrize("day", ["6/2/27", "2/6/27"])
def test_an_ambiguous_date_is_the_one_near_the_present(report, day):
    now = datetime(2027, 6, 3, 9, tzinfo=UTC).timestamp()
    for present in (None, now):
        read = report(f"Date,Line item,Impressions\n{day},bank,5\n", now=present)
        assert read.span[0] == datetime(2027, 6, 2, tzinfo=UTC).timestamp()
        assert [notice_of(text).code for text in read.warnings] == ["date_order_assumed"]


def test_midnight_alone_is_an_hour_for_a_source_that_reports_hours(report):
    text = "Date,Line item,Impressions\n2027-06-01 {},bank,5\n"
    remembered = report(text.format("01:00")).read_as
    assert report(text.format("00:00"), remembered=remembered).grain == "hour"
    assert report(text.format(""), remembered=remembered).grain == "day"
    assert "`grain`" in report(text.format("00:00")).warnings[0]
    assert report(text.format("00:00").replace("Date", "Time")).grain == "hour"


def test_a_blank_count_is_warned_of(report):
    read = report("Date,Line item,Impressions\n2027-06-01,bank,\n2027-06-01,soda,4\n")
    assert [notice_of(text).code for text in read.warnings] == ["blank_counts"]


def test_a_report_with_no_rows_is_empty(report):
    assert report("Date,Line item,Impressions\n")[:3] == ([], None, None)


def test_rows_from_the_future_are_refused(report):
    text = "Date,Line item,Impressions\n2027-06-09,bank,5\n"
    assert refused(report, text, as_of="2027-06-03").parameter == "as_of"


def codes(read):
    return [notice_of(text).code for text in read.warnings]


@pytest.mark.parametrize(
    "rows",
    [
        "IO impressions,Ad views\n2027-06-01,bank,9000,50",
        "Impressions,New\n2027-06-01,bank,1050,50\n2027-06-02,bank,1110,60",
    ],
)
def test_the_count_is_doubted_without_a_word_that_is_known(report, rows):
    assert refused(report, f"Date,Line item,{rows}\n").parameter == "count_column"


def test_a_few_rising_days_are_read_with_a_warning_only_if_they_rise_like_a_total(report):
    def read(header, counts):
        rows = "".join(f"2027-06-0{day},bank,{n}\n" for day, n in enumerate(counts, 1))
        return report(f"Date,Line item,{header}\n{rows}")

    assert codes(read("Impressions", [50, 110, 150, 220])) == ["running_total"]
    assert codes(read("Net impressions", [50, 52, 55, 56])) == []


@pytest.mark.parametrize("headers", ["Flight,Flight ID", "Ad name,Ad ID", "Line item,GAM ID"])
def test_namesakes_are_told_apart_by_the_id_beside_their_name(report, headers):
    lines = [KnownLine("a", "ROS", "1"), KnownLine("b", "ROS", "2")]
    text = f"Date,Creative ID,{headers},Imps\n2027-06-01,2,ROS,1,8\n2027-06-01,1,ROS,2,9\n"
    assert {row.external_id: row.impressions for row in report(text, lines).rows} == {
        "1": 8,
        "2": 9,
    }


def test_an_advertiser_that_names_more_lines_does_not_take_their_place(report):
    text = "Date,Advertiser,{},Imps\n2027-06-01,bank,bank,8\n2027-06-01,soda,soda mail,4\n"
    assert totals(report(text.format("Line item"))) == {"bank": 8, "soda mail": 4}
    assert refused(report, text.format("Campaign")).parameter == "bid_column"


@pytest.mark.parametrize(("header", "days"), [("Week starting", 7), ("Month", 30)])
def test_a_row_may_be_a_whole_week_or_month(report, header, days):
    (row,) = report(f"{header},Line item,Impressions\n2027-06-01,bank,700\n").rows
    assert (row.end - row.start, row.impressions) == (days * 86400, 700)


@pytest.mark.parametrize(
    "text",
    [
        "Start date,End date,Line item,Imps\n2027-06-01,2027-06-09,bank,7\n",
        "Week,Line item,Imps\n2027-06-01 - 2027-06-03,bank,7\n",
        "Week ending,Line item,Imps\n2027-06-07,bank,7\n",
    ],
)
def test_a_range_of_days_is_not_put_on_its_first(report, text):
    assert refused(report, text).parameter == "grain"


def test_rows_that_are_copies_are_warned_of(report):
    text = "Date,Line item,Size,Impressions\n2027-06-01,bank,a,5\n2027-06-01,bank,{},5\n"
    assert [codes(report(text.format(size))) for size in "ab"] == [["rows_repeated"], []]


def test_a_report_that_says_it_has_no_data_is_empty(report):
    assert report("Date,Line item,Impressions\nNo data available\n").rows == []


def test_ids_may_be_left_out(report):
    text = "Date,Line item,Line item ID,Imps\n2027-06-01,bank,42,7\n"
    assert report(text, id_column="none").rows[0][:2] == ("bank", None)
