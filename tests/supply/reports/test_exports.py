"""What ad servers export."""

import gzip

import pytest

from tests.supply.reports.readings import horizon, of, refused, roles, skipped, values, warns_of
from tests.workbooks import xls

BY_KEY_VALUE = """Date,Key-values,Total impressions
2027-03-01,section=sport,600
2027-03-01,section=news,400
2027-03-01,tag=golf,900
2027-03-01,tag=cars,600
"""


def test_ad_manager_api_report(read):
    report = (
        "Dimension.DATE,Dimension.HOUR,Dimension.AD_UNIT_NAME,Dimension.COUNTRY_NAME,"
        "Dimension.AD_UNIT_ID,Column.AD_SERVER_IMPRESSIONS,Column.AD_SERVER_CPM_AND_CPC_REVENUE\n"
        '2027-03-01,9,Home,"Korea, Republic of",11,700,2500000\n'
        "2027-03-01,9,Sport,N/A,12,200,-\n"
        "2027-03-01,10,Home,-,11,100,90000\n"
    )
    supply = read(gzip.compress(report.encode()))
    assert roles(supply)["Column.AD_SERVER_CPM_AND_CPC_REVENUE"] == "measure"
    assert values(supply, "country_name") == {"Korea, Republic of": 700}
    assert {"ad_unit_name", "dimension.ad_unit_name", "ad_unit_id"} <= set(supply.values())
    rows = supply.project(horizon("2027-03-01T09:00", 2, "hour"), {"country_name"}, None)
    unknown = rows.matching({"not": {"feature": "country_name", "in": ["Korea, Republic of"]}})
    assert rows.by_period(unknown) == pytest.approx([200, 100])


def test_ad_manager_ui_report(read):
    supply = read(
        "Report name,Weekly\nDate range,3/4/27 - 3/6/27\nTime zone,America/Chicago\n"
        "Metrics,Total impressions\n\n"
        "Date,Hour,Ad unit,Requested ad sizes,Total impressions,Total CTR\n"
        '3/4/27,0,Home,"300x250, 300x600","1,500",0.20%\n'
        "3/5/27,1,Home,300x250,700,0.10%\n"
        "3/6/27,2,Sport,728x90,300,0.00%\n"
        'Total,,,,"2,500",0.15%\n'
    )
    reading = supply.reading
    assert (reading.impressions, reading.header_row, skipped(supply)) == (2500, 6, {"a total": 1})
    assert (reading.start, reading.timezone) == ("2027-03-04T00:00", "America/Chicago")
    assert values(supply, "requested ad sizes") == {"300x250": 2200, "300x600": 1500, "728x90": 300}
    assert warns_of(supply, "`date_order`")
    assert "ad_unit" in supply.values()


def test_rows_by_key_value_are_not_summed(read):
    assert refused(read, BY_KEY_VALUE).parameter == "key"
    supply = read(BY_KEY_VALUE, key="Section")
    assert values(supply, "section") == {"sport": 600, "news": 400}
    assert supply.reading.impressions == 1000


def test_overlapping_values_of_one_key_are_scaled_to_the_total_row(read):
    supply = read(BY_KEY_VALUE + "Total,,1000\n", key="tag")
    assert values(supply, "tag") == pytest.approx({"golf": 600, "cars": 400})
    assert warns_of(supply, "overlap")


def test_a_total_row_that_disagrees_is_reported(read):
    supply = read("segment,impressions\ncars,800\ngolf,700\nTotal,1000\n")
    assert supply.reading.impressions == 1500
    assert warns_of(supply, "the total row says 1,000")


def test_data_transfer_log(read):
    supply = read(
        "Time,UserId,AdUnitId,CustomTargeting,TimeUsec2,ActiveViewEligibleImpression,Product\n"
        "2027-03-04-13:05:09,u1,5,section=sport;tag=golf;tag= cars,1804183509000000,1,Ad Server\n"
        "2027-03-04-13:45:00,u1,5,tag=cars,1804185900000000,0,Ad Server\n"
        "2027-03-04-14:00:01,,6,,1804186801000000,1,Ad Exchange\n"
    )
    assert (supply.reading.kind, supply.reading.impressions) == ("log", 3)
    assert values(supply, "tag") == {"cars": 2, "golf": 1}
    rows = supply.actual(horizon("2027-03-04T13:00", 2, "hour"), {"tag"})
    assert rows.by_period(rows.matching({"feature": "tag", "in": ["cars", "golf"]})).sum() == 2
    assert rows.impressions_per_user == {2: 1}


def test_a_header_only_file_is_an_empty_supply(read):
    supply = read("Time,UserId,AdUnitId,CustomTargeting\n")
    rows = supply.project(horizon("2027-03-04", 2), {"adunitid", "hour"}, None)
    assert list(of(rows, "adunitid", 5)) == [0, 0]
    assert supply.reading.warnings == ["The file holds no impressions."]


@pytest.mark.parametrize("day", ["0{}-03-2027", "0{}.03.2027"])
def test_revive_workbook(read, day):
    rows = [
        [],
        ["", "Publisher History"],
        ["", "Start Date:", day.format(4)],
        ["", "End Date:", day.format(6)],
        [],
        ["", "Day", "Requests", "Impr.", "Clicks", "CTR", "Rev.", "ECPM"],
        *(["", day.format(n), 1100 * n, 1000 * n, 3, 0.003, 2.5, 0.6] for n in (4, 5, 6)),
        ["", "Total", 16500, 15000, 9, 0.003, 7.5, 0.6],
    ]
    reading = read(xls(rows)).reading
    assert (reading.format, reading.header_row, reading.impressions) == ("xls", 6, 15000)
    assert (reading.start, reading.end) == ("2027-03-04", "2027-03-06")
    assert not [column for column in reading.columns if column.role == "feature"]
