"""Reports, corrections and edits, and the counts that they must leave."""

import pytest

from adalloc.errors import InvalidInputError
from tests.app.books.desk import codes, day

BANK, SODA = {"id": "bank", "cpm": 10}, {"id": "soda", "cpm": 5}


def hours(number, first, last, count):
    return [(f"{day(number)} {hour:02}:00", "bank", count) for hour in range(first, last)]


def opened_with(impressions, **more):
    opening = {"as_of": day(0), "impressions": impressions} | more
    flight = {"start": day(-4), "end": day(9), "guarantee": {"impressions": 10_000_000}}
    return BANK | flight | {"opening_balance": opening}


@pytest.mark.parametrize(
    ("days", "delivered"),
    [
        (dict.fromkeys(range(-4, 2), 400_000), 2_400_000),
        (dict.fromkeys(range(-4, 0), 100_000), 400_000),
        ({-1: 400_000, 0: 50_000}, 2_050_000),
    ],
    ids=["flight to date", "lower", "overlapping"],
)
def test_reports_replace_an_opening_balance_of_the_same_days(desk, days, delivered):
    assert desk.open(opened_with(2_000_000)).figures() == {"bank": 2_000_000}
    desk.report(*((number, "bank", count) for number, count in days.items()))
    assert (desk.figures(), desk.figures("goal")) == ({"bank": delivered}, {"bank": 10_000_000})


def test_a_report_of_the_whole_flight_replaces_a_balance_dated_on_its_first_day(desk):
    desk.open(opened_with(2_000_000) | {"start": day(0)}).report((0, "bank", 900_000))
    assert desk.figures() == {"bank": 2_000_000}
    desk.report((1, "bank", 1_500_000))
    assert desk.figures() == {"bank": 2_400_000}


def test_a_newer_sheet_s_balance_leaves_the_earlier_one_in_its_month(desk):
    desk.open(opened_with(1_000))
    for number, impressions in ((2, 5_000), (4, 6_000), (6, 9_000), (8, 10_000)):
        desk.put_bids(opened_with(impressions, as_of=day(number)))
        assert desk.lines("impressions", "2027-02") == {"bank": 1_000}
        assert desk.lines("impressions") == {"bank": impressions - 1_000}
    desk.put_bids(opened_with(600, as_of=day(8)))
    assert desk.figures() == {"bank": 600}


def test_an_opening_balance_is_billed_at_what_it_says_that_it_cost(desk):
    desk.open(opened_with(2_000, spend=18)).report((0, "bank", 1_000))
    assert desk.figures("spend") == {"bank": 28}
    assert desk.lines("billed", "2027-02") == {"bank": 18}


@pytest.mark.parametrize(("complete", "bank"), [(True, 0), (False, 100_000)])
def test_a_line_that_a_correction_leaves_out_goes_to_zero_or_is_named(desk, complete, bank):
    desk.open(BANK, SODA).report((0, "bank", 100_000), (0, "soda", 5))
    receipt = desk.report((0, "soda", 100_005), complete=complete)
    assert desk.figures() == {"bank": bank, "soda": 100_005}
    named = [n["bids"] for n in receipt["notices"] if n["code"] == "lines_left_out"]
    assert named == ([] if complete else [["bank"]])


def test_a_count_is_corrected_to_zero(desk):
    desk.open(BANK, SODA).report((0, "bank", 10), (0, "soda", 7))
    desk.report((0, "bank", 10), (0, "soda", 0))
    assert desk.figures() == {"bank": 10, "soda": 0}


def test_a_row_touches_no_other_line_s_days(desk):
    desk.open(BANK, SODA).report(*((number, "bank", 10) for number in range(5)))
    desk.report((5, "bank", 10), (0, "soda", 1))
    assert desk.figures() == {"bank": 60, "soda": 1}


def test_hourly_files_add_up_in_any_order(desk):
    desk.open(BANK)
    for hour in (1, 2, 0):
        desk.report(*hours(0, hour, hour + 1, 100))
    assert desk.figures() == {"bank": 300}


@pytest.mark.parametrize("half", [(0, 12), (12, 24)])
def test_some_hours_of_a_day_leave_its_total_and_all_of_them_replace_it(desk, half):
    desk.open(BANK).report((0, "bank", 2_400))
    assert "part_of_total" in codes(desk.report(*hours(0, *half, 100)))
    assert desk.figures() == {"bank": 2_400}
    desk.report(*hours(0, 12 - half[0], 24 - half[0], 50))
    assert desk.figures() == {"bank": 1_800}


def test_a_week_s_monday_leaves_the_week_s_total(desk):
    desk.open(BANK, horizon={"step": "week"}).send({"as_of": day(7), "delivered": {"bank": [700]}})
    desk.report((0, "bank", 100))
    assert desk.figures() == {"bank": 700}


def test_a_morning_s_file_that_comes_late_leaves_the_whole_day(desk):
    desk.open(BANK).report((0, "bank", 1_000))
    assert "part_of_total" in codes(desk.report((0, "bank", 200), as_of=f"{day(0)}T06:00"))
    assert desk.figures() == {"bank": 1_000}


def test_names_that_differ_in_case_or_end_in_total_are_lines_of_their_own(desk):
    counts = {"bank": 10, "Bank": 7, "Colgate": 30, "Colgate Total": 20}
    desk.open(*({"id": name, "cpm": 1} for name in counts))
    desk.report(*((0, *row) for row in counts.items()))
    assert desk.figures() == counts
    assert "ambiguous_line_items" in codes(desk.report((1, "BANK", 5), (1, "colgate", 1)))
    assert desk.figures() == counts | {"Colgate": 31}


def test_an_old_typo_is_corrected_and_old_rows_can_be_sent_again(desk):
    ended = SODA | {"end": day(9), "guarantee": {"impressions": 200}}
    rows = [(number, "bank", 100) for number in range(60)]
    desk.open(BANK, ended, rolls=True).report((0, "bank", 100_000), *rows[1:], (3, "soda", 200))
    desk.report(rows[0])
    assert desk.figures() == {"bank": 6_000, "soda": 200}
    desk.put_bid(ended | {"end": day(80)})
    desk.report(*rows[20:])
    assert desk.figures() == {"bank": 6_000, "soda": 200}


def test_next_year_s_date_is_refused_and_overrules_nothing(desk):
    desk.open(BANK)
    with pytest.raises(InvalidInputError, match="check its year"):
        desk.send({"as_of": "2028-03-02", "delivered": {"bank": [5]}})
    with pytest.raises(InvalidInputError, match="yet to come"):
        desk.report((0, "bank", 5), as_of="2028-03-02")
    desk.send({"as_of": day(2), "delivered": {"bank": [5, 6]}})
    assert desk.figures() == {"bank": 11}


def test_days_outside_a_flight_are_named_and_count_once_it_holds_them(desk):
    bid = BANK | {"start": day(0), "end": day(1)}
    receipt = desk.open(bid).report(*((number, "bank", 10) for number in range(-2, 3)))
    assert (receipt["impressions"], codes(receipt)) == (20, ["delivery_outside_flight"])
    desk.put_bid(bid | {"end": day(5)})
    assert desk.figures() == {"bank": 30}
    assert codes(desk.put_bid(bid)) == ["delivery_outside_flight"]


def test_a_renamed_line_keeps_its_delivery_its_pause_and_its_campaign_s_terms(desk):
    line = BANK | {"external_id": "7001", "campaign": "acme"}
    campaign = {"id": "acme", "bonuses": [{"thresholds": {"bank": 30}, "payment": 9}]}
    desk.open(line, campaigns=[campaign]).report((0, "bank", 10))
    desk.edit("put_bid", {"paused": True}, bid_id="bank")
    edit = desk.put_bids(line | {"id": "harbour"})
    assert (edit["renamed"], edit["added"], edit["removed"]) == ({"bank": "harbour"}, [], [])
    desk.report((1, "bank", 10))
    desk.count("bank", 1, 10)
    book = desk.show()
    assert (desk.figures(), book["paused"]) == ({"harbour": 30}, ["harbour"])
    assert book["earned"]["bonuses"] == 9
    desk.put_bids()
    assert desk.lines("bonuses") == {"harbour": 9}


@pytest.mark.parametrize(
    ("renewal", "former"),
    [
        ({"start": day(3), "end": day(9)}, "bank (501)"),
        ({"external_id": "517", "end": day(9)}, "bank (501)"),
    ],
    ids=["another flight", "another id"],
)
def test_a_renewal_starts_at_zero_and_the_old_line_keeps_its_bill(desk, renewal, former):
    line = BANK | {"external_id": "501", "start": day(0), "end": day(2)}
    desk.open(line).report(*((number, "bank", 100) for number in range(3)))
    assert codes(desk.put_bids(line | renewal)) == ["line_renewed"]
    assert desk.figures() == {"bank": 0, former: 300}
    desk.report((2, "bank", 150), (3, "bank", 40))
    assert desk.lines("billed") == {"bank": 0.4, former: 3.5}


def test_the_ad_server_s_id_comes_before_a_name(desk):
    desk.open(BANK | {"external_id": "1"}, SODA | {"external_id": "2"})
    rows = (0, "soda", 1, 10), (0, "bank", 2, 20), (0, "bank", 3, 40)
    receipt = desk.report(*rows, header="Date,Line item,Line item ID,Impressions")
    assert (desk.figures(), receipt["unknown"]) == ({"bank": 10, "soda": 20}, {"bank": 40})


def test_a_preview_saves_nothing_and_names_the_missing_days(desk):
    desk.open(BANK).report((0, "bank", 10), (1, "bank", 10))
    receipt = desk.report((4, "bank", 5), preview=True)
    assert receipt["changes"] == [{"bid": "bank", "before": 20, "after": 25}]
    assert receipt["missing_days"] == [day(2), day(3)]
    assert desk.figures() == {"bank": 20}
    desk.report((4, "bank", 5))
    (warning,) = (each for each in desk.show()["warnings"] if each["kind"] == "missing_days")
    assert f"{day(2)} and {day(3)}" in warning["detail"]
    assert "days_missing" in codes(desk.statement())
    assert not codes(desk.report((2, "bank", 0), (3, "bank", 0)))


def test_totals_that_end_at_midnight_miss_no_day(desk):
    assert not codes(desk.open(BANK).send({"as_of": day(2), "delivered": {"bank": [5, 6]}}))


@pytest.mark.parametrize("step", ["hour", "day", "week"])
def test_days_are_local_where_clocks_change_whatever_the_step(desk, step):
    desk.open(horizon={"step": step, "timezone": "Europe/London"}, rolls=True)
    assert desk.figures() == desk.lines("total") == {}
    desk.put_bid(BANK | {"start": day(0)})
    desk.report(*((number, "bank", 2_300) for number in range(26, 33)))
    desk.count("bank", 31, 100)
    assert (desk.lines("billed"), desk.lines("billed", "2027-04")) == ({"bank": 115}, {"bank": 47})
    assert desk.figures() == {"bank": 16_200}


def test_a_source_s_way_of_reading_is_remembered(desk):
    header = "date,line item,impressions,billable"
    desk.open(BANK).report((0, "bank", 10, 8), header=header, count_column="billable")
    assert desk.report((1, "bank", 10, 9), header=header)["read_as"]["count_column"] == "billable"
    assert desk.figures() == {"bank": 17}


def test_the_service_s_own_counts_are_filed_without_loss(desk):
    desk.open(BANK | {"cpm": None, "cpc": 2, "ctr": 0.5})
    for kind, amount in (("c", 1), ("i", 30), ("v", 20), ("d", 4)):
        desk.count("bank", 0, amount, kind)
        desk.store.upkeep.file_counts(desk.name)
    desk.count("bank", 0, 10, "i")
    (bid,) = desk.show()["bids"]
    assert [bid[each] for each in ("delivered", "viewable", "clicks", "spend")] == [44, 20, 1, 6]


def test_bids_that_left_long_ago_leave_the_list_but_not_the_statements(desk):
    desk.open(BANK, rolls=True)
    for number in range(0, 180, 20):
        desk.put_bids({"id": f"bid {number}", "cpm": 10})
        desk.report((number + 19, f"bid {number}", 1_000))
    assert list(desk.figures()) == ["bid 160", "bid 140"]
    assert desk.show()["earned"]["prices"] == pytest.approx(90)
    assert desk.lines("billed") == {"bid 0": 10}


def test_a_complete_report_leaves_the_balance_of_a_line_that_its_source_never_named(desk):
    desk.open(opened_with(2_000), SODA)
    rows = [(number, "soda", 5) for number in range(-4, 1)]
    assert not codes(desk.report(*rows, source="video", complete=True))
    assert desk.figures() == {"bank": 2_000, "soda": 25}
    receipt = desk.report(*rows, (0, "bank", 300), source="video", complete=True)
    assert (desk.figures()["bank"], codes(receipt)) == (300, ["opening_balance_lowered"])


def test_an_edit_that_drops_an_opening_balance_says_so(desk):
    desk.open(opened_with(2_000))
    assert codes(desk.put_bid(BANK)) == ["opening_balance_lowered"]


@pytest.mark.parametrize("days", [[368], [1, 368]])
def test_a_file_with_next_year_s_date_is_refused(desk, days):
    desk.open(BANK, rolls=True).report((0, "bank", 5))
    with pytest.raises(InvalidInputError, match="check its year"):
        desk.report(*((number, "bank", 5) for number in days))


@pytest.mark.parametrize(("midnight", "total"), [(100, 300), (2_400, 2_400)])
def test_a_lone_midnight_is_an_hour_once_later_hours_show_that_it_was_no_day(desk, midnight, total):
    desk.open(BANK).report(*hours(0, 0, 1, midnight))
    for hour in (1, 2):
        desk.report(*hours(0, hour, hour + 1, 100))
    assert desk.figures() == {"bank": total}


def test_a_lone_midnight_that_came_just_after_its_hour_is_not_shared_with_the_next(desk):
    desk.open(BANK).report(*hours(0, 0, 1, 100), as_of=f"{day(0)}T01:30")
    desk.report(*hours(0, 1, 4, 60))
    assert desk.figures() == {"bank": 280}


def test_decisions_on_the_day_of_a_renewal_are_the_new_line_s(desk):
    desk.open(BANK | {"external_id": "501"}).count("bank", 0, 100)
    desk.store.book_plans.ask(desk.name, desk.store.books.get(desk.name).periods.start(0) + 9e3, "")
    desk.put_bid(BANK | {"external_id": "517"})
    desk.count("bank", 0, 7)
    assert desk.figures() == {"bank": 7, "bank (501)": 100}


def test_a_renewal_that_stops_a_running_flight_says_so(desk):
    desk.open(BANK | {"end": day(9)}).report((0, "bank", 100))
    assert codes(desk.put_bid(BANK | {"start": day(10)})) == ["line_renewed", "flight_cut_short"]


def test_a_namesake_that_starts_after_a_line_s_first_delivery_is_another_line(desk):
    desk.open(BANK | {"end": day(13)}).report((0, "bank", 100))
    desk.put_bids(BANK | {"id": "bank (517)", "name": "bank", "start": day(9)})
    assert desk.figures() == {"bank (517)": 0, "bank": 100}
