"""Which columns of numbers count the traffic, measure it, or label it."""

import pytest

from tests.supply.reports.readings import refused, roles, values, warns_of

UNFILLED = "Ad unit,Impressions,Unfilled impressions\ngolf,800,150\ncars,300,50\n"


def daily(header, *rows):
    return f"Date,{header}\n" + "".join(f"2027-03-0{n},{row}\n" for n, row in enumerate(rows, 1))


@pytest.mark.parametrize("name", ["Visits", "Weergaven"])
def test_a_reports_only_number_is_its_count(read, name):
    supply = read(daily(name, 250, 250, 250))
    assert (supply.reading.kind, supply.reading.impressions) == ("report", 750)
    assert warns_of(supply, f"counted from {name!r} (750)")


def test_several_unknown_numbers_are_refused(read):
    assert refused(read, daily("Foo,Bar", "250,31", "260,47")).parameter == "count_column"


@pytest.mark.parametrize("header", ["golf,cars,Whole site", "Views,Views,Views"])
def test_a_column_that_sums_the_others_is_the_count(read, header):
    assert read(daily(header, "250,31,281", "260,47,307", "90,12,102")).reading.impressions == 690


def test_a_log_with_numbers_stays_a_log(read):
    log = "time,site\n2027-03-01 10:02:11,351\n2027-03-01 10:07:45,352\n"
    assert values(read(log), "site") == {"351": 1, "352": 1}


def test_a_log_of_visits_points_to_their_actions(read):
    supply = read("visitor_id,country,actions\nf1,FR,4\nf2,FR,9\n")
    assert supply.reading.impressions == 2
    assert warns_of(supply, "'actions' counts them")


def test_the_nearest_thing_to_impressions_is_counted_and_its_rivals_summed(read):
    supply = read(daily("Users,Sessions,Pageviews", "10,20,70", "11,25,80"))
    assert warns_of(supply, "counted from 'Pageviews' (150)")
    assert warns_of(read(daily("Users,Sessions", "10,20", "11,25")), "not from 'Users' (21)")


def test_a_rate_is_no_count(read):
    assert (
        read(daily("Requests,Impression RPM,Imps / AU", "90,2,3", "80,2,4")).reading.impressions
        == 170
    )


@pytest.mark.parametrize(
    "report",
    [
        daily("Impressions,Swipes", "500,31", "600,47", "550,12"),
        daily("Impressions,Swipes,Clicks", "500,2,1", "600,2,1", "550,2,1"),
        daily("Sessions,Swipes", "500,40", "500,40", "500,40"),
    ],
    ids=["varying", "among measures", "after visits"],
)
def test_an_unknown_metric_is_no_feature(read, report):
    assert roles(read(report))["Swipes"] == "measure"
    assert roles(read(report, features=["swipes"]))["Swipes"] == "feature"


@pytest.mark.parametrize(
    "report",
    [
        "zone,impressions\n351,500\n352,600\n353,550\n",
        "geo,impressions,zone\nUS,500,351\nUS,600,352\nUS,550,353\n",
        "zone,geo,impressions\n351,US,500\n352,CA,600\n353,MX,550\n",
    ],
)
def test_a_number_that_labels_its_rows_is_a_feature(read, report):
    assert values(read(report), "zone") == {"351": 500, "352": 600, "353": 550}


def test_unfilled_impressions_are_pointed_out_and_can_be_added(read):
    supply = read(UNFILLED)
    assert (supply.reading.impressions, roles(supply)["Unfilled impressions"]) == (1100, "measure")
    assert warns_of(supply, "`add_counts` to make 1,300")
    added = read(UNFILLED, add_counts=["unfilled impressions"])
    assert values(added, "ad unit") == {"golf": 950, "cars": 350}
    assert not warns_of(added, "`add_counts`")


def test_equally_likely_counts_can_be_added(read):
    names = ["Ad server impressions", "Ad Exchange impressions"]
    report = f"geo,{','.join(names)}\nUS,10,25\n"
    assert read(report, add_counts=names).reading.impressions == 35


@pytest.mark.parametrize(
    ("header", "cell", "start"),
    [
        ("Date + hour (YYYYMMDDHH)", "2027030814", "2027-03-08T14:00"),
        ("ga:date", "20270308", "2027-03-08"),
    ],
)
def test_times_written_as_digits(read, header, cell, start):
    assert read(f"{header},Views\n{cell},40\n").reading.start == start


def test_a_time_that_most_rows_lack_is_not_the_traffics(read):
    rows = "".join(f"a,2027-03-0{n} 11:20:05,\n" for n in range(1, 6))
    supply = read(f"app,seen_at,installed_at\n{rows}b,2027-03-06 09:00:09,2027-03-07 10:00:00\n")
    assert (supply.reading.rows, roles(supply)["seen_at"]) == (6, "time")


def test_a_dotted_date_with_a_clock_is_a_time_under_any_name(read):
    assert read("app,seen\na,14.03.2027 11:20:05\n").reading.start == "2027-03-14T11:00"


def test_full_width_digits_are_digits(read):
    assert read("geo,impressions\nJP,\uff11\uff12\uff10\nKR,5\n").reading.impressions == 125
