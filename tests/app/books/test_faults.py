"""A book on two API replicas and two workers, each a real process that may be killed."""

import contextlib
import signal
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from itertools import pairwise

import pytest

from adalloc.books.periods import sum_by_bid
from adalloc.store import Store
from tests.books import RunningBook, ok, tiny_problem
from tests.jobs import refusal
from tests.running import COMPILING, Command, Served, Up, delayed, is_dead, until

FILLER = {"id": "filler", "cpm": 2}
LATE = "2027-03-04T23:59"
"""By then a bid with anything left to deliver takes all that it can."""


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("books")
    with Up(folder, lease_seconds=2, threads=1) as up:
        url = up.ready().part("api").environ()["ADALLOC_REDIS_URL"]
        with (
            Served(folder, "api", redis_url=url) as replica,
            contextlib.closing(Store(url)) as store,
        ):
            yield up, replica.ready(), store, url


def kill(up, name):
    process = up.part(name)
    process.kill()
    until(lambda: is_dead(process))


def test_two_replicas_deciding_at_once_hold_every_cap(parts):
    up, replica, *_ = parts
    bids = [
        {"id": "small", "cpm": 9, "max_impressions": 60},
        {"id": "large", "cpm": 8, "max_impressions": 6_000},
        {"id": "one", "campaign": "shared", "targeting": "geo = US", "cpm": 5},
        {"id": "other", "campaign": "shared", "targeting": "geo = CA", "cpm": 5},
    ]
    problem = tiny_problem(*bids, daily=50_000) | {"campaigns": [{"id": "shared", "budget": 5}]}
    book = RunningBook.opened(up, problem)
    book.plan(LATE[:-2] + "00")

    def serve(served, geo, size):
        own, won = RunningBook(served, book.name), Counter()
        while not won[None]:
            won += own.decide(size, LATE, geo, market_cpm=0)
        return won

    callers = [(up, "US", 3), (replica, "CA", 2), (up, "CA", 150), (replica, "US", 400)]
    with ThreadPoolExecutor(len(callers)) as pool:
        won = sum(pool.map(serve, *zip(*callers, strict=True)), Counter())
    won += serve(up, "US", 500)
    assert 60 <= won["small"] <= 60 + 20
    assert 6_000 <= won["large"] <= 6_000 * 1.005
    assert 1_000 <= won["one"] + won["other"] <= 1_000 + 20
    planned = book.plan(LATE)["progress"]["delivered"]
    assert Counter({bid: sum(counts) for bid, counts in planned.items()}) == won - Counter(
        {None: won[None]}
    )


def test_a_pause_and_a_new_plan_reach_the_other_replica_at_once(parts):
    up, replica, *_ = parts
    book = RunningBook.opened(up, tiny_problem(FILLER))
    other = RunningBook(replica, book.name)
    assert other.decide(1) == {"filler": 1}
    book.put("/bids/filler", {"paused": True})
    assert other.decide(1) == {None: 1}
    book.put("/bids/new", {"cpm": 3})
    book.plan()
    assert other.decide(1) == {"new": 1}
    ok(book.client.delete(book.url))
    refusal(other.client.post(f"{book.url}/decisions", json={"impressions": []}), 404)


def test_decisions_go_on_while_the_store_hangs_or_is_down_and_count_once(parts):
    up, _, store, _ = parts
    book = RunningBook.opened(up, tiny_problem(FILLER | {"max_impressions": 100}))
    book.plan(LATE[:-2] + "00")
    won = book.decide(20, LATE)
    up.process.send_signal(signal.SIGSTOP)  # so that it restarts nothing
    try:
        process = up.part("store")
        process.suspend()
        won += book.decide(20, LATE) + book.decide(20, LATE)
        process.resume()
        until(lambda: store.books.snapshot(book.name).counts == {"filler": {1804118400: 60}})
        kill(up, "store")
        won += book.decide(20, LATE) + book.decide(40, LATE)
        assert book.get("/policy")["lines"] == []
        refusal(book.client.put(f"{book.url}/bids/new", json={"cpm": 3}), 503)
    finally:
        up.process.send_signal(signal.SIGCONT)
    assert won == {"filler": 100, None: 20}
    until(lambda: book.client.get(book.url).is_success)
    assert book.bid("filler")["delivered"] == 100


def test_each_replica_keeps_to_its_share_of_a_cap_while_the_store_is_down(parts):
    up, replica, *_ = parts
    book = RunningBook.opened(up.ready(), tiny_problem(FILLER | {"max_impressions": 400}))
    book.plan(LATE[:-2] + "00")
    other = RunningBook(replica, book.name)
    won = book.decide(10, LATE) + other.decide(10, LATE) + book.decide(10, LATE)
    up.process.send_signal(signal.SIGSTOP)  # so that it restarts nothing
    try:
        kill(up, "store")
        for _ in range(3):
            won += book.decide(300, LATE) + other.decide(300, LATE)
    finally:
        up.process.send_signal(signal.SIGCONT)
    assert 390 <= won["filler"] <= 410
    until(lambda: book.client.get(book.url).is_success)
    until(lambda: book.bid("filler")["delivered"] == won["filler"])


def test_a_replica_that_missed_a_plan_s_announcement_follows_it_all_the_same(parts, tmp_path):
    up, _, _, url = parts
    book = RunningBook.opened(up.ready(), tiny_problem(FILLER | {"max_impressions": 100}))
    book.plan(LATE[:-2] + "00")
    assert book.decide(60, LATE) == {"filler": 60}
    book.get()
    with Served(tmp_path, "api", redis_url=url) as late:
        assert RunningBook(late.ready(), book.name).decide(60, LATE) == {"filler": 40, None: 20}


def test_killing_every_part_loses_nothing_that_was_accepted(parts):
    up, replica, store, _ = parts
    book = RunningBook.opened(up.ready(), tiny_problem(FILLER))
    book.decide(7)
    book.decide(7)
    until(lambda: sum_by_bid(store.books.snapshot(book.name).counts) == {"filler": 14})
    book.put("/bids/new", {"cpm": 3})
    book.put("/deliveries/east", {"as_of": "2027-03-02", "delivered": {"filler": [100]}})
    job = ok(book.client.post(f"{book.url}/plans"))["id"]
    for name in ("api", "store", "worker"):
        kill(up, name)
    assert replica.wait(job)["status"] == "succeeded"
    up.ready()
    assert book.bid("filler")["delivered"] == 114
    assert book.decide(1, LATE) == {"new": 1}


def test_two_workers_run_a_scheduled_plan_once(parts, tmp_path):
    up, _, _, url = parts
    with Command(
        tmp_path, "worker", "--queue", "jobs", redis_url=url, lease_seconds=2, threads=1
    ) as worker:
        until(lambda: worker.events("worker ready"), COMPILING)
        problem = tiny_problem(FILLER, start=datetime.now(UTC).date().isoformat())
        book = RunningBook.opened(up.ready(), problem, plan_every=2)
        jobs = until(lambda: len(found := book.jobs()) > 3 and found)
        ok(book.client.delete(book.url))
    times = [datetime.fromisoformat(job["created_at"]) for job in jobs]
    assert min(later - earlier for later, earlier in pairwise(times)).total_seconds() > 1.5


def test_a_replica_whose_store_is_slow_follows_a_new_plan_and_the_other_s_counts(parts, tmp_path):
    up, _, _, url = parts
    book = RunningBook.opened(up.ready(), tiny_problem(FILLER | {"max_impressions": 100}))
    with (
        delayed(url, 0.03) as slow_url,
        Served(tmp_path, "api", redis_url=slow_url) as replica,
    ):
        slow = RunningBook(replica.ready(), book.name)
        assert slow.decide(1, LATE, market_cpm=50) == {None: 1}
        book.put("/bids/new", {"cpm": 60, "max_impressions": 30})
        book.plan(LATE[:-2] + "00")
        assert book.decide(129, LATE) == {"new": 30, "filler": 99}
        until(lambda: slow.decide(3, LATE) == {None: 3})
        assert book.bid("filler")["delivered"] <= 100 + 5
