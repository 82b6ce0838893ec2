"""Books as their owners see them: saved, read, reported to and deleted."""

from collections.abc import Callable

from adalloc.books.deliveries import OPENING, Report
from adalloc.books.terms import Terms
from adalloc.errors import Fault, InvalidInputError
from adalloc.store import keys
from adalloc.store.batches import at_once, pairs, remove
from adalloc.store.books.records import Adoption, BookRecord, Snapshot, read_clock, unpack_report
from adalloc.store.connection import Pipeline, Redis, clock, transact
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

    def snapshot(self, name: str, *, terms: bool = True, to_plan: bool = False) -> Snapshot:
        """With `to_plan`, the changes so far count as planned."""
        at = BookKeys(name)
        fields = [b"record", b"adoption", b"effect", b"dirty_at"]
        fields += [b"terms"] * terms + [b"planned_terms"] * to_plan
        pipe = at_once(self._redis)
        pipe.hmget(at.book, fields).hgetall(at.live).hgetall(at.counts).hgetall(at.reports)
        if to_plan:
            pipe.hdel(at.book, "dirty_since", "dirty_at")
        held, *rest = pipe.execute()[:4]
        if held[0] is None:
            raise not_found("book", name)
        book = {field: data for field, data in zip(fields, held, strict=True) if data}
        return Snapshot(book, *map(pairs, rest))

    def save(self, record: BookRecord, terms: Terms, opening: Report | None = None) -> bool:
        """False if the book is no longer at the revision before this one."""
        at, packed = BookKeys(record.name), Document.of(terms).gzipped
        serialised = record.model_dump_json().encode()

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
            time = clock(pipe)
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
                pipe.delete(at.inbox, at.traffic)  # it would seem to lack the new features
            if opening:
                pipe.hset(at.reports, OPENING, Document.of(opening).gzipped)
                _advance(pipe, at, opening.as_of)
            return True

        return transact(
            self._redis, change, at.book, *([keys.supply(record.supply)] if record.supply else [])
        )

    def report(
        self,
        record: BookRecord,
        source: str,
        update: Callable[[Report], Report | None],
        *,
        urgent: bool,
    ) -> None:
        """Change a source's report; None removes it. An `urgent` change always brings a plan."""
        at = BookKeys(record.name)

        def change(pipe: Pipeline) -> None:
            if read_record(pipe, record.name).uid != record.uid:
                raise not_found("book", record.name)
            data = pipe.hget(at.reports, source)
            earlier = unpack_report(data) if data else Report()
            report = update(earlier)
            if report == earlier and data:
                return
            if report and not data and pipe.hlen(at.reports) >= MAX_SOURCES:
                raise RefusedError(
                    "too_large", f"the book has {MAX_SOURCES} sources, which is the limit"
                )
            if not (report or data):
                raise not_found("source", source)
            time, rested = clock(pipe), float(pipe.hget(at.book, "reported_at") or 0) + REPORTS_REST
            pipe.multi()
            if report:
                pipe.hset(at.reports, source, Document.of(report).gzipped)
                _advance(pipe, at, report.as_of)
            else:
                pipe.hdel(at.reports, source)
            pipe.hincrby(at.live, "version")
            if urgent or time > rested:
                pipe.hset(at.book, "reported_at", time)
                mark_changed(pipe, record.name, time)

        transact(self._redis, change, at.book, at.reports)

    def delete(self, name: str, check: Callable[[BookRecord], None]) -> None:
        """With its jobs. `check` may refuse."""
        at = BookKeys(name)

        def change(pipe: Pipeline) -> list[bytes]:
            check(record := read_record(pipe, name))
            jobs: list[bytes] = pipe.lrange(at.jobs, 0, -1)
            pipe.multi()
            pipe.srem(keys.BOOKS, name)
            pipe.delete(*at.all())
            if record.supply:
                pipe.srem(keys.supply_books(record.supply), name)
            for job_id in jobs:  # so that it expires, if this process dies before deleting it
                pipe.zadd(keys.FINISHED, {job_id: 0})
            return jobs

        for job_id in remove(self._redis, change):
            self._jobs.delete(job_id.decode())


def _advance(pipe: Pipeline, at: BookKeys, time: float) -> None:
    script = """
        if tonumber(ARGV[1]) > tonumber(redis.call('HGET', KEYS[1], 'clock') or 0) then
            redis.call('HSET', KEYS[1], 'clock', ARGV[1])
        end"""
    pipe.eval(script, 1, at.live, time)
