"""A book plans, decides, counts and takes reports."""

import pytest

from adalloc import Dispatcher
from tests.books import START, RunningBook, ok, tiny_problem
from tests.jobs import refusal

CAPPED = {"id": "capped", "targeting": "geo = US", "cpm": 9, "max_impressions": 300}
FILLER = {"id": "filler", "cpm": 2}
LATE = "2027-03-04T23:00"
"""By then a bid with anything left to deliver offers all that it is worth."""


def test_decisions_count_and_caps_hold_across_plans(service):
    book = RunningBook.opened(service, tiny_problem(CAPPED, FILLER))
    assert book.decide(100, LATE) == {"capped": 100}
    planned = book.plan(LATE)
    assert planned["progress"]["delivered"]["capped"] == [0, 0, 0, 100]
    assert planned["options"]["counts"] == "decisions"
    won = book.decide(1_000, "2027-03-04T23:59")
    assert won == {"capped": 200, "filler": 800}
    shown = book.get()
    assert shown["earned"]["prices"] == pytest.approx(0.3 * 9 + 0.8 * 2)
    assert book.bid("capped")["delivered_by_period"] == [0, 0, 0, 300]
    policy = book.get("/policy")
    assert "steering" not in policy
    assert {line["bid"] for line in policy["lines"]} == {"filler"}
    assert Dispatcher(policy).decide({"geo": "US"}, LATE).bid == "filler"


def test_a_bid_yields_to_a_better_market_price_and_says_its_worth(service):
    book = RunningBook.opened(service, tiny_problem(FILLER))
    body = {"impressions": [{"market_cpm": 0}, {"market_cpm": 5}]}
    cheap, dear = ok(book.client.post(f"{book.url}/decisions", json=body))["decisions"]
    assert (cheap["bid"], dear["bid"], dear["cpm"]) == ("filler", None, None)
    assert 1 < cheap["cpm"] <= 2
    assert book.get()["earned"]["market"] == pytest.approx(0.005)


def test_a_batch_with_a_fault_counts_for_nothing(service):
    book = RunningBook.opened(service, tiny_problem(FILLER))
    response = book.client.post(f"{book.url}/decisions", json={"impressions": [{}, {"time": "x"}]})
    assert refusal(response, 422)["errors"][0]["pointer"] == "/impressions/1/time"
    assert book.bid("filler")["delivered"] == 0


def test_a_book_with_no_plan_says_so(service):
    book = RunningBook(service)
    refusal(book.client.post(f"{book.url}/decisions", json={"impressions": []}), 404)
    book.put("", {"problem": tiny_problem(FILLER), "plan_every": None})
    refusal(book.client.post(f"{book.url}/decisions", json={"impressions": []}), 409)
    assert "no_plan" in book.warnings()
    late = book.client.post(f"{book.url}/plans", json={"at": "2028-01-01"})
    assert "horizon ended" in refusal(late, 422)["detail"]
    ok(book.client.delete(book.url))
    refusal(book.client.get(book.url), 404)


def test_reports_add_up_by_source_and_may_be_sent_twice(service):
    book = RunningBook.opened(service, tiny_problem(CAPPED, FILLER), counts="reports")
    book.decide(50)
    east = {"as_of": "2027-03-03", "delivered": {"capped": [100, 50], "stranger": [7]}}
    for _ in range(2):
        assert book.put("/deliveries/east", east)["unknown"] == {"stranger": 7}
    book.put("/deliveries/west", {"as_of": "2027-03-03", "delivered": {"capped": [0, 150]}})
    overtaken = book.put("/deliveries/east", {"as_of": "2027-03-02", "delivered": {"capped": [1]}})
    assert "older totals" in overtaken["warnings"][0]
    assert book.bid("capped")["delivered_by_period"] == [100, 200, 0, 0]
    assert "capped" not in book.decide(200, "2027-03-03T10:00")
    assert "capped" not in {line["bid"] for line in book.get("/policy")["lines"]}
    assert book.plan()["progress"]["period"] == 2
    ok(book.client.delete(f"{book.url}/deliveries/west"))
    assert book.bid("capped")["delivered"] == 150


def test_a_delivery_report_replaces_only_the_days_that_it_holds(service):
    comma = {"id": "Spring, wide", "cpm": 3}
    book = RunningBook.opened(service, tiny_problem(CAPPED, comma), counts="reports")

    def send(*rows):
        text = "\n".join(["Date,Advertiser,Line item,Impressions", *rows])
        return book.client.put(f"{book.url}/deliveries/server", content=text)

    receipt = ok(
        send(
            f"{START},Acme,Capped,60",
            f'{START},Acme,"Spring, wide","1,200"',
            "2027-03-02,Acme,Capped,70",
            "2027-03-02,House,promo,5",
            'Total,,,"1,335"',
        )
    )
    assert (receipt["impressions"], receipt["unknown"]) == (1_330, {"promo": 5})
    assert receipt["as_of"].startswith("2027-03-03T00:00")
    ok(send("2027-03-02,Acme,capped,75", "2027-03-03,Acme,capped,80"))
    assert book.bid("capped")["delivered_by_period"] == [60, 75, 80, 0]
    assert book.bid("Spring, wide")["delivered"] == 1_200
    strange = refusal(send("2027-03-03,Acme,other,80"), 422)
    assert strange["errors"][0]["parameter"] == "bid_column"


def test_a_daily_report_is_spread_over_an_hourly_book_s_hours(service):
    book = RunningBook(service)
    problem = tiny_problem(FILLER) | {"horizon": {"start": START, "periods": 48, "step": "hour"}}
    book.put("", {"problem": problem, "plan_every": None})
    text = f"date,line item,impressions\n{START},filler,240\n2027-03-02,filler,12\n"
    ok(book.client.put(f"{book.url}/deliveries/east?as_of=2027-03-02T06:00", content=text))
    assert book.bid("filler")["delivered_by_period"] == [10] * 24 + [2] * 6 + [0] * 18


def test_a_mistyped_year_and_random_dispatch_are_refused(service):
    book = RunningBook(service)
    random = {"problem": tiny_problem(FILLER) | {"options": {"dispatch": "random"}}}
    fault = refusal(book.client.put(book.url, json=random), 422)["errors"][0]
    assert fault["pointer"] == "/problem/options/dispatch"
    book.put("", {"problem": tiny_problem(FILLER), "plan_every": None})
    report = {"as_of": "2072-03-02", "delivered": {"filler": [1]}}
    refusal(book.client.put(f"{book.url}/deliveries/east", json=report), 422)
    assert book.get()["now"].startswith(START)


def test_a_problem_s_progress_opens_the_counts(service):
    progress = {"period": 3, "delivered": {"capped": 280}}
    book = RunningBook.opened(service, tiny_problem(CAPPED) | {"progress": progress})
    assert book.decide(50, LATE) == {"capped": 20, None: 30}


def test_one_stray_time_moves_no_plan_and_the_present_follows_the_traffic(service):
    book = RunningBook.opened(service, tiny_problem(FILLER, periods=14))
    book.decide(10, f"{START}T08:00")
    book.decide(1, "2027-03-14T08:00")
    assert book.plan()["progress"]["at"].startswith(f"{START}T08:00")
    assert book.decide(10, f"{START}T09:00") == {"filler": 10}
    for time in ("2027-03-14T08:00", "2027-03-02T10:00"):
        book.decide(10, time)
        assert book.get()["now"].startswith(time)


def test_reading_the_policy_at_a_later_time_changes_nothing(service):
    book = RunningBook.opened(service, tiny_problem(CAPPED))
    before = book.get("/policy")
    assert book.get(f"/policy?at={START}T23:00") != before
    assert book.get("/policy") == before


def test_a_sponsorship_s_floor_is_1000(service):
    sponsor = {"id": "sponsor", "cpm": 3, "sponsorship": {"share": 1}}
    for counts in ("decisions", "reports"):
        book = RunningBook.opened(service, tiny_problem(sponsor), counts=counts)
        reply = ok(book.client.post(f"{book.url}/decisions", json={"impressions": [{}]}))
        assert [(d["priority"], d["cpm"]) for d in reply["decisions"]] == [("sponsorship", 1000)]


def test_a_book_on_a_table_learns_the_market_s_prices_but_not_from_a_trial(service):
    book = RunningBook.opened(service, tiny_problem(CAPPED))
    book.decide(50, market_cpm=4)
    assert "observed_prices" not in book.plan("2027-03-02")["supply"]
    book.decide(500, market_cpm=4)
    book.decide(500, geo="CA", market_cpm=2)
    planned = book.plan("2027-03-02")
    assert {each["market_cpm"] for each in planned["supply"]["observed_prices"]} == {2, 4}
    assert planned["plan"]["bids"][0]["marginal_cpm"] == pytest.approx(4, rel=0.05)
