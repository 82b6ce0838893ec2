"""The upkeep of what decisions wrote: counts and traffic are filed by day."""

from collections.abc import Mapping
from itertools import chain, islice

import numpy as np

from adalloc.books import page_sample, retention, traffic
from adalloc.books.page_sample import PageSample
from adalloc.books.sources import Source
from adalloc.books.traffic import Traffic
from adalloc.clock import DAY
from adalloc.store.batches import at_once
from adalloc.store.books import ledger
from adalloc.store.books.records import Snapshot, unpack_terms
from adalloc.store.books.repository import read_record, read_snapshot
from adalloc.store.connection import Pipeline, Redis, transact
from adalloc.store.keys import BookKeys

FULL_INBOX = 120
"""Two minutes of one replica. Sorting it means repacking a whole day, so it is not done often."""

_SUBTRACT = """
    for i = 1, #ARGV, 2 do
        if redis.call('HINCRBY', KEYS[1], ARGV[i], ARGV[i + 1]) == 0 then
            redis.call('HDEL', KEYS[1], ARGV[i])
        end
    end
"""


class Upkeep:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis

    def migrate(self, name: str) -> None:
        """Moves an earlier release's counts into the facts, in one step. Writes do so first."""
        at = BookKeys(name)

        def change(pipe: Pipeline) -> None:
            book = read_snapshot(self._redis, name)
            _rewrite_facts(pipe, book, book.filed)
            pipe.unlink(at.old_counts, at.old_reports)

        if self._redis.exists(at.old_counts, at.old_reports):
            transact(self._redis, change, at.book, at.facts, at.old_counts, at.old_reports)

    def merge_old_days(self, name: str, present: float) -> None:
        """Merges the days of the months that have grown too old since it last did."""
        at = BookKeys(name)

        def change(pipe: Pipeline) -> None:
            cutoff = retention.find_cutoff(read_record(pipe, name).periods, present)
            days = (field.partition(b":")[0] for field in pipe.hkeys(at.facts))
            is_due = any(day.isdigit() and int(day) < cutoff // DAY for day in days)
            if is_due and int(pipe.hget(at.book, "merged_until") or 0) < cutoff:
                book = read_snapshot(self._redis, name)
                merged = retention.merge_old_days(book.terms, book.filed, cutoff, book.known)
                _rewrite_facts(pipe, book, merged)
                pipe.hset(at.book, "merged_until", cutoff)

        self.migrate(name)
        transact(self._redis, change, at.book, at.facts)

    def file_counts(self, name: str, least: int = 1) -> None:
        """Moves the recent counts into the facts, if there are so many. Replicas go on adding."""
        at = BookKeys(name)

        def change(pipe: Pipeline) -> None:
            recent = dict(islice(pipe.hscan_iter(at.recent, count=1_000), ledger.FIELDS_AT_ONCE))
            if not (recent and (terms := pipe.hget(at.book, "terms"))):
                return
            keys, added = ledger.read_recent(unpack_terms(terms), recent)
            fields = [ledger.record_field(source) for source in added]
            for source, facts in added.items():
                fields += [ledger.page_field(source, day) for day in np.unique(facts.start // DAY)]
            before, after = ledger.fetch(pipe, at.facts, fields), ledger.Fields()
            held = ledger.unpack_sources(before)
            for source, facts in added.items():
                after |= ledger.pack_source(source, held.get(source, Source()).add(keys, facts))
            pipe.multi()
            ledger.write_fields(pipe, at.facts, before, after)
            taken = chain.from_iterable((field, -int(count)) for field, count in recent.items())
            pipe.eval(_SUBTRACT, 1, at.recent, *taken)

        if (size := self._redis.hlen(at.recent)) >= least:
            for _ in range(0, size, ledger.FIELDS_AT_ONCE):
                transact(self._redis, change, at.book, at.facts)

    def traffic(self, name: str) -> list[bytes]:
        at = BookKeys(name)
        return self._read_days(at.traffic, at.inbox)

    def page_sample(self, name: str) -> list[bytes]:
        at = BookKeys(name)
        return self._read_days(at.sample, at.sample_inbox)

    def inbox_is_full(self, name: str) -> bool:
        at = BookKeys(name)
        return bool(max(map(self._redis.llen, (at.inbox, at.sample_inbox))) >= FULL_INBOX)

    def sort_inbox(self, name: str, present: float) -> None:
        """Adds each inbox to its days, and forgets the days that are too old."""
        at = BookKeys(name)
        self._sort(at, Traffic, at.traffic, at.inbox, present, traffic.DAYS_KEPT)
        self._sort(at, PageSample, at.sample, at.sample_inbox, present, page_sample.DAYS_KEPT)

    def _read_days(self, by_day: str, inbox: str) -> list[bytes]:
        days, latest = at_once(self._redis).hvals(by_day).lrange(inbox, 0, -1).execute()
        return [*days, *latest]

    def _sort(
        self,
        at: BookKeys,
        table: type[Traffic | PageSample],
        by_day: str,
        inbox: str,
        present: float,
        kept: int,
    ) -> None:
        def change(pipe: Pipeline) -> None:
            # Replicas only append to the inbox, so it needs no watching.
            latest = pipe.lrange(inbox, 0, 10 * FULL_INBOX)
            days = {
                day: table(filter(None, [pipe.hget(by_day, day), new])).pack()
                for day, new in table(latest).pack_by_day().items()
            }
            held = {*map(int, pipe.hkeys(by_day)), *days}
            old = sorted(day for day in held if day <= present // DAY)[:-kept]
            pipe.multi()
            pipe.ltrim(inbox, len(latest), -1)
            if days:
                pipe.hset(by_day, mapping=days)
            if old:
                pipe.hdel(by_day, *old)

        transact(self._redis, change, by_day, at.book)


def _rewrite_facts(pipe: Pipeline, book: Snapshot, sources: Mapping[str, Source]) -> None:
    packed = (ledger.pack_source(*source).items() for source in sources.items())
    before = {f: data for f, data in book.ledger.facts.items() if f != ledger.REVISION}
    after = dict(chain.from_iterable(packed))
    pipe.multi()
    ledger.write_fields(pipe, BookKeys(book.record.name).facts, before, after)
