"""What a book stores stays bounded, and what is added up stays right."""

import contextlib
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import orjson
import pytest
from redis import ResponseError

from adalloc.books import rolling, traffic
from adalloc.books.terms import Terms
from adalloc.books.traffic import Traffic, seen_in
from adalloc.store.books import ledger, repository
from adalloc.store.keys import BookKeys
from tests.app.books.desk import Desk
from tests.books import tiny_problem
from tests.running import until


def test_a_year_of_traffic_takes_no_more_room_than_a_season(store):
    terms = Terms(problem=tiny_problem() | {"supply": {"kind": "stored", "id": "file"}})
    store.redis.config_set("appendfsync", "no")
    sizes = {}
    for day in range(365):
        start, seen = terms.periods.start(day), Traffic()
        seen.add([(start, b'{"geo":"US"}', 1.5)])
        store.redis.rpush(BookKeys("year").inbox, seen.pack())
        window = rolling.window_at(terms, {}, start, start)
        store.upkeep.sort_inbox("year", start)
        sizes[day] = len(store.upkeep.traffic("year")), window.after - window.first
    assert sizes[364] == sizes[90]


def test_thinned_traffic_keeps_its_total_and_its_common_kinds(monkeypatch):
    monkeypatch.setattr(traffic, "KINDS_A_DAY", 200)
    seen = Traffic()
    seen.add([(0, b'{"page":"home"}', 2.0)] * 3_000)
    seen.add([(0, b'{"page":"%d"}' % page, None) for page in range(5_000)])
    kept = seen_in([seen.pack()])
    is_home = kept.kind == kept.features.index({"page": "home"})
    assert len(kept.kind) <= 201
    assert kept.impressions.sum() == pytest.approx(8_000, rel=0.01)
    assert (kept.impressions[is_home].tolist(), kept.cpm[is_home].tolist()) == ([3_000], [2])
    assert np.isnan(kept.cpm[~is_home]).all()


def test_traffic_of_format_1_joins_what_is_written_now():
    rows = [[0, '{"geo":"US"}', 0, 4, 0], [3_600, '{"geo":"CA"}', 0, 2, 0]]
    old, new = zlib.compress(orjson.dumps({"format": 1, "kinds": rows})), Traffic()
    new.add([(3_600, b'{"geo":"CA"}', None)])
    for packed in ([old, new.pack()], [Traffic([new.pack(), old]).pack()]):
        seen, sums = seen_in(packed), Counter()
        for time, kind, impressions in zip(seen.time, seen.kind, seen.impressions, strict=True):
            sums[time, seen.features[kind]["geo"]] += impressions
        assert sums == {(0, "US"): 4, (3_600, "CA"): 3}


def test_a_book_is_read_where_the_store_cannot_write_to_its_disk(store, store_url, tmp_path):
    with contextlib.closing(Desk(store_url, tmp_path)) as desk:
        desk.open({"id": "bank", "cpm": 2}).report((0, "bank", 10))
        # A folder in the snapshot's place makes saving fail, as a full disk would.
        settings = store.redis.config_get("dir") | store.redis.config_get("dbfilename")
        Path(settings["dir"], settings["dbfilename"]).mkdir()
        store.redis.config_set("save", "3600 1", "stop-writes-on-bgsave-error", "yes")
        store.redis.bgsave()
        until(lambda: store.redis.info()["rdb_last_bgsave_status"] == "err")
        with pytest.raises(ResponseError, match="MISCONF"):
            desk.report((1, "bank", 10))
        assert desk.figures() == desk.lines("impressions") == {"bank": 10}


def test_many_recent_counts_are_read_and_filed_a_few_at_a_time(
    store, store_url, tmp_path, monkeypatch
):
    monkeypatch.setattr(ledger, "FIELDS_AT_ONCE", 100)
    monkeypatch.setattr(repository, "FIELDS_AT_ONCE", 100)
    with contextlib.closing(Desk(store_url, tmp_path)) as desk:
        start = desk.open({"id": "bank", "cpm": 2}).store.books.get(desk.name).periods.start(0)
        counts = {ledger.count_field("d", "bank", start + 999 * n): 2 for n in range(1_000)}
        store.redis.hset(recent := BookKeys(desk.name).recent, mapping=counts)
        store.redis.config_set("slowlog-log-slower-than", 0)
        assert desk.figures() == {"bank": 2_000}
        calls = [call["command"] for call in store.redis.slowlog_get(128)]
        assert not any(f'"HGETALL","{recent}"'.encode() in call for call in calls)
        assert sum(call.startswith(f"HSCAN {recent}".encode()) for call in calls) > 5
        store.upkeep.file_counts(desk.name)
        assert (store.redis.hlen(recent), desk.figures()) == (0, {"bank": 2_000})
