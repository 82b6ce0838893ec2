"""Codes and the server's judgements, over HTTP."""

import contextlib

import pytest

from adalloc.store import Store
from tests.books import RunningBook, ok, tiny_problem
from tests.manual import ROOT
from tests.running import Up
from tests.store.dumps import load

LOST = {"id": "lost", "cpm": 2, "targeting": "geo = FR", "guarantee": {"impressions": 100}}


def test_a_plan_keeps_its_codes_and_a_users_own_warning_is_general(service):
    job = ok(service.client.post("/v1/jobs?warning=Mine.", json=tiny_problem(LOST)))
    service.wait(job["id"])
    plan = ok(service.client.get(f"/v1/jobs/{job['id']}/plan"))
    assert [notice["detail"] for notice in plan["notices"]] == plan["warnings"]
    assert [(notice["code"], notice["bids"]) for notice in plan["notices"]] == [
        ("general", []),
        ("unknown_values", ["lost"]),
        ("no_match", ["lost"]),
    ]
    assert (plan["bids"][0]["short"], plan["bids"][0]["at_risk"]) == (True, True)


def test_a_book_drops_the_warnings_about_a_paused_bid(service):
    book = RunningBook.opened(service, tiny_problem(LOST))
    assert [(w["kind"], w["code"], w["bids"]) for w in book.get()["warnings"]] == [
        ("plan", "unknown_values", ["lost"]),
        ("plan", "no_match", ["lost"]),
    ]
    book.put("/bids/lost", {"paused": True})
    book.plan()
    assert book.get()["warnings"] == []


def test_a_campaign_tells_the_risk_to_its_bonus_apart_from_its_bids(service):
    bid = {"id": "a", "campaign": "c", "cpm": 2, "targeting": "geo = US"}
    bid["guarantee"] = {"impressions": 5_000, "penalty_cpm": 3}
    bid["max_impressions"] = 10_000
    campaign = {"id": "c", "bonuses": [{"thresholds": {"a": 6_000}, "payment": 50}]}
    book = RunningBook.opened(service, tiny_problem(bid) | {"campaigns": [campaign]})
    [shown] = book.get()["campaigns"]
    own = shown["bonus_risk"]
    assert own["why"] == "Its bonus of 50.00 is not expected: short by 2,000 impressions of a."
    assert shown["why"].startswith("a: ") and shown["why"].endswith(own["why"])
    assert (own["at_stake"], shown["at_stake"]) == pytest.approx((50, 53))


def test_a_plan_that_an_earlier_release_stored_is_served_with_todays_fields(tmp_path):
    with Up(tmp_path, job_retention_seconds=1e10) as up:
        client = up.ready().client
        with contextlib.closing(Store(up.part("api").environ()["ADALLOC_REDIS_URL"])) as store:
            load(store.redis, ROOT / "tests/store/fixtures/store-1.json")
        address = f"/v1/jobs/{ok(client.get('/v1/jobs'))['jobs'][1]['id']}/plan"
        reply = client.get(address)
        plan = ok(reply)
        assert [notice["detail"] for notice in plan["notices"]] == plan["warnings"]
        assert {(bid["short"], bid["at_risk"]) for bid in plan["bids"]} == {(False, False)}
        again = client.get(address, headers={"If-None-Match": reply.headers["etag"]})
        assert again.status_code == 304
