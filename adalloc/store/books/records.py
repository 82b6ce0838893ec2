"""A book's records, and all of a book as it stood at one moment."""

import gzip
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, Literal

from pydantic import Field

from adalloc.books.delivery import Delivery
from adalloc.books.outlook import Unsold
from adalloc.books.periods import Counts, Periods
from adalloc.books.present import Clock
from adalloc.books.sources import (
    OWN_SOURCES,
    PROGRESS,
    Source,
    SourceRecord,
    reported_until,
)
from adalloc.books.terms import Terms
from adalloc.schema import Horizon
from adalloc.schema.base import Output
from adalloc.serving.server import Counting
from adalloc.store.books.ledger import StoredLedger, read_recent, unpack_sources
from adalloc.store.books.migration import add_late, migrate_counts
from adalloc.store.records import now


class Change(Output):
    revision: int
    time: datetime = Field(default_factory=now)
    summary: list[str]


class BookRecord(Output):
    """What the routes need of a book without parsing its terms."""

    format: Literal[1] = 1
    name: str
    uid: str
    """Tells it from an earlier book of the same name."""
    revision: int
    created_at: datetime = Field(default_factory=now)
    counts: Counting
    plan_every: float | None
    horizon: dict[str, Any]
    bids: int
    time_limit: float
    supply: str | None = None
    supply_name: str | None = None
    features: list[str] = Field(default_factory=list)
    """The book learns its traffic by these features of its supply, which are folded."""
    serving: list[str] = Field(default_factory=list)
    """These ids may win."""
    line_keys: dict[str, str] = Field(default_factory=dict)
    """These bids' facts are kept under another key than their id."""
    warnings: list[str] = Field(default_factory=list)
    """From reading its bid sheet."""
    changes: list[Change] = Field(default_factory=list)
    """The latest, newest first."""
    origin: str | None = None
    """The job that its first plan starts from."""
    simulated: bool = False
    serve_capped_without_user: bool = False
    sites: list[str] = Field(default_factory=list)
    """Pages of these origins may ask for its ads with no key."""

    @cached_property
    def periods(self) -> Periods:
        return Periods(Horizon(**self.horizon))

    def find_present(self, clock: Clock) -> float:
        """Gives the wall clock's time; or, with no schedule, the time that the book was told."""
        if self.plan_every is not None:
            return now().timestamp()
        return clock.find_present(self.periods.start(0))


class Exposure(Output):
    """What a book's goals stood to lose when it last planned."""

    goals_at_risk: int
    at_stake: float
    goals_missed: int
    """So many of the bids that the book lists have ended short of their guarantee."""


class Adoption(Output):
    """The plan that serves."""

    format: Literal[1] = 1
    job: str
    number: int
    revision: int
    """Of the terms that it planned."""
    made_at: datetime = Field(default_factory=now)
    at: float
    start: float
    end: float
    """Of its horizon."""
    exposure: Exposure | None = None
    settled: float = 0
    """A release before the ledger merged each bid's counts before this moment."""


@dataclass(frozen=True)
class Snapshot:
    """Its parts are unpacked on first use, so that a worker leaves that to the job's process."""

    book: dict[bytes, bytes]
    live: dict[bytes, bytes] = field(default_factory=dict)
    ledger: StoredLedger = field(default_factory=StoredLedger)

    @cached_property
    def record(self) -> BookRecord:
        return BookRecord.model_validate_json(self.book[b"record"])

    @cached_property
    def terms(self) -> Terms:
        return unpack_terms(self.book[b"terms"])

    @cached_property
    def adoption(self) -> Adoption | None:
        data = self.book.get(b"adoption")
        return Adoption.model_validate_json(data) if data else None

    @cached_property
    def filed(self) -> dict[str, Source]:
        """Gives the sources without the recent counts. It migrates in memory what must be."""
        sources, ledger = unpack_sources(self.ledger.facts), self.ledger
        if ledger.old_counts or ledger.old_reports:
            settled = self.adoption.settled if self.adoption else 0
            for name, old in migrate_counts(ledger, self.terms, settled).items():
                sources[name] = add_late(name, sources[name], old) if name in sources else old
        return sources

    @cached_property
    def sources(self) -> dict[str, Source]:
        keys, added = read_recent(self.terms, self.ledger.recent)
        return self.filed | {
            name: self.filed.get(name, Source()).add(keys, facts) for name, facts in added.items()
        }

    @property
    def source_records(self) -> dict[str, SourceRecord]:
        return {name: source.record for name, source in self.filed.items()}

    @cached_property
    def delivery(self) -> Delivery:
        return Delivery(self.terms, self.sources)

    @property
    def counts(self) -> Counts:
        return self.delivery.counts

    @property
    def unsold(self) -> Unsold:
        money = float(self.live.get(b"market", 0))
        money += sum(source.market for source in self.source_records.values())
        return Unsold(money, float(self.live.get(b"unpriced", 0)))

    @cached_property
    def present(self) -> float:
        return self.record.find_present(read_clock(*map(self.live.get, (b"clock", b"times"))))

    @property
    def known(self) -> float:
        """The moment up to which the counts are complete."""
        record, sources = self.record, self.source_records
        times = [source.as_of for name, source in sources.items() if name not in OWN_SOURCES]
        if record.simulated and times:
            return min(max(times), self.present)
        if record.counts != "reports":
            return self.present
        start = record.periods.start(0)
        opened = start if record.plan_every is None else record.created_at.timestamp()
        if not times:
            progress = sources[PROGRESS].as_of if PROGRESS in sources else 0
            times = [*filter(None, [max(progress, self.terms.opened_until)])]
        return reported_until([max(time, start) for time in times], opened, self.present)


def read_clock(told: bytes | None, times: bytes | None) -> Clock:
    return Clock(float(told) if told else None, tuple(map(float, (times or b"").split())))


def unpack_terms(data: bytes) -> Terms:
    return Terms.model_validate_json(gzip.decompress(data))
