from datetime import date, datetime

import pytest

from adalloc.errors import InvalidInputError
from adalloc.files import BidSheetOptions, read_bids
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


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "bids"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_bids(path, BidSheetOptions(**options))

    return read


def faults(read, content, **options):
    with pytest.raises(InvalidInputError) as caught:
        read(content, **options)
    return caught.value.faults


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_same_bids(read, name):
    assert read(SPELLINGS[name]).bids == BIDS


def test_every_term_has_a_column(read):
    sheet = read(
        "id,campaign,campaign budget,rate,cost type,ctr,goal,penalty cpm,bonus impressions,bonus,"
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
            "pacing": "even",
            "representative": {"features": ["geo", "device"], "tolerance": 0.05},
            "frequency_cap": 3,
            "periods": [0, 4],
            "max_impressions": 6000,
        },
        {"id": "b", "campaign": "acme", "cpm": 2, "pacing": {"max_share": 0.5}},
    ]
    assert (sheet.warnings, sheet.columns["goal"], sheet.rows) == ([], "guarantee", [2, 3])


def test_faults_name_row_column_and_bid(read):
    found = faults(
        read,
        "Deals\nid,CPM,Targeting,End\na,cheap,,\nb,1,geo in"
        " US,\nc,1,,someday\nd,-1,,\nb,1,,\n,1,,\ne,,geo=US,\n",
    )
    assert [(fault.message.split(":")[0], fault.bid) for fault in found] == [
        ("row 3, column 'CPM'", "a"),
        ("row 4, column 'Targeting'", "b"),
        ("row 5, column 'End'", "c"),
        ("row 6, column 'CPM'", "d"),
        ("row 7, column 'id'", "b"),
        ("row 8, column 'id'", None),
        ("row 9, column 'CPM'", "e"),
    ]


def test_dates_that_read_two_ways_need_the_order(read):
    content = "id,cpm,start,end\na,1,03/04/2027,05/06/2027\nb,1,03/04/2027,\n"
    assert [fault.parameter for fault in faults(read, content)] == ["date_order"]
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


def test_numbers_that_read_two_ways(read):
    assert faults(read, "id,cpm,budget\na,2,5.000\n")[0].parameter == "decimal"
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
        ("id,cpm,budgett\na,1,2\n", "misspelling of budget"),
        ("id,cpm,CPM\na,1,2\n", "both called"),
        ("deal,cpm\na,1\n", "ids"),
        ("id,cpm,targeting\na,1,geo in (US, CA)\n", "row 2 has more cells"),
        ("id,cpc\na,1\n", "go together"),
        ("id,cpm,start,end\na,1,2027-03-02,2027-03-01\n", "before it starts"),
        ("id,cpm,campaign,campaign budget\na,1,x,5\nb,1,x,6\n", "an earlier row"),
        ("id,cpm,bonus\na,1,5\n", "needs a bonus_impressions"),
        ("id,cpm\na,1\nb\n", "row 3"),
    ],
)
def test_the_cause_is_named(read, content, cause):
    assert cause in faults(read, content)[0].message


def test_unknown_columns_are_reported_and_can_be_given_a_meaning(read):
    content = 'Deal,cpm,geo,Notes\nTotal,1,"US, New Zealand",call back\n'
    assert "'geo', 'Notes'" in read(content, columns=["Deal=id"]).warnings[0]
    sheet = read(content, columns=["Deal=id"], features=["geo"], ignore=["notes"])
    assert sheet.bids == [{"id": "Total", "cpm": 1, "targeting": 'geo in (US, "New Zealand")'}]
    assert sheet.warnings == []
