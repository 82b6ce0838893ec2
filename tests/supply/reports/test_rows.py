"""Rows that add others up, overlap, leave their labels blank, or cannot be read."""

import pytest

from tests.supply.reports.readings import skipped, values, warns_of
from tests.workbooks import xlsx

PARTS = "Page,Views\n/a,731\n/b,212\n/c,58\n"
NESTED = "Ad unit,Ad unit ID,Impressions\nsite,1,900\nsite » golf,2,500\nsite » cars,3,300\n"
PIVOT = """Site,Geo,Impressions
golf,US,410
,CA,130
,MX,75
golf Total,,615
cars,US,220
,CA,95
cars Total,,315
Grand Total,,930
"""


@pytest.mark.parametrize("label", ["", "Total", "Yhteensä", "All pages"])
def test_a_last_row_that_sums_the_others_is_a_total(read, label):
    supply = read(f"{PARTS}{label},1001\n")
    assert (supply.reading.impressions, skipped(supply)) == (1001, {"a total": 1})


def test_a_guessed_total_says_what_it_takes_away_and_can_be_kept(read):
    assert warns_of(read(PARTS + "/d,1001\n"), "would add 1,001 impressions")
    assert read(PARTS + "/d,1001\n", totals="labelled").reading.impressions == 2002


def test_round_numbers_that_add_up_by_chance_are_traffic(read):
    report = "geo,impressions\nUS,500\nCA,300\nMX,200\n"
    supply = read(report)
    assert supply.reading.impressions == 1000
    assert warns_of(supply, "that leaves 500")
    assert read(report, totals="sums").reading.impressions == 500


def test_a_day_that_equals_the_others_is_traffic(read):
    report = "date,impressions\n2027-03-01,731\n2027-03-02,270\n2027-03-03,1001\n"
    assert read(report).reading.impressions == 2002


def test_a_total_under_an_unnamed_time_column(read):
    reading = read('index,views\n"Mar 8, 2027",40\n"Mar 9, 2027",25\nTotal,65\n').reading
    assert (reading.impressions, reading.start, reading.end) == (65, "2027-03-08", "2027-03-09")


def test_undated_totals_of_each_label_are_no_lost_traffic(read):
    days = "".join(
        f"2027-03-0{n},All users,{90 + n}\n2027-03-0{n},Mobile,{30 + n}\n" for n in (1, 2)
    )
    supply = read(f"Date,Segment,Views\n{days},All users,183\n,Mobile,63\n")
    assert skipped(supply) == {"a total": 2}
    assert warns_of(supply, "add up to 246 impressions, but there may be as few as 183")


def test_a_report_that_is_cut_short_says_so(read):
    supply = read(f"# Top pages\n{PARTS},4000\n")
    assert supply.reading.impressions == 1001
    assert warns_of(supply, "the total row says 4,000")


def test_an_average_row_is_no_traffic(read):
    report = "App,Impressions\nquiz,300\nchess,100\nTotals,400\nAverages,200\n"
    assert values(read(report), "app") == {"quiz": 300, "chess": 100}


def test_groups_that_start_with_their_sum(read):
    report = "Row Labels,Impressions\ngolf,615\nUS,410\nCA,205\ncars,315\nUS,220\nCA,95\n"
    assert values(read(report), "row labels") == {"US": 630, "CA": 300}


def test_a_pivot_tables_labels_hold_for_the_rows_below(read):
    supply = read(PIVOT)
    assert values(supply, "site") == {"golf": 615, "cars": 315}
    assert warns_of(supply, "labels 300 impressions")
    assert values(read(PIVOT, empty_labels="missing"), "site") == {"golf": 410, "cars": 220}


def test_a_subtotal_that_does_not_add_up_is_kept_with_a_warning(read):
    report = PIVOT.replace("golf Total,,615", "golf Total,,700")
    assert warns_of(read(report), "'golf Total' may be a total")
    assert values(read(report, totals="sums"), "site") == {"golf": 615, "cars": 315}


def test_a_missing_label_is_not_filled_in_unless_told(read):
    report = "site,geo,impressions\ngolf,US,410\n,US,130\ncars,US,220\n"
    assert values(read(report), "site") == {"golf": 410, "cars": 220}
    assert values(read(report, empty_labels="above"), "site") == {"golf": 540, "cars": 220}


def test_placements_may_overlap(read):
    report = "Placement,Ad unit,Impressions\nMotors,cars,400\nAny,cars,400\nAny,golf,250\n"
    assert warns_of(read(report), "add up to 1,050 impressions, but there may be as few as 650")


def test_nested_ad_units_count_once_if_the_total_row_shows_it(read):
    supply = read(NESTED + "Total,,900\n")
    assert values(supply, "ad unit") == pytest.approx(
        {"site": 100, "site » golf": 500, "site » cars": 300}
    )
    assert warns_of(read(NESTED), "there may be only 900")
    flat = read(NESTED + "Total,,1700\n")
    assert flat.reading.impressions == 1700
    assert not warns_of(flat, "nested")


def test_cells_under_blank_headers_cost_no_rows(read):
    supply = read("Geo,Impressions,,\nUS,8000,check,0.25\nCA,300,,\nMX,200,,\n")
    assert (supply.reading.impressions, skipped(supply)) == (8500, {})


def test_a_skipped_row_gives_the_impressions_lost(read):
    days = "".join(f"2027-03-0{n},100\n" for n in range(1, 7))
    assert warns_of(read(f"date,impressions\n{days}soon,45\n"), "leaves 45 impressions out")


def test_a_workbooks_errors_are_reported_by_address(read):
    rows = [["Geo", "Impressions"], ["US", 70], ["CA", "#N/A"], ["#REF!", 30]]
    supply = read(xlsx(rows))
    assert (supply.reading.impressions, values(supply, "geo")) == (100, {"US": 70})
    assert warns_of(supply, "in cell B3")
    assert warns_of(supply, "in cell A4")


def test_a_merged_label_holds_for_its_rows_and_a_merged_count_counts_once(read):
    rows = [
        ["Site", "Geo", "Impressions"],
        ["golf", "US", 70],
        [None, "CA", 20],
        ["cars", "MX", None],
    ]
    assert values(read(xlsx(rows, merged=["A2:A3", "C3:C4"])), "site") == {"golf": 90}


def test_a_total_is_found_above_an_unreadable_part(read):
    assert read(PARTS.replace("731", "#REF!") + ",1001\n").reading.impressions == 270


def test_a_total_is_found_in_a_table_with_no_labels(read):
    assert read("Views,Users\n731,20\n212,9\n58,4\n1001,30\n").reading.impressions == 1001


@pytest.mark.parametrize(("count", "total"), [(70, 600), (500, 530)])
def test_a_group_total_must_add_up_its_group(read, count, total):
    rows = "futbol,es,300\nfutbol,mx,200\nnews,es,30\n"
    supply = read(f"Section,Country,Impressions\n{rows}futbol total,es,{count}\n")
    assert supply.reading.impressions == total
