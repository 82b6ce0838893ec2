"""Where Redis differs from the embedded store: when it is full, and under an ACL."""

import contextlib
import re

import pytest
from redis.exceptions import NoPermissionError, OutOfMemoryError

from adalloc.books.terms import Terms
from adalloc.store import Store, keys
from adalloc.store.books.records import BookRecord
from adalloc.store.failures import RefusedError
from tests.books import RunningBook, ok, tiny_problem
from tests.jobs import finished_job, queue_job, refusal, small_problem
from tests.manual import blocks
from tests.running import COMPILING, Command, Served, plain_redis, until


@pytest.fixture
def store_url(tmp_path):
    with plain_redis(tmp_path) as url:
        yield url


def documented_user(store, store_url, *more):
    (rules,) = re.findall(r"ACL SETUSER .*", "".join(blocks("operations.md", "text")))
    store.redis.execute_command(*rules.split(), *more)
    return store_url.replace("//", "//adalloc:PASSWORD@")


def test_a_full_store_can_be_read_and_emptied(store):
    supply, problem = store.supplies.add(b"rows", {}), tiny_problem({"id": "a", "cpm": 2})
    record = BookRecord(
        name="book",
        uid="uid",
        revision=1,
        counts="decisions",
        plan_every=None,
        horizon=problem["horizon"],
        bids=1,
        time_limit=60,
        supply=supply.id,
    )
    store.books.save(record, Terms(problem=problem))
    store.book_plans.ask("book", None, None)
    done, old, waiting = finished_job(store), finished_job(store), queue_job(store)
    store.policies.publish("live", done.id)
    store.redis.config_set("maxmemory", 1)
    with pytest.raises(OutOfMemoryError):
        queue_job(store)

    store.check_rights()
    assert store.books.snapshot("book").terms.problem == problem
    assert store.upkeep.traffic("book") == []
    with pytest.raises(RefusedError, match="needs this supply"):
        store.supplies.delete(supply.id)
    store.books.delete("book", lambda _: None)
    store.supplies.delete(supply.id)
    store.policies.delete("live")
    assert store.jobs.delete(done.id) and store.jobs.delete(waiting.id)
    assert store.jobs.expire(older_than=0) == [old.id]
    assert set(store.redis.keys()) == {keys.TALLIES.encode(), b"rq:queues"}


@pytest.mark.parametrize(
    "less",
    ["resetchannels", "resetkeys ~adalloc:*", "-@scripting", "-@write", "-multi", "-discard"],
)
def test_a_missing_right_is_found_and_the_check_writes_nothing(store, store_url, less):
    with contextlib.closing(Store(documented_user(store, store_url, *less.split()))) as limited:
        with pytest.raises(NoPermissionError):
            limited.check_rights()
        assert limited.jobs.unfinished() == []
    assert store.redis.keys() == []


def test_each_part_names_a_missing_right_and_the_documented_rights_suffice(
    tmp_path, store, store_url
):
    url = documented_user(store, store_url, "resetchannels")
    settings = {"redis_url": url, "threads": 1, "lease_seconds": 2}
    with (
        Served(tmp_path, "api", **settings) as api,
        Command(tmp_path, "worker", **settings) as worker,
    ):
        api.ready("/healthz")
        for part in (api, worker):
            until(lambda part=part: re.search("store_said.*channel", part.output()), COMPILING)
        assert "denies" in refusal(api.client.get("/readyz"), 503)["detail"]
        job = api.post(small_problem())

        documented_user(store, store_url)
        assert api.ready().wait(job)["attempts"] == 1
        book = RunningBook.opened(api, tiny_problem({"id": "a", "cpm": 2}))
        assert book.decide(3) == {"a": 3}
        assert book.plan("2027-03-02")["progress"]["delivered"] == {"a": [3, 0]}
        until(lambda: store.queues.workers("quotes"))
        ok(api.client.post(f"{book.url}/quotes", json={"bid": {"id": "new"}}))
        ok(api.client.delete(book.url))
        assert "PASSWORD" not in api.output() + worker.output()
