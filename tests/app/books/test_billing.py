"""What is billed, and the statements that say so."""

import csv
from datetime import UTC, datetime, timedelta

import pytest

from adalloc.books.billing import Bill
from adalloc.books.remaining import restate_terms
from tests.app.books.desk import codes, day
from tests.books import RunningBook, ok, tiny_problem
from tests.jobs import refusal

BANK = {"id": "bank", "cpm": 10}
MEASURED = "date,line item,impressions,viewable impressions,clicks"


def test_a_price_from_now_leaves_the_day_s_earlier_delivery_at_its_price(desk):
    desk.open(BANK | {"max_impressions": 700}).count("bank", 0, 400)
    assert not desk.put_bid(BANK | {"cpm": 20, "max_impressions": 700}, "now")["warnings"]
    assert desk.figures("spend") == {"bank": 4}
    desk.count("bank", 0, 100)
    desk.put_bid(BANK | {"cpm": 30, "max_impressions": 700}, "now")
    desk.count("bank", 0, 900)
    assert desk.figures("spend") == {"bank": 4 + 2 + 6}
    assert codes(desk.put_bid(BANK | {"cpm": 1})) == ["price_retroactive"]
    assert desk.figures("spend") == {"bank": 1.4}


def test_plans_take_a_price_from_now_at_once_and_a_later_one_on_its_day(desk):
    def reprice(price, since):
        desk.put_bid(BANK | {"cpm": price}, since)
        return desk.figures("cpm")["bank"]

    desk.open(BANK).report((0, "bank", 1_000))
    desk.report((2, "bank", 1_000), source="ahead")
    assert (reprice(20, "now"), reprice(30, day(4))) == (20, 20)
    for source in ("east", "ahead"):
        desk.report((4, "bank", 1_000), source=source)
    assert (desk.figures("cpm"), desk.figures("spend")) == ({"bank": 30}, {"bank": 80})


def test_a_sponsorship_that_becomes_a_guarantee_keeps_its_pay(desk):
    desk.open({"id": "bank", "sponsorship": {"share": 1, "cost_per_day": 10}}).report(
        (2, "bank", 5)
    )
    desk.put_bid(BANK | {"guarantee": {"impressions": 9_000}}, "now")
    desk.report((3, "bank", 1_000))
    assert desk.figures("spend") == {"bank": 40}


def test_a_week_that_spans_two_months_is_spread_and_statements_say_so(desk):
    desk.open(BANK, horizon={"step": "week"})
    desk.send({"as_of": day(35), "delivered": {"bank": [0, 0, 0, 0, 7_000]}})
    assert (desk.lines("billed"), desk.lines("billed", "2027-04")) == ({"bank": 30}, {"bank": 40})
    assert codes(desk.statement()) == ["totals_not_by_day"]


def test_a_sponsorship_s_day_rate_has_dates_too(desk):
    sponsor = {"id": "sponsor", "sponsorship": {"share": 1, "cost_per_day": 10}}
    desk.open(sponsor, rolls=True).report((34, "sponsor", 1))
    desk.put_bid(sponsor | {"sponsorship": {"share": 1, "cost_per_day": 20}}, day(30))
    assert (desk.lines("billed"), desk.lines("billed", "2027-04")) == (
        {"sponsor": 320},
        {"sponsor": 80},
    )


def test_real_clicks_and_views_are_billed_and_correct_the_plan_s_rates(desk):
    clicked = {"id": "clicked", "cpc": 2, "ctr": 0.003, "budget": 10}
    viewed = {"id": "viewed", "vcpm": 10, "viewability": 0.7}
    desk.open(clicked, viewed)
    desk.report((0, "clicked", 1_000, 0, 1), (0, "viewed", 1_000, 400, 0), header=MEASURED)
    assert desk.figures("spend") == {"clicked": 2, "viewed": 4}
    assert "billed_by_estimate" not in codes(desk.statement())
    book = desk.store.books.snapshot(desk.name)
    planned = restate_terms(Bill(book.delivery, book.known)).terms.parsed.bids
    assert (planned[0].ctr, planned[1].viewability) == pytest.approx((0.002, 470 / 1_100))
    assert planned[0].budget - 1_000 * planned[0].price == pytest.approx(8)
    totals = {"delivered": {"clicked": [1_000, 1_000], "viewed": [1_000, 1_000]}}
    desk.send(totals | {"as_of": day(2), "clicks": {"clicked": [1, 2]}})
    assert desk.figures("spend") == {"clicked": 6, "viewed": 4 + 7}
    assert "billed_by_estimate" in codes(desk.statement())


def test_a_statement_shows_caps_bonuses_and_penalties_in_their_local_months(desk):
    guarantee = {"impressions": 5_000, "penalty_cpm": 2}
    short = {"id": "short", "advertiser": "Acme", "cpm": 4, "end": day(31), "guarantee": guarantee}
    capped = BANK | {"advertiser": "Acme", "max_impressions": 1_500}
    capped["bonuses"] = [{"impressions": 1_200, "payment": 7}]
    desk.open(short, capped, horizon={"timezone": "Pacific/Auckland"})
    desk.report(*((number, bid, 1_000) for number in (30, 31) for bid in ("short", "bank")))
    assert (desk.figures("state")["short"], desk.figures("missed")) == (
        "ended",
        {"short": 3_000, "bank": None},
    )
    desk.put_bids(capped)
    march, april = desk.statement(), desk.statement("2027-04")
    assert desk.lines("total") == {"short": 4, "bank": 10}
    (acme,) = april["advertisers"]
    figures = {"impressions": 2_000, "over_cap": 500, "billed": 9, "bonuses": 7, "penalties": 6}
    assert acme == figures | {"advertiser": "Acme", "total": 10, "viewable": None, "clicks": None}
    assert desk.show()["earned"]["value"] == march["totals"]["total"] + april["totals"]["total"]


@pytest.mark.parametrize(
    ("currency", "line", "total"), [(None, 0.5, 1.01), ("JPY", 1, 1), ("KWD", 0.503, 1.005)]
)
def test_money_is_rounded_once_to_the_currency_s_minor_unit(desk, currency, line, total):
    desk.open({"id": "a", "cpm": 2.5}, {"id": "b", "cpm": 2.5}, currency=currency)
    desk.report(*((number, bid, 67) for number in range(3) for bid in "ab"))
    assert desk.lines("total") == {"a": line, "b": line}
    assert desk.statement()["advertisers"][0]["total"] == total


def test_the_statement_is_served_as_csv_and_prices_take_dates(service):
    bid = BANK | {"id": "=cmd", "external_id": "7", "advertiser": "Çay"}
    book = RunningBook(service)
    book.put("", {"problem": tiny_problem(bid) | {"currency": "EUR"}, "plan_every": None})
    totals = {"as_of": day(2), "delivered": {"=cmd": [1_000, 1_000]}}
    assert book.put("/deliveries/east?preview=true", totals)["preview"]
    assert book.get("/statement")["lines"] == []
    book.put("/deliveries/east?complete=true", totals)
    book.put(f"/bids/=cmd?price_from={day(1)}", bid | {"cpm": 20})
    refusal(book.client.put(f"{book.url}/bids/=cmd?price_from=soon", json=bid), 422)
    refusal(book.client.get(f"{book.url}/statement?month=2027-13"), 422)
    for by, name in (("line", ("bid", "'=cmd")), ("advertiser", ("advertiser", "Çay"))):
        reply = book.client.get(f"{book.url}/statement.csv?month=2027-03&by={by}")
        (row,) = csv.DictReader(reply.content.decode("utf-8-sig").splitlines())
        assert {name, ("total", "30.00"), ("currency", "EUR"), ("clicks", "")} <= row.items()


def test_a_book_that_opens_after_its_reports_end_is_judged_where_they_end(service):
    start = (datetime.now(UTC).date() - timedelta(4)).isoformat()
    problem = tiny_problem(BANK | {"guarantee": {"impressions": 1_000}}, start=start, periods=10)
    book = RunningBook(service)
    book.put("", {"problem": problem, "counts": "reports"})
    as_of = (datetime.now(UTC).date() - timedelta(1)).isoformat()
    book.put("/deliveries/east", {"as_of": as_of, "delivered": {"bank": [100] * 3}})
    assert book.bid("bank")["due"] == pytest.approx(300)
    ok(book.client.delete(book.url))


def test_a_book_plans_only_what_its_opening_balance_leaves(service):
    bid = BANK | {
        "max_impressions": 3_000,
        "opening_balance": {"as_of": day(2), "impressions": 2_000},
    }
    book = RunningBook.opened(service, tiny_problem(bid), counts="reports")
    assert book.bid("bank")["expected"] == pytest.approx(3_000)
    assert sum(book.bid("bank")["expected_by_period"][2:]) == pytest.approx(1_000, abs=1)
    mistyped = bid | {"opening_balance": {"as_of": "2072-03-01", "impressions": 1}}
    refusal(book.client.put(f"{book.url}/bids/bank", json=mistyped), 422)


def test_requests_are_not_learned_as_supply_where_reports_count(service):
    history = "\n".join(["date,geo,impressions", *(f"{day(n)},US,210" for n in range(-14, 0))])
    supply = {
        "kind": "stored",
        "id": ok(service.client.post("/v1/supplies", content=history))["id"],
    }
    book = RunningBook.opened(service, tiny_problem(BANK) | {"supply": supply}, counts="reports")
    for number in range(4):
        for hour in ("02", "22"):
            book.decide(150, f"{day(number)}T{hour}:00")
    assert book.plan(day(4))["plan"]["supply_by_period"][-1] == pytest.approx(210)


def test_goals_at_risk_and_missed_are_metrics(service):
    owed = {"cpm": 4, "guarantee": {"impressions": 9_000, "penalty_cpm": 2}}
    bids = owed | {"id": "over", "end": day(0)}, owed | {"id": "open"}
    book = RunningBook.opened(service, tiny_problem(*bids))
    book.plan(day(1))
    names = "goals_at_risk", "money_at_risk", "goals_missed"
    found = [service.metric(f'adalloc_book_{name}{{book="{book.name}"}}') for name in names]
    assert found == pytest.approx([1, 6, 1], rel=1e-3)


def test_a_statement_names_the_days_after_its_source_fell_silent(desk):
    desk.open(BANK).report(*((number, "bank", 10) for number in range(20)))
    assert "days_missing" not in codes(desk.statement())
    desk.store.book_plans.ask(desk.name, desk.store.books.get(desk.name).periods.start(45), None)
    (notice,) = desk.statement()["notices"]
    assert f"{day(20)} to {day(30)}" in notice["detail"]


def test_conversions_are_always_an_estimate(desk):
    desk.open({"id": "bank", "cpa": 20, "conversion_rate": 0.001})
    desk.report((0, "bank", 1_000, 500, 3), header=MEASURED)
    assert "billed_by_estimate" in codes(desk.statement())


def test_a_campaign_s_bonus_stays_in_its_month_while_its_bids_leave(desk):
    bids = [BANK | {"id": name, "campaign": "acme"} for name in "ab"]
    campaign = {"id": "acme", "bonuses": [{"thresholds": {"a": 30, "b": 10}, "payment": 8}]}
    desk.open(*bids, campaigns=[campaign]).report((0, "b", 10), (36, "a", 30))
    for left in (bids, bids[1:], []):
        desk.put_bids(*left)
        assert desk.lines("bonuses") == {"b": 0}
        assert desk.lines("bonuses", "2027-04") == {"a": 6, "b": 2}
    desk.edit("put_bids", {"bids": bids, "campaigns": [campaign]})
    assert desk.show()["earned"]["bonuses"] == 8


def test_old_days_are_merged_into_months_and_no_figure_changes(desk):
    bids = [
        BANK | {"start": day(3), "bonuses": [{"impressions": 40_000, "payment": 7}]},
        {"id": "clicked", "cpc": 1, "ctr": 0.01, "max_impressions": 45_000, "campaign": "acme"},
        {"id": "viewed", "vcpm": 9, "viewability": 0.5, "campaign": "acme"},
    ]
    desk.open(*bids, rolls=True, campaigns=[{"id": "acme", "budget": 900}])
    shown = {bid["id"]: [700 + number * 7 % 500 for number in range(153)] for bid in bids}
    clicks = {"clicked": [number % 17 for number in range(153)]}
    desk.send({"as_of": day(153), "delivered": shown, "clicks": clicks})
    desk.put_bid(bids[0] | {"cpm": 20}, day(40))

    def read():
        statements = [desk.statement(f"2027-0{month}")["lines"] for month in range(3, 8)]
        return statements, desk.figures(), desk.figures("spend")

    before, present = read(), desk.store.books.get(desk.name).periods.seconds("2029-09-20")
    desk.store.upkeep.merge_old_days(desk.name, present)
    assert read() == before
    facts = desk.store.books.snapshot(desk.name).filed["east"].facts
    assert 3 * 31 < len(facts) < 3 * 31 + 5 * 31
    desk.report((152, "bank", 0))
    assert desk.figures()["bank"] == before[1]["bank"] - shown["bank"][152]
