"""Files that hold several tables, and records that hold several rows."""

import json

import duckdb
import pytest

from tests.supply.reports.readings import refused, roles, values, warns_of
from tests.workbooks import xlsx

PAGES_THEN_DAYS = """# ----------
# Pages
# ----------

Page,Pageviews,Entrances,% Exit
/home,"1,400",310,31%
/golf,700,120,55%
,"2,100",430,39%

Day Index,Pageviews
3/14/27,900
3/15/27,450
3/16/27,750
,"2,100"
"""
DATES = "# Start date: 20270308\n# End date: 20270310\n"
REQUESTS = [
    {"id": "a", "imp": [{"banner": {"w": 728}}, {"banner": {"w": 160}}], "app": {"name": "quiz"}},
    {"id": "b", "imp": [{"banner": {"w": 728}}], "app": {"name": "chess"}},
]


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.mark.parametrize("names", ["Day Index,Pageviews", "Giorno,Visualizzazioni"])
def test_the_table_with_times_is_read_and_the_others_named(read, names):
    day, views = names.split(",")
    supply = read(PAGES_THEN_DAYS.replace("Day Index", day).replace("Pageviews", views))
    reading = supply.reading
    assert (reading.impressions, reading.start, reading.header_row) == (2100, "2027-03-14", 10)
    assert warns_of(supply, "Left out: row 5 ('Page'")
    assert warns_of(supply, "`header_row`")


def test_a_chosen_table_stops_at_its_end(read):
    supply = read(PAGES_THEN_DAYS, header_row=5)
    assert values(supply, "page") == {"/home": 1400, "/golf": 700}
    assert supply.reading.impressions == 2100


def test_a_sheet_may_hold_several_tables(read):
    rows = [["Site", "Impressions"], ["a", 70], ["b", 50], [], ["Date", "Impressions"]]
    reading = read(xlsx([*rows, ["2027-03-01", 80], ["2027-03-02", 40]])).reading
    assert (reading.impressions, reading.start) == (120, "2027-03-01")


def test_views_are_preferred_to_people(read):
    people = "Nth day,Active users\n0000,31\n0001,45\n0002,28\n"
    supply = read(f"{DATES}{people}\n{DATES}Page title,Views\nHome,410\nShop,95\n")
    assert supply.reading.impressions == 505


def test_numbered_days_count_from_the_stated_start(read):
    reading = read(f"{DATES}Nth day,Views\n0000,31\n0001,45\n0002,28\n").reading
    assert (reading.impressions, reading.start, reading.end) == (104, "2027-03-08", "2027-03-10")


def test_two_views_of_the_same_traffic_are_not_added(read):
    header = "label,nb_visits,nb_actions\n"
    supply = read(
        f"Country\n{header}Peru,150,610\nChile,90,200\n\nBrowser\n{header}Edge,40,110\nOpera,200,700\n"
    )
    assert values(supply, "label") == {"Peru": 610, "Chile": 200}
    assert warns_of(supply, "2 tables")


@pytest.mark.parametrize("between", ["", "\n", "# Exported weekly\n"])
def test_joined_files_are_one_table(read, between):
    weeks = [f"date,geo,impressions\n2027-03-0{n},US,500\n2027-03-0{n},CA,300\n" for n in (1, 2)]
    supply = read(between.join(weeks))
    assert supply.reading.impressions == 1600
    assert not warns_of(supply, "tables")


def test_tables_side_by_side_are_refused(read):
    report = "Site,Impressions,,Geo,Impressions\na,70,,US,100\nb,50,,CA,20\n"
    assert "side by side" in refused(read, report).message


def test_rows_with_no_header_are_refused(read):
    assert refused(read, "1\t4\t\tf00d\n0\t9\t3\tbeef\n1\t\t8\tf00d\n").parameter == "header_row"


def test_each_impression_of_a_bid_request_is_a_row(read):
    supply = read(lines(REQUESTS))
    assert values(supply, "imp.banner.w") == {"728": 2, "160": 1}
    assert values(supply, "app.name") == {"quiz": 2, "chess": 1}
    assert warns_of(supply, "3 in 2 records")


def test_a_bid_request_may_be_wrapped(read):
    supply = read(lines({"host": "a", "request": request} for request in REQUESTS))
    assert values(supply, "request.imp.banner.w") == {"728": 2, "160": 1}


def test_the_id_of_a_bid_request_is_no_feature(read):
    assert roles(read(lines(REQUESTS[0] | {"id": f"r{n}"} for n in range(20))))["id"] == "id"


def parquet(tmp_path, query):
    duckdb.sql(query).write_parquet(str(tmp_path / "rows.parquet"))
    return (tmp_path / "rows.parquet").read_bytes()


def test_bid_requests_in_parquet(read, tmp_path):
    supply = read(parquet(tmp_path, "SELECT 'x' AS site, [{'w': 728}, {'w': 160}] AS imp"))
    assert values(supply, "imp.w") == {"728": 1, "160": 1}


def test_typed_cells_are_spelt_as_targeting_spells_them(read, tmp_path):
    query = (
        "SELECT 30::DOUBLE AS tier, 120::DECIMAL(6, 2) AS slot, encode('Málaga') AS city,"
        " 5 AS impressions"
    )
    supply = read(parquet(tmp_path, query))
    found = [values(supply, name) for name in ("tier", "slot", "city")]
    assert found == [{"30": 5}, {"120": 5}, {"Málaga": 5}]
