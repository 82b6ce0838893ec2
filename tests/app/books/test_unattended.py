"""A book that is left to run."""

from datetime import UTC, date, datetime, timedelta

import pytest

from tests.books import START, RunningBook, ok, tiny_problem
from tests.jobs import refusal

FILLER = {"id": "filler", "cpm": 2}


def day(number):
    return (date.fromisoformat(START) + timedelta(number)).isoformat()


def report(service, days, daily):
    """A stored supply in which the US brings `daily` impressions at a CPM of 1."""
    rows = [f"{day(number)},US,{daily},{daily / 1000}" for number in days]
    text = "\n".join(["date,geo,impressions,revenue", *rows])
    return ok(service.client.post("/v1/supplies", content=text))["id"]


def rolling_book(service, *bids):
    supply = {"kind": "stored", "id": report(service, range(-14, 0), 400), "market_prices": True}
    return RunningBook.opened(service, tiny_problem(*bids) | {"supply": supply})


def test_a_burst_of_changes_brings_one_plan(service):
    today = datetime.now(UTC).date().isoformat()
    book = RunningBook.opened(service, tiny_problem(FILLER, start=today), plan_every=3_600)
    worker = service.part("worker")
    worker.suspend()  # so that a slow machine cannot break the burst in two
    try:
        for cpm in (3, 4, 5):
            book.put("/bids/filler", {"cpm": cpm})
    finally:
        worker.resume()
    assert len(book.settled()["last_change"]["changes"]) == 3
    assert len(book.jobs()) == 2
    ok(book.client.delete(book.url))


def test_an_infeasible_plan_leaves_the_last_good_one_deciding(service):
    problem = tiny_problem(FILLER | {"campaign": "acme"})
    book = RunningBook.opened(service, problem)
    failed = f'adalloc_book_plan_failed{{book="{book.name}"}}'
    rule = {"sum": [{"bid": "filler"}], "min": 1e6}
    book.put("", {"problem": problem | {"campaigns": [{"id": "acme", "constraints": [rule]}]}})
    assert book.ask()["error"]["kind"] == "infeasible"
    assert book.decide(5) == {"filler": 5}
    assert "last good plan" in book.warnings()["failed"]
    assert service.metric(failed) == 1
    book.put("", {"problem": problem})
    book.plan(f"{day(3)}T12:00")
    assert service.metric(failed) == 0
    assert "runs out on 2027-03-05" in book.warnings()["running_out"]


def test_seen_traffic_joins_the_history_and_a_newer_report_replaces_it(service):
    book = rolling_book(service, {"id": "low", "cpm": 0.5})

    def tomorrow():
        plan = book.plan(day(6))["plan"]
        return plan["unsold_by_period"][7], 1000 * plan["earnings"]["market"] / sum(
            plan["unsold_by_period"]
        )

    for number in range(6):
        for hour in ("02", "20"):
            book.decide(400, f"{day(number)}T{hour}:00", market_cpm=3)
    impressions, cpm = tomorrow()
    assert impressions == pytest.approx(800, rel=0.25)
    assert 1.5 < cpm <= 3.1
    old = book.get()["problem"]["supply"]["id"]
    refusal(book.client.delete(f"/v1/supplies/{old}"), 409)
    book.put("/supply", {"id": report(service, range(-14, 6), 500)})
    assert tomorrow() == pytest.approx((500, 1), rel=0.01)
    ok(book.client.delete(f"/v1/supplies/{old}"))
    book.put("/adjustments", {"adjustments": [{"multiply": 2}]})
    assert tomorrow()[0] == pytest.approx(1_000, rel=0.01)


def test_the_horizon_rolls_and_totals_outlast_it(service):
    early = {"id": "early", "cpm": 9, "periods": [0, 1], "guarantee": {"impressions": 30}}
    late = {"id": "late", "cpm": 8, "periods": [366, 367]}
    book = rolling_book(service, early, late, {"id": "ever", "cpm": 5, "max_impressions": 150})
    assert book.decide(30, f"{day(1)}T23:59") == {"early": 30}
    for number in (2, 3):
        assert book.decide(50, f"{day(number)}T23:59", market_cpm=0) == {"ever": 50}
    planned = book.plan(day(365))
    assert planned["horizon"] == {"start": day(330), "periods": 39}
    assert {bid["id"]: bid.get("periods") for bid in planned["bids"]} == {
        "late": [36, 37],
        "ever": None,
    }
    assert book.decide(80, f"{day(365)}T23:59", market_cpm=0)["ever"] == 50
    assert book.decide(1, f"{day(366)}T12:00") == {"late": 1}
    shown = book.get()
    assert len(shown["period_starts"]) == 39
    assert [bid["delivered"] for bid in shown["bids"]] == [30, 1, 150]
    assert shown["earned"]["prices"] == pytest.approx(0.27 + 0.008 + 0.75)
    quote = {"bid": {"id": "new", "periods": [368, 368]}}
    assert ok(book.client.post(f"{book.url}/quotes", json=quote))["matching"] > 0
