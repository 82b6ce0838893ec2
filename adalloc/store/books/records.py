"""A book's records, and all of a book as it stood at one moment."""

import gzip
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, Literal

from pydantic import Field

from adalloc.books.deliveries import OPENING, Report, all_counts, reported_until
from adalloc.books.outlook import Unsold
from adalloc.books.periods import Counts, Periods
from adalloc.books.present import Clock
from adalloc.books.terms import Terms
from adalloc.schema import Horizon
from adalloc.schema.base import Output
from adalloc.serving.server import Counting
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
    """The bids that are not paused."""
    warnings: list[str] = Field(default_factory=list)
    """From reading its bid sheet."""
    changes: list[Change] = Field(default_factory=list)
    """The latest, newest first."""
    origin: str | None = None
    """The job that its first plan starts from."""
    simulated: bool = False

    @cached_property
    def periods(self) -> Periods:
        return Periods(Horizon(**self.horizon))

    def find_present(self, clock: Clock) -> float:
        """Gives the wall clock's time; or, with no schedule, the time that the book was told."""
        if self.plan_every is not None:
            return now().timestamp()
        return clock.find_present(self.periods.start(0))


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
    settled: float = 0
    """Counts before this moment are kept as one figure for each bid."""


@dataclass(frozen=True)
class Snapshot:
    """Its parts are unpacked on first use, so that a worker leaves that to the job's process."""

    book: dict[bytes, bytes]
    live: dict[bytes, bytes]
    packed_counts: dict[bytes, bytes]
    packed_reports: dict[bytes, bytes]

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
    def reports(self) -> dict[str, Report]:
        return {name.decode(): unpack_report(data) for name, data in self.packed_reports.items()}

    @cached_property
    def counts(self) -> Counts:
        return all_counts(unpack_counts(self.packed_counts), self.reports)

    @property
    def unsold(self) -> Unsold:
        money = float(self.live.get(b"market", 0)) + sum(r.market for r in self.reports.values())
        return Unsold(money, float(self.live.get(b"unpriced", 0)))

    @cached_property
    def present(self) -> float:
        return self.record.find_present(read_clock(*map(self.live.get, (b"clock", b"times"))))

    @property
    def known(self) -> float:
        """The moment up to which the counts are complete."""
        record = self.record
        if record.simulated and self.reports:
            return min(max(report.as_of for report in self.reports.values()), self.present)
        if record.counts == "decisions":
            return self.present
        sources = [report for name, report in self.reports.items() if name != OPENING]
        opened = (
            record.periods.start(0) if record.plan_every is None else record.created_at.timestamp()
        )
        return reported_until(sources or list(self.reports.values()), opened, self.present)


def read_clock(told: bytes | None, times: bytes | None) -> Clock:
    return Clock(float(told) if told else None, tuple(map(float, (times or b"").split())))


def unpack_terms(data: bytes) -> Terms:
    return Terms.model_validate_json(gzip.decompress(data))


def unpack_report(data: bytes) -> Report:
    return Report.model_validate_json(gzip.decompress(data))


def count_field(bid: str, start: int) -> str:
    return f"{start}:{bid}"


def unpack_counts(fields: dict[bytes, bytes]) -> Counts:
    counts: Counts = {}
    for field, impressions in fields.items():
        start, _, bid = field.decode().partition(":")
        counts.setdefault(bid, {})[int(start)] = float(impressions)
    return counts
