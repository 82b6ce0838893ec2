"""Books that a release before the ledger wrote, and whose old counts it had merged."""

import contextlib
import gzip
import json
import os
import signal
from itertools import count
from pathlib import Path

import pytest
from redis.connection import AbstractConnection

from adalloc.store import Store
from adalloc.store.keys import BookKeys
from tests.app.books.desk import Desk, codes, day
from tests.books import RunningBook
from tests.running import Up, until
from tests.store.aged import AGE
from tests.store.dumps import load

DUMP = Path(__file__).parent / "fixtures/aged-dfc2fb4.json"
SHOWN = json.loads(DUMP.with_suffix(".shown.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.fixture
def desk(store, store_url, tmp_path):
    load(store.redis, DUMP)
    with contextlib.closing(Desk(store_url, tmp_path)) as desk:
        yield desk


def assert_as_it_was(book):
    was = SHOWN[book["name"]]
    assert book["earned"] == pytest.approx(was["earned"])
    assert {bid["id"] for bid in book["bids"]} == was["bids"].keys()
    for bid in book["bids"]:
        assert [bid["delivered"], bid["spend"]] == pytest.approx(was["bids"][bid["id"]])


def migrate_until_killed(url, name, sends):
    """Tells whether the migration was over before it had sent the store so many messages."""
    if (pid := os.fork()) == 0:
        send, sent = AbstractConnection.send_packed_command, count(1)

        def send_and_die(*arguments, **options):
            send(*arguments, **options)
            if next(sent) == sends:
                os.kill(os.getpid(), signal.SIGKILL)

        try:
            AbstractConnection.send_packed_command = send_and_die
            Store(url).upkeep.migrate(name)
        finally:
            os._exit(0)
    return os.waitpid(pid, 0)[1] == 0


@pytest.mark.parametrize("name", SHOWN)
def test_a_kill_at_any_step_of_the_migration_loses_nothing(desk, store_url, name):
    desk.name, at = name, BookKeys(name)
    for sends in count(1):
        assert_as_it_was(desk.show())
        if migrate_until_killed(store_url, name, sends):
            break
    assert sends > 5
    assert not desk.store.redis.exists(at.old_counts, at.old_reports)
    assert_as_it_was(desk.show())


def test_merged_totals_stay_totals_and_statements_say_so(desk):
    desk.name = "reported"
    statements = [desk.statement(month) for month in desk.statement()["months"]]
    earned = SHOWN["reported"]["earned"]
    assert sum(each["totals"]["total"] for each in statements) == pytest.approx(
        earned["value"] - earned["market"], abs=0.015
    )
    assert ["totals_not_by_day" in codes(each) for each in statements] == [True, True, False]
    before = desk.figures()["clicks"]
    assert "part_of_total" in codes(desk.report((5, "clicks", 12), (34, "clicks", 11)))
    assert desk.figures()["clicks"] == before
    desk.report(*((number, "clicks", 1) for number in range(AGE)))
    assert desk.figures()["clicks"] == AGE + 7 * AGE


def test_the_stored_plans_decide_and_a_worker_migrates(tmp_path):
    with Up(tmp_path, job_retention_seconds=1e10) as up:
        with contextlib.closing(
            Store(up.ready().part("api").environ()["ADALLOC_REDIS_URL"])
        ) as store:
            load(store.redis, DUMP)
            until(
                lambda: not store.redis.keys("*book-counts*") + store.redis.keys("*book-reports*")
            )
        for name in SHOWN:
            assert_as_it_was(RunningBook(up, name).get())
        book, left = RunningBook(up, "decided"), 400 - SHOWN["decided"]["bids"]["capped"][0]
        won = book.decide(400, f"{day(AGE + 3)}T23:59", market_cpm=0, exclude=["banner"])
        assert won["capped"] == left > 0
        assert sum(book.plan(day(AGE + 4))["progress"]["delivered"]["capped"]) == 400


def test_a_report_that_the_earlier_release_takes_after_the_migration_loses_nothing(desk):
    desk.open({"id": "bank", "cpm": 1}).report((0, "bank", 10), (1, "bank", 20))
    start, end = (desk.store.books.get(desk.name).periods.start(period) for period in (1, 2))
    late = json.dumps({"as_of": end, "market": 0, "delivered": {"bank": {start: 25}}})
    desk.store.redis.hset(BookKeys(desk.name).old_reports, "east", gzip.compress(late.encode()))
    assert desk.figures() == {"bank": 35}
