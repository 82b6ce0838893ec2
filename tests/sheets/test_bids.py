from datetime import date, datetime

import pytest

from tests.workbooks import xls, xlsx

CLEAN = """id,targeting,cpm,budget,start,end
café,"geo in (US, CA)",4.01,1000.50,2027-03-01,2027-03-20
b,,2,300,2027-03-02,2027-03-04
"""
GERMAN = """ID;Targeting;CPM;Budget;Start;End
café;geo in (US, CA);4,01 €;1.000,50;01.03.2027;20.03.2027
b;;2;300;02.03.2027;04.03.2027
"""
AMERICAN = """Spring deals

Line item,Targeting,CPM ($),Total budget,Start date,End date
café,"geo in (US, CA)",$4.01,"$1,000.50",3/1/27,3/20/27
,,,,,
b,All,$2.00,$300,3/2/27,3/4/27
Total,,,"$1,300.50",,
Prices exclude tax
"""
CELLS = [
    ["id", "targeting", "cpm", "budget", "start", "end"],
    ["café", "geo in (US, CA)", 4.01, 1000.5, date(2027, 3, 1), date(2027, 3, 20)],
    ["b", "", 2, 300, date(2027, 3, 2), date(2027, 3, 4)],
]
BIDS = [
    {
        term: str(cell) if isinstance(cell, date) else cell
        for term, cell in zip(CELLS[0], row, strict=True)
        if cell
    }
    for row in CELLS[1:]
]
SPELLINGS = {
    "clean": CLEAN,
    "German": GERMAN.encode("cp1252"),
    "American": AMERICAN.encode("utf-16"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "no-break space": CLEAN.replace("geo in", "geo\xa0in"),
    "NUL after a text": CLEAN.replace("café", "café\0"),
    "total that adds up prices too": CLEAN + "Total,,6.01,1300.50,,\n",
    "midnights": CLEAN.replace("-20\n", "-20 00:00:00\n"),
    "xlsx": xlsx(CELLS),
    "xls": xls(CELLS),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_same_bids(read, name):
    assert read(SPELLINGS[name], supply=None).bids == BIDS


def test_every_term_has_a_column(read):
    sheet = read(
        "id,campaign,campaign budget,rate,cost type,ctr,guarantee,penalty cpm,"
        "bonus impressions,bonus,"
        "bonus impressions 2,bonus payment 2,pacing,max share,representative,tolerance,"
        "frequency cap,first period,last period,max impressions\n"
        "a,acme,900,1.5,CPC,0.3%,5000,2,100,7,200,9,Evenly,,geo; device,5%,3,0,4,6000\n"
        "b,acme,,2,CPM,,,,,,,,,50%,,,,,,\n"
    )
    assert sheet.campaigns == [{"id": "acme", "budget": 900}]
    assert sheet.bids == [
        {
            "id": "a",
            "campaign": "acme",
            "cpc": 1.5,
            "ctr": 0.003,
            "guarantee": {"impressions": 5000, "penalty_cpm": 2},
            "bonuses": [{"impressions": 100, "payment": 7}, {"impressions": 200, "payment": 9}],
            "pacing": "steady",
            "representative": {"features": ["geo", "device"], "tolerance": 0.05},
            "frequency_cap": 3,
            "periods": [0, 4],
            "max_impressions": 6000,
        },
        {"id": "b", "campaign": "acme", "cpm": 2, "pacing": {"max_share": 0.5}},
    ]
    (warning,) = sheet.warnings
    assert "names no period" in warning
    assert (sheet.columns["guarantee"], sheet.rows) == ("guarantee", [2, 3])


def test_faults_name_row_column_and_bid(faults):
    found = faults(
        "Deals\nid,CPM,Targeting,End\na,cheap,,\nb,1,geo in"
        " (US,\nc,1,,someday\nd,1,,\nd,1,,\n,1,,\ne,,geo=US,\n",
    )
    assert [(fault.message.split(":")[0], fault.bid) for fault in found] == [
        ("row 3, column 'CPM'", "a"),
        ("row 4, column 'Targeting'", "b"),
        ("row 5, column 'End'", "c"),
        ("row 7, column 'id'", "d"),
        ("row 8, column 'id'", None),
        ("row 9, column 'CPM'", "e"),
    ]


def test_dates_that_read_two_ways_need_the_order(read, faults):
    content = "id,cpm,start,end\na,1,03/04/2027,05/06/2027\nb,1,03/04/2027,\n"
    assert [fault.parameter for fault in faults(content)] == ["date_order"]
    assert read(content, date_order="dmy").bids[0]["end"] == "2027-06-05"


def test_flights_that_must_run_forward_settle_the_order(read):
    sheet = read("id,cpm,start,end\na,1,10/03/2027,02/04/2027\n")
    assert sheet.bids[0]["start"] == "2027-03-10"
    assert "`date_order`" in sheet.warnings[0]


def test_times_of_day_are_kept(read):
    content = xlsx(
        [["id", "cpm", "start", "end"], [7, 1, datetime(2027, 3, 1, 9), "3/20/27 11:59 PM"]]
    )
    assert read(content).bids == [
        {"id": "7", "cpm": 1, "start": "2027-03-01T09:00", "end": "2027-03-20T23:59"}
    ]


def test_numbers_that_read_two_ways(read, faults):
    assert faults("id,cpm,budget\na,2,5.000\n")[0].parameter == "decimal"
    assert read("id,cpm,budget\na,2,5.000\n", decimal="comma").bids[0]["budget"] == 5000
    assert read("id;cpm;budget\na;2,5;5.000\n").bids[0]["budget"] == 5000
    sheet = read('id,cpm,budget\na,2,"5,000"\n')
    assert (sheet.bids[0]["budget"], "`decimal`" in sheet.warnings[0]) == (5000, True)
    mixed = read('id,cpm,budget\na,$4.50,"1.000,50"\n').bids[0]
    assert (mixed["cpm"], mixed["budget"]) == (4.5, 1000.5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id,cpm\na,$1\nb,€2\n", "one currency"),
        ("id,cpm\na,-1\n", "between 0"),
        ("id,cpm,budgett\na,1,2\n", "misspelling of budget"),
        ("id,cpm,CPM\na,1,2\n", "both called"),
        ("thing,cpm\na,1\n", "ids"),
        ("id,cpm,targeting\na,1,geo in (US, CA)\n", "row 2 has more cells"),
        ("id,cpc\na,1\n", "go together"),
        ("id,cpm,start,end\na,1,2027-03-02,2027-03-01\n", "before it starts"),
        ("id,cpm,campaign,campaign budget\na,1,x,5\nb,1,x,6\n", "an earlier row"),
        ("id,cpm,bonus\na,1,5\n", "needs a bonus_impressions"),
        ("id,cpm\na,1\nb\n", "row 3"),
    ],
)
def test_the_cause_is_named(faults, content, cause):
    assert cause in faults(content)[0].message


@pytest.mark.parametrize(
    ("cell", "budget"),
    [("$10k", 10_000), ("1.5M", 1_500_000), ("2,5 Mio. €", 2_500_000), ("3 million", 3_000_000)],
)
def test_short_numbers(bid, cell, budget):
    assert bid({"CPM": "5", "Budget": cell})["budget"] == budget


def test_a_header_may_give_the_scale(bid):
    assert bid({"CPM": "5", "Goal (000s)": "250"})["guarantee"] == {"impressions": 250_000}


@pytest.mark.parametrize(
    ("cells", "flight"),
    [
        ({"Start": "1-Mar", "End": "14-Mar"}, ("2027-03-01", "2027-03-14")),
        ({"Start": "Dec 15", "End": "Feb 20"}, ("2026-12-15", "2027-02-20")),
        ({"Start": "1 Dec", "End": "31 Dec"}, ("2026-12-01", "2026-12-31")),
        ({"Start": "1 Sep", "End": "30 Sep"}, ("2027-09-01", "2027-09-30")),
        ({"Start": "2028-12-20", "End": "5 Jan"}, ("2028-12-20", "2029-01-05")),
        ({"Start": "3/1", "End": "3/14"}, ("2027-03-01", "2027-03-14")),
        ({"Start": "1 Mar", "End": "ongoing"}, ("2027-03-01", None)),
        ({"Flight": "Mar 1-14"}, ("2027-03-01", "2027-03-14")),
        ({"Flight": "1-14 March 2028"}, ("2028-03-01", "2028-03-14")),
        ({"Flight": "3/1/27 - 3/14/27"}, ("2027-03-01", "2027-03-14")),
        ({"Flight": "2027-03-05"}, ("2027-03-05", "2027-03-05")),
        ({"Start date": "2027-03-01", "Start time": "9:00 AM"}, ("2027-03-01T09:00", None)),
    ],
)
def test_flights_as_people_write_them(bid, cells, flight):
    found = bid({"CPM": "5", **cells})
    assert (found.get("start"), found.get("end")) == flight


def test_a_guessed_year_is_reported(read):
    assert "14 March 2027" in read("id,cpm,start,end\na,1,1-Mar,14-Mar\n").warnings[0]


@pytest.mark.parametrize(
    ("rows", "ids"),
    [
        (
            "Oak a,5,100\nOak b,6,200\nOak Total,5.67,300\nElm,4,50\nElm Total,4,50",
            "Oak a|Oak b|Elm",
        ),
        ("Total Oak,5.67,300\nOak a,5,100\nOak b,6,200", "Oak a|Oak b"),
        ("a,5,100\nb,6,200\nSubtotal,5.5,300\nc,4,50\nGrand total,5,350", "a|b|c"),
        ("a,5,100\nb,6,200\n,,300", "a|b"),
        ("a,5,100\nTotal,5,100", "a"),
        ("a,5,100\nb,6,200\nSubtotal,,300\nTotal,11,600", "a|b"),
        ("Mint,5,100\nMint Total,6,100", "Mint|Mint Total"),
        ("a,5,100\nb,6,200\nTotal,7,900", "a|b|Total"),
        ("a,5,100\nTotal Wine,5,100\nMint Total,6,700", "a|Total Wine|Mint Total"),
    ],
)
def test_subtotals_are_no_bids_but_advertisers_called_total_are(read, rows, ids):
    assert [bid["id"] for bid in read(f"id,cpm,budget\n{rows}\n").bids] == ids.split("|")


@pytest.mark.parametrize("column", ["Order", "Targeting", "Section", "Budget", "End"])
def test_an_error_cell_is_refused_in_any_column_that_is_read(faults, column):
    (fault,) = faults(f"id,cpm,{column},Notes\na,1,#N/A,#REF!\n")
    assert f"row 2, column '{column}': the cell shows the error '#N/A'" in fault.message


def test_a_fault_in_a_workbook_gives_the_cell(faults):
    assert "(cell B2)" in faults(xlsx([["id", "cpm"], ["a", "cheap"]]))[0].message


def test_lines_of_one_name_are_told_apart(read):
    by_id = read("Order,Line item,Line item ID,CPM\nx,top,1,5\nx,top,2,6\nx,side,3,6\n")
    by_order = read("Order,Line item,CPM\nx,top,5\ny,top,6\n")
    assert [bid["id"] for bid in by_id.bids] == ["top (1)", "top (2)", "side"]
    assert [bid["id"] for bid in by_order.bids] == ["top (x)", "top (y)"]
