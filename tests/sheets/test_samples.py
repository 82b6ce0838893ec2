"""Whole sheets. The samples are made up, after Ad Manager's reports and sales teams' plans."""

from datetime import date
from pathlib import Path

SAMPLES = Path(__file__).parent / "samples"
API_REPORT = """\
Dimension.LINE_ITEM_NAME,Dimension.LINE_ITEM_TYPE,Dimension.COUNTRY_NAME,Dimension.LINE_ITEM_ID,\
DimensionAttribute.LINE_ITEM_START_DATE_TIME,DimensionAttribute.LINE_ITEM_END_DATE_TIME,\
DimensionAttribute.LINE_ITEM_COST_PER_UNIT,DimensionAttribute.LINE_ITEM_GOAL_QUANTITY,\
Column.AD_SERVER_IMPRESSIONS
a,STANDARD,Canada,7,2027-01-20T00:00:00-05:00,2027-02-09T23:59:00-05:00,$ 6500000,9000,1000
a,STANDARD,Mexico,7,2027-01-20T00:00:00-05:00,2027-02-09T23:59:00-05:00,$ 6500000,9000,2000
b,PRICE_PRIORITY,Canada,8,2027-01-20T14:30:00-05:00,Unlimited,$ 900000,-1,50
"""


def test_a_report_from_ad_managers_pages(read):
    sheet = read((SAMPLES / "ad-manager.csv").read_bytes(), start=date(2026, 12, 20))
    standard, sponsorship, clicks, remnant, house = sheet.bids
    assert standard == {
        "id": "Banner (100)",
        "external_id": "100",
        "name": "Banner",
        "advertiser": "A",
        "campaign": "O1",
        "start": "2026-12-01",
        "end": "2027-01-31",
        "cpm": 8,
        "guarantee": {"impressions": 700_000, "firm": True},
        "pacing": "front_loaded",
        "opening_balance": {
            "as_of": "2026-12-20",
            "impressions": 330_000,
            "clicks": 400,
            "deducted": {"guarantee/impressions": 330_000},
        },
        "frequency_caps": [{"impressions": 3, "per": "day"}, {"impressions": 10, "per": "flight"}],
    }
    assert sponsorship["sponsorship"] == {"share": 0.25, "cost_per_day": 1200}
    assert (clicks["guarantee"], clicks["ctr"]) == ({"clicks": 1500, "firm": True}, 0.002)
    assert remnant.pop("opening_balance")["impressions"] == 9_000_000
    assert remnant == {
        "id": "HB 1.50",
        "external_id": "103",
        "advertiser": "D",
        "campaign": "O4",
        "start": "2025-01-01",
        "cpm": 1.5,
    }
    assert house["house"] and sheet.rows == [5, 7, 8, 9, 10]


def test_a_report_from_ad_managers_api(read, faults):
    assert "only broken down by 'Dimension.COUNTRY_NAME'" in faults(API_REPORT)[0].message
    first, second = read(API_REPORT, ignore=["Dimension.COUNTRY_NAME"]).bids
    assert first.pop("opening_balance")["impressions"] == 3000
    assert first == {
        "id": "a",
        "external_id": "7",
        "start": "2027-01-20",
        "end": "2027-02-09",
        "cpm": 6.5,
        "guarantee": {"impressions": 6000, "firm": True},
    }
    assert second.pop("opening_balance")["impressions"] == 50
    assert second == {"id": "b", "external_id": "8", "start": "2027-01-20T14:30-05:00", "cpm": 0.9}


def test_whole_units_typed_into_a_report_in_millionths_are_refused(faults):
    assert (
        "write 8000000" in faults("id,DimensionAttribute.LINE_ITEM_COST_PER_UNIT\na,8\n")[0].message
    )


def test_a_tracker_with_formulas_and_a_note_beside_it(read):
    sheet = read(
        "Client,Status,Start,End,Pace,Impressions,Goal,Goal pace,CPM,,\n"
        "Oak,Live,2027-01-15,2027-02-14,50%,4000,9000,44%,12,,Ask Jo\n"
        "Elm,No assets,2027-03-01,2027-03-31,#DIV/0!,,5000,0%,12,,\n"
    )
    assert [bid["guarantee"]["impressions"] for bid in sheet.bids] == [5000, 5000]
    assert any("'Ask Jo'" in warning for warning in sheet.warnings)


def test_a_media_plan(read):
    supply = {"country": ["US", "CA"], "device": ["mobile", "desktop"], "section": ["sport"]}
    takeover, first, second, free = read((SAMPLES / "media-plan.csv").read_bytes(), supply).bids
    assert (takeover["sponsorship"], takeover["end"]) == ({"share": 1, "fee": 6000}, "2027-03-02")
    assert (first["id"], first["cpm"]) == ("ROS banners (Spring loans)", 7.5)
    assert first["guarantee"] == {"impressions": 1_200_000}
    assert second["targeting"].startswith("country in (US, CA) and Device = mobile and")
    assert (free["cpm"], free["guarantee"]) == (0, {"impressions": 50_000})
