"""A store written in format 1 must open in every later version. Never regenerate a fixture.

store-1.json holds a supply, a finished job on that supply, a published policy in its second
version, and a job that was still queued, with a warm start. `dumps.py` writes those with books.
"""

import contextlib
import json
from pathlib import Path

import pytest

from adalloc import Dispatcher
from adalloc.store import Store
from tests.books import RunningBook, ok
from tests.jobs import decide
from tests.running import Up
from tests.store.dumps import LATE, load

FIXTURES = Path(__file__).parent / "fixtures"
IMPRESSION = {"features": {"geo": "CA", "device": "desktop"}, "time": "2027-03-02T09:30"}


def test_a_format_1_policy_decides():
    policy = json.loads((FIXTURES / "policy-1.json").read_text())
    assert Dispatcher(policy).decide(**IMPRESSION).bid == "canada"


def test_a_format_1_store_opens(tmp_path):
    with Up(tmp_path, job_retention_seconds=1e10) as up:
        client = up.ready().client
        url = up.part("api").environ()["ADALLOC_REDIS_URL"]
        with contextlib.closing(Store(url)) as store:
            load(store.redis, FIXTURES / "store-1.json")

        queued, finished = (job["id"] for job in client.get("/v1/jobs").json()["jobs"][:2])
        (supply,) = client.get("/v1/supplies").json()["supplies"]
        assert supply["impressions"] == 259_500
        value = 900 + 17.5 * 2
        assert client.get(f"/v1/jobs/{finished}/plan").json()["value"] == pytest.approx(
            value, rel=1e-3
        )
        assert up.job(finished)["history"]
        assert "canada" in client.get(f"/v1/jobs/{finished}/plan.csv").text
        quote = client.post(f"/v1/jobs/{finished}/quotes", json={"bid": {"id": "new"}})
        assert quote.json()["matching"] == pytest.approx(259_500)
        assert up.wait(queued)["value"] == pytest.approx(value, rel=1e-3)

        assert decide(client, "live", **IMPRESSION)["bid"] == "canada"
        assert client.put("/v1/policies/live", json={"version": 1}).json()["version"] == 3
        assert decide(client, "live", **IMPRESSION)["bid"] is None


@pytest.mark.parametrize("dump", sorted(FIXTURES.glob("books-*.json")), ids=lambda path: path.stem)
def test_a_store_with_books_opens(tmp_path, dump):
    with Up(tmp_path, job_retention_seconds=1e10) as up:
        client = up.ready().client
        with contextlib.closing(Store(up.part("api").environ()["ADALLOC_REDIS_URL"])) as store:
            load(store.redis, dump)

        job = ok(client.get("/v1/jobs"))["jobs"][-1]
        assert (job["name"], job["supply_name"]) == ("March", "february.csv")
        assert ok(client.get("/v1/policies/live"))["lines"]
        book = RunningBook(up, "march")
        shown = book.get()
        assert {bid["id"]: (bid["state"], bid["delivered"]) for bid in shown["bids"]} == {
            "capped": ("running", 600),
            "resting": ("paused", 0),
            "gone": ("removed", 40),
        }
        assert shown["earned"]["value"] == pytest.approx(5.4 + 0.12 + 1.2)
        assert len(shown["last_change"]["changes"]) == 2
        assert book.warnings()["sheet"] == "Row 9 has no price."
        assert book.decide(400, LATE, market_cpm=0) == {"capped": 300, None: 100}
        # The file says 400 a day, and decisions showed 600 and 500.
        assert book.plan("2027-03-03")["plan"]["unsold_by_period"][-1] > 410
