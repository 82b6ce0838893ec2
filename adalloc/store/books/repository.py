"""Books as their owners see them: saved, read, reported to and deleted."""

from collections.abc import Callable
from itertools import islice

from redis import WatchError

from adalloc.books.sources import OWN_SOURCES, PROGRESS, Source
from adalloc.books.terms import Terms
from adalloc.errors import Fault, InvalidInputError
from adalloc.store import keys
from adalloc.store.batches import at_once, pairs, remove
from adalloc.store.books.ledger import (
    FIELDS_AT_ONCE,
    PAGES_AT_ONCE,
    REVISION,
    StoredLedger,
    pack_source,
    record_field,
    scan,
    select_fields,
    write_fields,
)
from adalloc.store.books.records import Adoption, BookRecord, Snapshot, read_clock
from adalloc.store.connection import Pipeline, Redis, clock, transact, until_committed
from adalloc.store.failures import RefusedError, not_found
from adalloc.store.jobs import Jobs
from adalloc.store.keys import BookKeys
from adalloc.store.records import Document

MAX_BOOKS = 200
"""Every worker looks at each of them every few seconds."""
MAX_SOURCES = 100
REPORTS_REST = 300
"""Seconds. An ad server that reports every minute must not bring a plan every minute."""


def read_record(redis: Redis, name: str) -> BookRecord:
    if data := redis.hget(BookKeys(name).book, "record"):
        return BookRecord.model_validate_json(data)
    raise not_found("book", name)


def read_snapshot(redis: Redis, name: str, *more: bytes) -> Snapshot:
    """Reads a little at a time, and again if the facts changed meanwhile. It writes nothing.

    Recent counts are read with the log's position, unless there are too many for one step. They
    may then be a moment newer, so that a replica errs towards its caps until its next recount.
    """
    at, fields = BookKeys(name), [b"record", b"terms", b"adoption", b"effect", *more]

    def read() -> Snapshot:
        is_small = redis.hlen(at.recent) <= 5 * FIELDS_AT_ONCE
        pipe = at_once(redis).hmget(at.book, fields).hgetall(at.live).hget(at.facts, REVISION)
        held, live, revision, *recent = (pipe.hgetall(at.recent) if is_small else pipe).execute()
        if held[0] is None:
            raise not_found("book", name)
        ledger = StoredLedger(
            scan(redis, at.facts, PAGES_AT_ONCE),
            pairs(*recent) if is_small else scan(redis, at.recent, FIELDS_AT_ONCE),
            scan(redis, at.old_counts, FIELDS_AT_ONCE),
            scan(redis, at.old_reports, 1),
        )
        if redis.hget(at.facts, REVISION) != revision:
            raise WatchError
        book = {field: data for field, data in zip(fields, held, strict=True) if data}
        return Snapshot(book, pairs(live), ledger)

    return until_committed(read)


def mark_changed(pipe: Pipeline, name: str, time: float) -> None:
    pipe.hsetnx(BookKeys(name).book, "dirty_since", time)
    pipe.hset(BookKeys(name).book, "dirty_at", time)


class Books:
    def __init__(self, redis: Redis, jobs: Jobs) -> None:
        self._redis, self._jobs = redis, jobs

    def names(self) -> list[str]:
        return sorted(name.decode() for name in self._redis.smembers(keys.BOOKS))

    def get(self, name: str) -> BookRecord:
        return read_record(self._redis, name)

    def adoption(self, name: str) -> Adoption | None:
        data = self._redis.hget(BookKeys(name).book, "adoption")
        return Adoption.model_validate_json(data) if data else None

    def present(self, record: BookRecord) -> float:
        held = self._redis.hmget(BookKeys(record.name).live, ["clock", "times"])
        return record.find_present(read_clock(*held))

    def snapshot(self, name: str, *, to_plan: bool = False) -> Snapshot:
        """With `to_plan`, the changes so far count as planned."""
        if to_plan:
            self._redis.hdel(BookKeys(name).book, "dirty_since", "dirty_at")
        return read_snapshot(self._redis, name, *[b"planned_terms"] * to_plan)

    def save(self, record: BookRecord, terms: Terms, progress: Source | None = None) -> bool:
        """False if the book is no longer at the revision before this one."""
        at, packed = BookKeys(record.name), Document.of(terms).gzipped
        serialised = record.model_dump_json().encode()
        opening = pack_source(PROGRESS, progress) if progress else {}

        def change(pipe: Pipeline) -> bool:
            data = pipe.hget(at.book, "record")
            if data == serialised:
                return True  # the reply to the commit was lost
            earlier = BookRecord.model_validate_json(data) if data else None
            if (earlier.revision if earlier else 0) != record.revision - 1 or (
                earlier and earlier.uid != record.uid
            ):
                return False
            if not earlier and pipe.scard(keys.BOOKS) >= MAX_BOOKS:
                raise RefusedError("too_large", f"there are {MAX_BOOKS} books, which is the limit")
            if record.supply and not pipe.exists(keys.supply(record.supply)):
                raise InvalidInputError([Fault("the supply was just deleted", "/supply/id")])
            time, held = clock(pipe), pipe.hkeys(at.facts) if progress else []
            pipe.multi()
            pipe.sadd(keys.BOOKS, record.name)
            pipe.hset(at.book, mapping={"record": serialised, "terms": packed})
            mark_changed(pipe, record.name, time)
            pipe.hset(at.live, "uid", record.uid)
            pipe.hincrby(at.live, "version")
            if earlier and earlier.supply:
                pipe.srem(keys.supply_books(earlier.supply), record.name)
            if record.supply:
                pipe.sadd(keys.supply_books(record.supply), record.name)
            if earlier and not set(record.features) <= set(earlier.features):
                # What it has seen would seem to lack the new features.
                pipe.unlink(at.inbox, at.traffic, at.sample_inbox, at.sample)
            if progress:
                before = select_fields(dict.fromkeys(held, b""), PROGRESS)
                write_fields(pipe, at.facts, before, opening)
            reached = max(terms.opened_until, progress.record.as_of if progress else 0)
            if reached > terms.periods.start(0):
                _advance(pipe, at, reached)
            return True

        return transact(
            self._redis, change, at.book, *([keys.supply(record.supply)] if record.supply else [])
        )

    def report(self, book: Snapshot, name: str, source: Source | None, *, urgent: bool) -> bool:
        """Replaces a source, or with None removes it. An `urgent` change always brings a plan.

        It gives False if the book's terms or that source have changed since the snapshot.
        """
        record, at, field = book.record, BookKeys(book.record.name), record_field(name)
        before = select_fields(book.ledger.facts, name)
        after = pack_source(name, source) if source else {}
        if not (source or before):
            raise not_found("source", name)
        if not before and len(book.filed.keys() - {*OWN_SOURCES}) >= MAX_SOURCES:
            detail = f"the book has {MAX_SOURCES} sources, which is the limit"
            raise RefusedError("too_large", detail)
        if source and before and source.says_as(book.filed[name]):
            return True

        def change(pipe: Pipeline) -> bool:
            latest, held = read_record(pipe, record.name), pipe.hget(at.facts, field)
            if held == after.get(field):
                return True  # the reply to the commit was lost
            if (latest.uid, latest.revision, held) != (
                record.uid,
                record.revision,
                before.get(field),
            ):
                return False
            time, rested = clock(pipe), float(pipe.hget(at.book, "reported_at") or 0) + REPORTS_REST
            pipe.multi()
            write_fields(pipe, at.facts, before, after)
            if source:
                _advance(pipe, at, source.record.as_of)
            pipe.hincrby(at.live, "version")
            if urgent or time > rested:
                pipe.hset(at.book, "reported_at", time)
                mark_changed(pipe, record.name, time)
            return True

        return transact(self._redis, change, at.book, at.facts)

    def delete(self, name: str, check: Callable[[BookRecord], None]) -> None:
        """With its jobs. `check` may refuse."""
        at = BookKeys(name)

        def change(pipe: Pipeline) -> tuple[str, list[bytes]]:
            check(record := read_record(pipe, name))
            jobs: list[bytes] = pipe.lrange(at.jobs, 0, -1)
            pipe.multi()
            pipe.srem(keys.BOOKS, name)
            pipe.unlink(*at.all())
            if record.supply:
                pipe.srem(keys.supply_books(record.supply), name)
            for job_id in jobs:  # so that it expires, if this process dies before deleting it
                pipe.zadd(keys.FINISHED, {job_id: 0})
            return record.uid, jobs

        uid, jobs = remove(self._redis, change)
        for job_id in jobs:
            self._jobs.delete(job_id.decode())
        # Its users' records would expire by themselves, but no cap needs them now.
        users = self._redis.scan_iter(f"{keys.users(uid)}*", count=FIELDS_AT_ONCE)
        while some := list(islice(users, FIELDS_AT_ONCE)):
            self._redis.unlink(*some)


def _advance(pipe: Pipeline, at: BookKeys, time: float) -> None:
    script = """
        if tonumber(ARGV[1]) > tonumber(redis.call('HGET', KEYS[1], 'clock') or 0) then
            redis.call('HSET', KEYS[1], 'clock', ARGV[1])
        end"""
    pipe.eval(script, 1, at.live, time)
