import re

import pytest

import adalloc
from adalloc.sheets.delivered import restore_goals
from tests.workbooks import xls, xlsx


def cells_of(text):
    return dict(pair.split("=") for pair in text.split("; "))


def caps(**most):
    return {"cpm": 5, "frequency_caps": [{"impressions": n, "per": per} for per, n in most.items()]}


@pytest.mark.parametrize(
    ("cells", "terms"),
    [
        ("Type=Sponsorship; Rate=20; Goal=40", {"cpm": 20, "sponsorship": {"share": 0.4}}),
        ("CPM=20; SOV=25%", {"cpm": 20, "sponsorship": {"share": 0.25}}),
        ("Rate=$1,200/day; Goal=100%", {"sponsorship": {"share": 1, "cost_per_day": 1200}}),
        ("Rate=9k; Rate type=Flat; Share=50", {"sponsorship": {"share": 0.5, "fee": 9000}}),
        ("Flat fee=900; Goal=100k", {"cpm": 9, "guarantee": {"impressions": 100_000}}),
        ("Total cost=900; Goal=100k", {"cpm": 9, "guarantee": {"impressions": 100_000}}),
        ("Total cost=900; CPM=5", {"cpm": 5, "budget": 900}),
        ("Type=Standard; Goal=70", {"guarantee": {"impressions": 70, "firm": True}}),
        ("Type=Price priority; CPM=2; Goal=5000", {"cpm": 2, "max_impressions": 5000}),
        ("Type=Price priority; CPM=2; Goal=0; Pacing=Evenly", {"cpm": 2}),
        ("Type=Bulk; CPM=2; Goal=500; Goal type=Daily", {"cpm": 2, "daily_impressions": 500}),
        ("Type=House; Rate=0; Goal=100", {"house": True}),
        ("Rate=$0", {"house": True}),
        ("CPM=0; Goal=500", {"cpm": 0, "guarantee": {"impressions": 500}}),
        ("CPC=2; CTR=1%; Goal=500", {"cpc": 2, "ctr": 0.01, "guarantee": {"clicks": 500}}),
        ("CPM=2; CTR=1%; Goal=50 clicks", {"cpm": 2, "ctr": 0.01, "guarantee": {"clicks": 50}}),
        (
            "CPC=2; CTR=1%; Goal=500; Goal unit=Impressions",
            {"cpc": 2, "ctr": 0.01, "guarantee": {"impressions": 500}},
        ),
        ("CPM=2; CTR=1%; Click cap=50", {"cpm": 2, "ctr": 0.01, "max_clicks": 50}),
        ("CPM=2; CTR=1%; eCPM=1.9", {"cpm": 2}),
        (
            "vCPM=9; Viewability=50; Goal=1000",
            {"vcpm": 9, "viewability": 0.5, "guarantee": {"impressions": 2000}},
        ),
        ("CPM=5; Daily cap=$50", {"cpm": 5, "daily_budget": 50}),
        ("CPM=5; Daily cap=20k; Budget=none", {"cpm": 5, "daily_impressions": 20_000}),
        ("CPM=5; Budget=9; Pacing=Frontloaded", {"cpm": 5, "budget": 9, "pacing": "front_loaded"}),
        ("CPM=5; Freq cap=5 per month, 2 per 3 days, 1/30 min", caps(flight=5, week=2, hour=1)),
        ("CPM=5; Daily cap=0; Impression cap=0", {"cpm": 5}),
        ("Type=Bulk; CPM=2; Goal=100", {"cpm": 2, "max_impressions": 100}),
        ("Type=Network; CPM=2; Goal=100", {"cpm": 2}),
        ("Type=Network; Day rate=90; Share=50%", {"house": True}),
        (
            "Type=Sponsorship; CPM=9; Primary goal units (absolute)=7000; Share=50%",
            {"cpm": 9, "sponsorship": {"share": 0.5}, "max_impressions": 7000},
        ),
        (
            "Line item type value=HOUSE; Line item type=House; Line item status value=READY",
            {"house": True},
        ),
        (
            "CPM=5; End=2027-03-14; Days=Sat-Sun",
            {"cpm": 5, "end": "2027-03-14", "targeting": "weekday in (sat, sun)"},
        ),
        ("CPM=5; End=2027-03-14; Days=14", {"cpm": 5, "end": "2027-03-14"}),
        ("CPM=5; Line item end time=Mar 3, 2027 11:59 PM IST", {"cpm": 5, "end": "2027-03-03"}),
        ("CPM=5; Freq cap=3", {"cpm": 5, "frequency_cap": 3}),
        ("CPM=5; Freq cap=3/24", caps(day=3)),
        ("CPM=5; Freq cap=2x per user per day", caps(day=2)),
        ("CPM=5; Freq cap (per week)=4", caps(week=4)),
        ("CPM=5; Freq cap=1 per 60 minutes, 9 every 7 days", caps(hour=1, week=9)),
    ],
)
def test_a_row_is_read_as_it_was_sold(bid, cells, terms):
    assert bid(cells_of(cells)) == terms


@pytest.mark.parametrize(
    ("cells", "advice"),
    [
        ("Type=Sponsorship; CPM=5; Goal=500000", "write its goal like 50%"),
        ("Type=Standard; CPM=5; Goal=50%", "give it the type Sponsorship"),
        ("CPM=5; Goal=500000; SOV=20%", "clear one"),
        ("CPM=5; Goal=150%", "at most 100%"),
        ("Day rate=500", "write the goal like 100%"),
        ("CPM=5; Goal=$900", "move it to Budget"),
        ("CPM=5; Goal=90 clicks", "column CTR"),
        ("vCPM=5", "column Viewability"),
        ("CPM=5; Cost type=CPC", "fix the type"),
        ("CPM=5; Goal=900; Goal type=Daily", "Daily cap"),
        ("CPM=5; Freq cap=2 per visit", "like 3/day"),
        ("CPM=5; Status=Maybe", "write Active"),
        ("CPM=5; Line item type=Gold", "write Sponsorship"),
        ("Cost=5; Goal=900", "call the column Rate"),
        ("CPM=8000000", "(micros)"),
    ],
)
def test_a_row_that_is_not_clear_says_what_to_change(bid, cells, advice):
    with pytest.raises(ValueError, match="row 2, column") as caught:
        bid(cells_of(cells))
    assert advice in str(caught.value)


@pytest.mark.parametrize(
    ("header", "cells", "shares"),
    [
        ("SOV", [1, 0.5], [1, 0.5]),
        ("SOV", [1, 20], [0.01, 0.2]),
        ("SOV", [1], [1]),
        ("Line item primary goal units (percentage)", [1], [0.01]),
    ],
)
def test_its_column_tells_what_a_share_of_1_is(read, header, cells, shares):
    sheet = read(xlsx([["id", "cpm", header], *([f"s{n}", 5, n] for n in cells)]))
    assert [bid["sponsorship"]["share"] for bid in sheet.bids] == shares


@pytest.mark.parametrize("rows", ["b,2500,,\n", "Sponsorships,,,\nb,90,2027-03-01,2027-03-09\n"])
def test_a_fee_does_not_pass_for_a_cpm(read, faults, rows):
    sheet = f"id,Rate,Start,End\na,9,,\n{rows}"
    assert [fault.bid for fault in faults(sheet)] == ["b"]
    assert len(read(re.sub(r"(?m)^(b,\d+)", r"\1 CPM", sheet)).bids) == 2


def test_ad_managers_paused_and_extended_lines_still_need_their_supply(read):
    sheet = read(
        "Line item,Line item type,Line item computed status,CPM,Goal,End\n"
        "late,Standard,DELIVERY_EXTENDED,5,900,2027-01-30\n"
        "held,Standard,PAUSED,5,900,2027-02-20\n"
        "freed,Standard,PAUSED_INVENTORY_RELEASED,5,900,2027-02-20\n"
        "spare,Price priority,INACTIVE,5,,2027-02-20\n"
    )
    assert {bid["id"]: bid["end"] for bid in sheet.bids} == {
        "late": "2027-02-06",
        "held": "2027-02-20",
    }
    assert [bid.get("held") for bid in sheet.bids] == [None, True]
    assert {notice.code: notice.bids for notice in sheet.notices} == {
        "lines_not_planned": ["freed", "spare"],
        "flights_extended": ["late"],
        "lines_held": ["held"],
    }


@pytest.mark.parametrize(
    ("content", "currency"),
    [
        ("id,CPM\na,£5", "GBP"),
        ("id,CPM (EUR)\na,5", "EUR"),
        ("id,CPM,Currency\na,$5,mxn", "MXN"),
        ("id,CPM\na,$5", None),
    ],
)
def test_the_currency_is_given_only_where_it_is_stated(read, content, currency):
    assert read(content).currency == currency


@pytest.mark.parametrize("write", [xlsx, xls])
def test_a_workbook_stores_a_percentage_as_a_fraction(read, write):
    sheet = read(write([["id", "cpm", "Goal"], ["a", 5, 0.5], ["b", 5, 1], ["c", 5, 2]]))
    assert [bid.get("sponsorship") for bid in sheet.bids] == [{"share": 0.5}, {"share": 1}, None]


def test_the_switches_yield_to_what_a_row_says(read):
    content = "id,cpm,goal,firm,pacing\na,1,9,,\nb,1,9,no,asap\nc,1,,,\n"

    def terms(**switches):
        bids = read(content, **switches).bids
        return [(bid.get("guarantee", {}).get("firm"), bid.get("pacing")) for bid in bids]

    assert terms() == [(None, None)] * 3
    assert terms(firm_guarantees=True, even_pacing=True) == [(True, "steady"), *[(None, None)] * 2]


def test_stopped_lines_are_left_out_unread(read):
    sheet = read("id,Status,cpm\na,Paused,TBD\nb,Delivering,5\nc,CANCELED,5\n")
    assert (sheet.bids, sheet.rows) == ([{"id": "b", "cpm": 5}], [3])
    assert "'a', 'c'" in sheet.warnings[0]


def test_what_was_delivered_counts_toward_every_total(read):
    content = (
        "id,order,order budget,status,cpm,goal,budget,bonus threshold,bonus,delivered\n"
        "a,x,,live,5,10000,60,8000,9,4000\n"
        "b,x,,live,5,1000,,500,9,2000\n"
        "c,x,500,paused,10,,,,,7000\n"
    )
    sheet = read(content)
    first, second = sheet.bids
    assert (first["guarantee"], first["budget"]) == ({"impressions": 6000}, 40)
    assert first["bonuses"] == [{"impressions": 4000, "payment": 9}]
    assert (second["guarantee"], second["bonuses"]) == (
        {"impressions": 0},
        [{"impressions": 0, "payment": 9}],
    )
    assert sheet.campaigns == [{"id": "x", "budget": 500 - 20 - 10 - 70}]

    whole = read(content, book=[])
    assert [bid["guarantee"]["impressions"] for bid in whole.bids] == [10000, 1000]
    assert whole.bids[0]["opening_balance"] == {"as_of": "2027-02-01", "impressions": 4000}
    assert whole.campaigns == [{"id": "x", "budget": 500 - 70}]
    parts = {"bids", "campaigns"}
    assert restore_goals(sheet.model_dump(include=parts)) == whole.model_dump(include=parts)

    problem = {"horizon": {"start": "2027-02-01", "periods": 1}}
    problem["supply"] = {"kind": "table", "rows": [{"impressions": 99_000}]}
    for each in (sheet, whole):
        plan = adalloc.solve(problem | each.model_dump(include=parts)).plan
        assert (plan.bids[0].impressions, plan.value) == pytest.approx((6000, 30 + 9), rel=1e-3)


def test_delivery_before_a_flight_is_warned_of(read):
    assert "had not begun" in read("id,cpm,start,delivered\na,5,2027-02-01,9\n").warnings[0]


def test_a_flight_under_way_with_no_delivery_warns(read):
    (warning,) = read(
        "id,cpm,goal,start,end\nnow,5,9,2027-01-10,2027-02-10\nlater,5,9,2027-02-01,2027-02-10\n"
        "over,5,9,2027-01-01,2027-01-31\nendless,5,,2027-01-10,\n"
    ).warnings
    assert "of 'now' began before 2027-02-01" in warning
