"""The upkeep of what decisions wrote: counts and traffic are filed by day."""

from itertools import chain, islice

import numpy as np

from adalloc.books.sources import Source
from adalloc.books.traffic import DAYS_KEPT, Traffic
from adalloc.clock import DAY
from adalloc.store.batches import at_once
from adalloc.store.books import ledger
from adalloc.store.books.records import unpack_terms
from adalloc.store.books.repository import read_snapshot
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
            packed = (ledger.pack_source(*source).items() for source in book.filed.items())
            before = {f: data for f, data in book.ledger.facts.items() if f != ledger.REVISION}
            after = dict(chain.from_iterable(packed))
            pipe.multi()
            ledger.write_fields(pipe, at.facts, before, after)
            pipe.unlink(at.old_counts, at.old_reports)

        if self._redis.exists(at.old_counts, at.old_reports):
            transact(self._redis, change, at.book, at.facts, at.old_counts, at.old_reports)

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
        days, inbox = at_once(self._redis).hvals(at.traffic).lrange(at.inbox, 0, -1).execute()
        return [*days, *inbox]

    def inbox_is_full(self, name: str) -> bool:
        return bool(self._redis.llen(BookKeys(name).inbox) >= FULL_INBOX)

    def sort_inbox(self, name: str, present: float) -> None:
        """Add the inbox to its days, and forget the days that are too old."""
        at = BookKeys(name)

        def change(pipe: Pipeline) -> None:
            # Replicas only append to the inbox, so it needs no watching.
            inbox = pipe.lrange(at.inbox, 0, 10 * FULL_INBOX)
            days = {
                day: Traffic(filter(None, [pipe.hget(at.traffic, day), new])).pack()
                for day, new in Traffic(inbox).pack_by_day().items()
            }
            held = {*map(int, pipe.hkeys(at.traffic)), *days}
            old = sorted(day for day in held if day <= present // DAY)[:-DAYS_KEPT]
            pipe.multi()
            pipe.ltrim(at.inbox, len(inbox), -1)
            if days:
                pipe.hset(at.traffic, mapping=days)
            if old:
                pipe.hdel(at.traffic, *old)

        transact(self._redis, change, at.traffic, at.book)
