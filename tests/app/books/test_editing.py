"""The day's work on a book."""

import pytest

from tests.books import RunningBook, ok, tiny_problem
from tests.jobs import refusal

DEAR = {"id": "dear", "targeting": "geo = US", "cpm": 9}
FILLER = {"id": "filler", "cpm": 2}
OWED = {
    "id": "owed",
    "campaign": "acme",
    "targeting": "geo = CA",
    "cpm": 4,
    "guarantee": {"impressions": 5_000, "penalty_cpm": 2},
}


def test_a_held_bid_keeps_its_supply_and_a_renamed_one_goes_on_serving(service):
    dear = DEAR | {"external_id": "7"}
    book = RunningBook.opened(service, tiny_problem(dear | {"held": True}, FILLER))
    assert book.bid("dear")["expected"] > 0
    assert "dear" not in book.decide(10)
    book.put("/bids/dear", {"paused": False})
    assert book.decide(10) == {"dear": 10}
    book.put("/bids/dearer", dear | {"id": "dearer"})
    assert book.decide(10) == {"dear": 10}
    assert book.bid("dearer")["delivered"] == 20


def test_a_paused_or_removed_bid_stops_at_once_and_keeps_what_it_earned(service):
    book = RunningBook.opened(service, tiny_problem(DEAR, FILLER))
    assert book.decide(10) == {"dear": 10}
    assert book.put("/bids/dear", {"paused": True})["summary"] == ["Paused 'dear'."]
    assert "dear" not in book.decide(10)
    assert "dear" not in {line["bid"] for line in book.get("/policy")["lines"]}
    book.put("/bids/dear", {"paused": False})
    assert book.decide(10) == {"dear": 10}
    ok(book.client.delete(f"{book.url}/bids/dear"))
    assert "dear" not in book.decide(10)
    book.plan()
    removed = book.bid("dear")
    assert (removed["state"], removed["spend"]) == ("removed", pytest.approx(0.18))
    assert book.decide(10) == {"filler": 10}
    book.put("", {"problem": tiny_problem(DEAR | {"max_impressions": 25})})
    book.plan("2027-03-04T23:00")
    assert book.decide(10, "2027-03-04T23:59")["dear"] == 5


def test_two_editors_cannot_overwrite_each_other(service):
    book = RunningBook(service)
    book.put("", {"problem": tiny_problem(DEAR), "plan_every": None})
    read = {"If-Match": book.client.get(book.url).headers["etag"]}
    book.put("/bids/dear", DEAR | {"cpm": 10}, headers=read)
    second = book.client.put(f"{book.url}/bids/dear", json=DEAR | {"cpm": 3}, headers=read)
    assert "the cpm of 'dear'" in refusal(second, 412)["detail"]
    refusal(book.client.delete(book.url, headers=read), 412)
    refusal(book.client.put(book.url, json={}, headers={"If-None-Match": "*"}), 412)
    wrong = book.client.put(f"{book.url}/bids/dear", json={"cpm": 3, "targeting": "goe = US"})
    assert refusal(wrong, 422)["errors"][0]["pointer"].startswith("/targeting")
    assert book.get()["problem"]["bids"] == [DEAR | {"cpm": 10}]


def test_a_newer_sheet_is_previewed_and_its_effect_is_told(service):
    book = RunningBook.opened(service, tiny_problem(DEAR, FILLER))
    sheet = {"bids": [FILLER | {"cpm": 3}, {"id": "new", "targeting": "geo = CA", "cpm": 5}]}
    preview = book.put("/bids?preview=true", sheet)
    assert (preview["added"], preview["removed"]) == (["new"], ["dear"])
    assert preview["changed"] == [
        {"id": "filler", "terms": [{"term": "cpm", "before": 2, "after": 3}]}
    ]
    assert book.get()["revision"] == 1
    book.put("/bids", sheet | {"keep_others": True, "warnings": ["Row 9 has no price."]})
    assert not book.get()["up_to_date"]
    assert "Row 9 has no price." in book.plan()["plan"]["warnings"]
    change = book.get()["last_change"]
    assert (change["value_before"], change["value_after"]) == pytest.approx((44, 56), rel=1e-3)
    moves = {bid["id"]: round(bid["after"] - bid["before"]) for bid in change["bids"]}
    assert moves == {"new": 4_000, "filler": -4_000}


def test_a_job_becomes_a_book_that_tells_its_risks_and_books_a_quote(service):
    problem = tiny_problem(OWED, FILLER)
    job = service.solve(problem)
    assert ok(service.client.get(f"/v1/jobs/{job}/problem")) == problem
    book = RunningBook(service)
    book.put("", {"job": job, "plan_every": None})
    book.plan()
    shown = book.get()
    assert shown["expected"]["value"] == pytest.approx(16 - 2 + 8, rel=1e-3)
    (campaign,) = shown["campaigns"]
    assert campaign["at_risk"] and "1,000 short" in campaign["why"]
    assert campaign["at_stake"] == pytest.approx(2, rel=1e-3)
    assert any("Widen" in remedy for remedy in campaign["would_help"])
    assert campaign["schedule_by_period"] == [1_250] * 4
    refusal(book.client.delete(f"/v1/jobs/{shown['job']}"), 409)

    request = {"bid": {"id": "air", "targeting": "geo = US", "cpm": 5}, "impressions": 1_000}
    assert ok(book.client.post(f"{book.url}/quotes", json=request))["available"] == pytest.approx(
        4_000
    )
    assert ok(book.client.post(f"{book.url}/bookings", json=request))["added"] == ["air"]
    refusal(book.client.post(f"{book.url}/bookings", json=request), 409)
    assert (book.bid("air")["goal"], book.bid("air")["goal_kind"]) == (1_000, "guarantee")
    ok(book.client.delete(book.url))
    assert not book.jobs()


def test_the_example_opens_in_mid_flight(service):
    book = RunningBook(service)
    book.put("", {"example": True})
    shown = book.settled()
    assert shown["simulated"] and shown["period"] == 5
    assert 0.25 < shown["earned"]["value"] / shown["expected"]["value"] < 0.55
    assert any(campaign["at_risk"] for campaign in shown["campaigns"])
    ok(book.client.delete(book.url))


def test_a_sponsorship_is_not_paid_for_the_days_that_it_was_stopped(service):
    sponsor = {"id": "sponsor", "campaign": "acme", "sponsorship": {"share": 1, "cost_per_day": 10}}
    firm = OWED | {"pacing": "even", "guarantee": {"impressions": 900, "firm": True}}
    problem = tiny_problem(sponsor, firm, periods=6) | {"campaigns": [{"id": "acme", "budget": 70}]}
    book = RunningBook.opened(service, problem)
    book.put("/deliveries/east", {"as_of": "2027-03-02", "delivered": {"sponsor": [2_000]}})
    book.put("", {"paused": ["sponsor", "owed"]})
    planned = book.plan("2027-03-04")
    assert planned["campaigns"][0]["budget"] == 60
    assert [bid["impressions"] for bid in planned["plan"]["bids"]] == [0]
    assert book.bid("owed")["would_help"] == ["Resume it."]
    book.put("", {"paused": []})
    book.plan("2027-03-05")
    assert (book.get()["earned"]["prices"], book.get()["expected"]["prices"]) == (20, 40)
    ok(book.client.delete(f"{book.url}/bids/sponsor"))
    book.plan("2027-03-06")
    assert book.bid("sponsor")["spend"] == 20
