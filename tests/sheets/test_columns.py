from io import BytesIO

import pytest
from openpyxl import Workbook

from adalloc.sheets.headers import HEADERS, meaning_of


@pytest.mark.parametrize(
    "header",
    [
        *("Notes", "Agency", "Sales rep", "Account manager", "PO #", "IO number", "Vertical"),
        *("Last updated", "Creative status", "Delivery indicator", "% delivered", "Rate card"),
        *("Ad server average eCPM ($)", "Column.AD_SERVER_ALL_REVENUE"),
    ],
)
def test_bookkeeping_is_listed_and_changes_nothing(read, header):
    sheet = read(f"id,cpm,{header}\na,1,7\n")
    assert sheet.bids == [{"id": "a", "cpm": 1}] and repr(header) in sheet.warnings[0]


@pytest.mark.parametrize(
    "header",
    [
        *("Audience", "Agency commission", "Discount", "Client rate", "Contract end", "Priority"),
        *("Targeting notes", "Floor eCPM", "Remaining", "Clicks", "Type", "Laufzeit"),
    ],
)
def test_a_column_that_might_change_a_deal_is_asked_about(read, faults, header):
    content = f"id,cpm,{header}\na,1,7\n"
    (fault,) = faults(content)
    assert (fault.column, fault.parameter) == (header, "columns")
    assert read(content, columns=[f"{header}=ignore"]).bids == [{"id": "a", "cpm": 1}]
    assert read(f"id,cpm,{header}\na,1,\n").warnings == []


def test_each_choice_of_the_menu_is_taken(read, faults):
    (fault,) = faults("id,cpm,Zone\na,1,7\n")
    for choice in set(fault.choices) - {"id", "cpm"}:
        sheet = read("id,cpm,Zone\na,1,\n", columns=[f"Zone={choice}"])
        expected = {"ignore": None}.get(choice, "feature" if ":" in choice else choice)
        assert (sheet.columns.get("Zone") or "").removesuffix("_1") == (expected or "")


def test_no_header_belongs_to_two_terms():
    for term, text in HEADERS.items():
        assert {meaning_of(h).term for h in text.replace(" | ", ", ").split(", ")} == {term}


def test_a_misspelling_leads_the_menu(faults):
    assert faults("id,cpm,budgett\na,1,2\n")[0].choices[0] == "budget"


def test_two_columns_for_one_term_must_agree(bid, faults):
    assert "differ" in faults("id,cpm,Goal,Booked impressions\na,1,5,6\n")[0].message
    assert bid({"Goal": "5", "Booked impressions": "5"}) == {"guarantee": {"impressions": 5}}
    assert bid({"Gross CPM": "10", "Net rate": "8.5"}) == {"cpm": 8.5}


def test_the_cells_tell_what_a_vague_header_means(bid):
    assert bid({"Type": "CPC", "Rate": "2", "CTR": "1%"}) == {"cpc": 2, "ctr": 0.01}
    assert bid({"Type": "House"}) == {"house": True}
    assert bid({"Guaranteed": "yes", "Goal": "9"})["guarantee"] == {"impressions": 9, "firm": True}


def test_told_columns_come_first(read):
    content = 'Product,cpm,geo,Notes\nTotal,1,"US, New Zealand",call back\n'
    options = {"columns": ["Product=id"], "features": ["geo"], "ignore": ["notes"]}
    sheet = read(content, supply=None, **options)
    assert sheet.bids == [{"id": "Total", "cpm": 1, "targeting": 'geo in (US, "New Zealand")'}]
    assert sheet.warnings == []


def test_an_advertiser_is_never_targeted(read):
    sheet = read("Advertiser,CPM\nOak,5\n", supply={"advertiser": ["Oak"]})
    assert sheet.bids == [{"id": "Oak", "advertiser": "Oak", "cpm": 5}]


@pytest.mark.parametrize(
    ("cells", "term", "value"),
    [
        ({"CPC": "1", "Exp. CTR": "0.25%"}, "ctr", 0.0025),
        ({"vCPM": "9", "Assumed viewability": "70%"}, "viewability", 0.7),
        ({"CPM": "5", "Cap": "900", "Imps delivered (to date)": "400"}, "max_impressions", 500),
        ({"CPM": "5", "Capping": "2/week"}, "frequency_caps", [{"impressions": 2, "per": "week"}]),
    ],
)
def test_a_header_may_be_qualified(bid, cells, term, value):
    assert bid(cells)[term] == value


def test_a_product_names_the_bids_only_where_nothing_else_does(read, faults):
    sheet = read("Campaign,Product,CPM\nSpring,Takeover,9\nSpring,Banner,4\n")
    assert [bid["id"] for bid in sheet.bids] == ["Takeover", "Banner"]
    assert faults("Line item,Product,CPM\na,Pre-roll,9\n")[0].column == "Product"


def test_the_likeliest_column_of_names_is_asked_about(faults):
    (fault,) = faults("Notes,Our ref,CPM,Budget\nnew,x1,5,10\nnew,x2,6,10\n")
    assert (fault.column, fault.choices[0]) == ("Our ref", "id")


def test_thousands_points_beside_a_decimal_point_are_not_misread_in_silence(read):
    sheet = read("id;CPM;Goal;Budget\na;4.25;4.000;12.000\n")
    assert sheet.bids[0]["guarantee"] == {"impressions": 4000}
    assert any("'12.000' was read as 12." in warning for warning in sheet.warnings)


def test_an_order_in_another_case_keeps_to_its_budget(read):
    sheet = read("id,CPM,Order,Order budget\na,4,Elm,500\nb,4,ELM,\n")
    assert sheet.campaigns == [{"id": "Elm", "budget": 500}]
    assert [bid["campaign"] for bid in sheet.bids] == ["Elm", "Elm"]


def test_a_note_that_sounds_like_a_term_is_quoted(read):
    warnings = read("id,CPM,Notes\na,5,US only\nb,5,renewal\n").warnings
    assert "'US only'" in warnings[1] and "renewal" not in warnings[1]


def test_a_ticked_column_pauses_a_line(read):
    sheet = read("id,CPM,Paused?\na,5,yes\nb,5,no\nc,5,\n")
    assert [bid["id"] for bid in sheet.bids] == ["b", "c"] and "'a'" in sheet.warnings[0]


def test_a_frequency_caps_period_may_have_its_own_column(bid, faults):
    caps = bid({"CPM": "5", "Freq cap": "3", "Cap period": "Per week"})["frequency_caps"]
    assert caps == [{"impressions": 3, "per": "week"}]
    assert "write hour, day" in faults("id,CPM,Freq cap,Cap period\na,5,3,visit\n")[0].message


def test_a_price_by_the_week_is_not_advised_to_become_a_cpm(faults):
    assert "300/day" in faults("id,Rate,Goal\na,$2k/week,100%\n")[0].message


FLIGHT = {"CPM": "5", "Start": "2027-03-01", "End": "2027-03-14"}


@pytest.mark.parametrize(
    "days", ["M-F", "Mo-Fr", "Business days", "Mon-Wed & Th/Fr", "mon tue wed thru fri"]
)
def test_days_are_a_length_only_if_they_are_numbers(bid, days):
    assert bid(FLIGHT | {"Days": days}) == bid(FLIGHT | {"Days": "weekdays"})
    assert "targeting" not in bid(FLIGHT | {"Days": "14 days"})


@pytest.mark.parametrize(
    ("header", "cell"), [("Days", "MTWTF"), ("Days", "1-5"), ("Weeks", "1 and 3")]
)
def test_a_schedule_that_is_not_understood_is_refused(bid, header, cell):
    with pytest.raises(ValueError, match=header):
        bid(FLIGHT | {header: cell})


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("Actual,Contracted,Pacing,Status", "17,55,Behind,Waiting for creative"),
        ("Imps,Target,Time elapsed,On track?", "17,55,50%,No"),
        ("Delivered (lifetime),Goal,Under/over", "17,55,-3"),
        ("Impressions,Booked,% of goal", "17,55,31%"),
    ],
)
def test_a_trackers_progress_is_left_out(read, headers, cells):
    (found,) = read(f"Account,CPM,{headers}\na,5,{cells}\n").bids
    assert (found["guarantee"], "pacing" in found) == ({"impressions": 38}, False)


def test_a_month_is_the_flight_of_a_sheet_with_no_dates(read):
    bids = read("Client,Month,Goal,CPM\na,February 2027,5,8\na,2027-03,6,8\n").bids
    flights = [(each["start"], each["end"]) for each in bids]
    assert flights == [("2027-02-01", "2027-02-28"), ("2027-03-01", "2027-03-31")]


@pytest.mark.parametrize("header", ["Rate", "CPM"])
def test_fees_that_outnumber_the_cpms_are_still_noticed(read, header):
    notices = read(f"id,{header},Goal\na,12,5000\nb,4000,\nc,2500,\n").notices
    assert [n.bids for n in notices if n.code == "price_assumed" and n.bids] == [["b"], ["c"]]


def test_a_booked_line_is_no_total_by_chance(read):
    rows = [("a", 10), ("b", 10), ("Total Wine", 20)]
    text = "".join(f"{name},2027-03-01,{goal},8\n" for name, goal in rows)
    assert len(read(f"Line item,Start,Goal,CPM\n{text}").bids) == 3


@pytest.mark.parametrize("zone", ["CT", "(CST)", "America/Chicago"])
def test_a_zone_that_is_named_is_taken_for_the_plans(bid, zone):
    assert bid({"CPM": "5", "End": f"3/14/27 6:00 PM {zone}"})["end"] == "2027-03-14T18:00"


def test_a_goal_of_one_among_whole_percentages_is_one_percent(read):
    book = Workbook()
    for row in (
        ["id", "Type", "Goal", "CPD"],
        ["a", "Sponsorship", 1, 5],
        ["b", "Sponsorship", 25, 5],
    ):
        book.active.append(row)
    book.save(file := BytesIO())
    assert [each["sponsorship"]["share"] for each in read(file.getvalue()).bids] == [0.01, 0.25]
