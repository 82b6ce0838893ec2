"""A book's facts in the store: packed by source and day, beside the counts of the last moments.

The service adds to the recent counts from scripts, and workers move those into the packed days.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from adalloc.books.facts import Facts, Kind, Row
from adalloc.books.identity import LineFinder
from adalloc.books.sources import DECISIONS, EVENTS, Source, SourceRecord
from adalloc.books.terms import Terms
from adalloc.clock import DAY
from adalloc.store import keys
from adalloc.store.connection import Pipeline, Redis

REVISION = b"revision"
"""This field of the facts changes with every write, so a reader can tell that none came between."""
FIELDS_AT_ONCE = 2_000
"""Moving so many counts, or reading five times as many, holds the store for some milliseconds."""
PAGES_AT_ONCE = 50
_AMOUNTS = {"d": (1, np.nan, np.nan), "i": (1, 0, 0), "v": (0, 1, 0), "c": (0, 0, 1)}

Fields = dict[bytes, bytes]


def count_field(kind: str, bid: str, moment: int) -> str:
    """Names a recent count: of `d`ecisions, or of rendered `i`mpressions, `v`iews or `c`licks."""
    return f"{kind}{moment}:{bid}"


def record_field(source: str) -> bytes:
    return f":{source}".encode()


def page_field(source: str, day: int) -> bytes:
    return f"{day}:{source}".encode()


@dataclass(frozen=True)
class StoredLedger:
    """It holds the fields of a book's hashes, of which an earlier release wrote the last two."""

    facts: Fields = field(default_factory=dict)
    recent: Fields = field(default_factory=dict)
    old_counts: Fields = field(default_factory=dict)
    old_reports: Fields = field(default_factory=dict)


def unpack_sources(fields: Mapping[bytes, bytes]) -> dict[str, Source]:
    records, pages = dict[str, SourceRecord](), dict[str, list[bytes]]()
    for name, data in fields.items():
        day, colon, source = name.decode().partition(":")
        if colon and day:
            pages.setdefault(source, []).append(data)
        elif colon:
            records[source] = SourceRecord.model_validate_json(data)
    return {name: Source(each, Facts.unpack(pages.get(name, ()))) for name, each in records.items()}


def pack_source(name: str, source: Source) -> Fields:
    """Each packing has a new stamp, by which a writer knows its own record from another's."""
    facts, record = source.facts, source.record.model_copy(update={"stamp": keys.new_id()})
    order = np.lexsort([facts.start, facts.line, facts.start // DAY])
    days, firsts = np.unique(facts.start[order] // DAY, return_index=True)
    return {record_field(name): record.model_dump_json().encode()} | {
        page_field(name, day): facts[rows].pack()
        for day, rows in zip(days, np.split(order, firsts[1:]), strict=False)
    }


def select_fields(fields: Mapping[bytes, bytes], source: str) -> Fields:
    name = source.encode()
    return {each: data for each, data in fields.items() if each.split(b":", 1)[1:] == [name]}


def write_fields(pipe: Pipeline, key: str, before: Fields, after: Fields) -> None:
    changed = {name: data for name, data in after.items() if before.get(name) != data}
    pipe.hset(key, mapping=changed | {REVISION: keys.new_id().encode()})
    if gone := before.keys() - after.keys():
        pipe.hdel(key, *gone)


def read_recent(terms: Terms, recent: Mapping[bytes, bytes]) -> tuple[list[str], dict[str, Facts]]:
    """Gives the keys of the lines, and the facts that the service's own sources gain."""
    finder, slots = LineFinder(terms), terms.periods.slots
    lines, rows = dict[str, int](), dict[str, list[Row]]()
    for name, count in recent.items():
        head, _, bid = name.decode().partition(":")
        slot = slots.at(int(head[1:]))
        span = slots.start(slot), slots.start(slot + 1)
        # An event names its line's key, since the id may have passed on since its decision.
        key = terms.line(finder.find_by_id(bid, *span) or bid).key if head[0] == "d" else bid
        impressions, viewable, clicks = (int(count) * each for each in _AMOUNTS[head[0]])
        row = lines.setdefault(key, len(lines)), *span, impressions, viewable, clicks, Kind.PLAIN
        rows.setdefault(DECISIONS if head[0] == "d" else EVENTS, []).append(row)
    return list(lines), {source: Facts.of(each) for source, each in rows.items()}


def scan(redis: Redis, key: str, count: int) -> Fields:
    """Reads a hash a little at a time, so that the store goes on serving."""
    return dict(redis.hscan_iter(key, count=count))


def fetch(redis: Redis, key: str, names: Collection[bytes]) -> Fields:
    held = redis.hmget(key, list(names)) if names else []
    return {name: data for name, data in zip(names, held, strict=True) if data}
