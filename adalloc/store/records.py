"""The records of store format 1. A field may be added if it has a default; none may change."""

import gzip
import hashlib
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, Self

from pydantic import BaseModel, Field

from adalloc.schema import Progress
from adalloc.schema.base import Output
from adalloc.schema.notice import Warned, Warnings
from adalloc.store.failures import Failure

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Part = Literal["plan", "channels", "policy"]
PARTS: tuple[Part, ...] = ("plan", "channels", "policy")


def now() -> datetime:
    return datetime.now(UTC)


def digest_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def pack(data: bytes) -> bytes:
    # Someone is waiting, and higher levels take several times as long for a few percent.
    return gzip.compress(data, compresslevel=1, mtime=0)


@dataclass(frozen=True)
class Document:
    """JSON, compressed once and then served as it is."""

    gzipped: bytes
    digest: str

    @classmethod
    def of(cls, model: BaseModel) -> Self:
        data = model.model_dump_json().encode()
        return cls(pack(data), digest_of(data))

    def json(self) -> bytes:
        return gzip.decompress(self.gzipped)


class JobSummary(Output):
    id: str
    name: str | None = None
    """What it was called when it was posted."""
    book: str | None = None
    """The book that it plans."""
    horizon: dict[str, Any] | None = None
    supply_name: str | None = None
    """The file that its stored supply was read from."""
    status: Status = "queued"
    created_at: datetime = Field(default_factory=now)
    started_at: datetime | None = None
    finished_at: datetime | None = None
    bids: int
    """How many bids the problem has."""
    time_limit: float
    supply: str | None = None
    """The stored supply that the problem uses."""
    attempts: int = 0
    """How many times a worker has started it."""
    cancel_requested: bool = False
    progress: Progress | None = None
    has_result: bool = False
    """Whether plan, channels and policy can be fetched. A cancelled job may have them."""
    value: float | None = None
    gap: float | None = None
    error: Failure | None = None
    """Why it failed."""


class BookTurn(Output):
    """A job's place among its book's plans."""

    uid: str
    number: int
    at: float | None = None
    """The moment to plan from. Until the job starts, None stands for its book's present."""


class JobRecord(JobSummary):
    format: Literal[1] = 1
    ticket: str = ""
    """The RQ job that carries the id to a worker."""
    crashes: int = 0
    request_id: str | None = None
    idempotency: str | None = None
    """The digest of the Idempotency-Key."""
    fingerprint: str | None = None
    """The digest of the problem that came with that key."""
    warnings: list[str] = Field(default_factory=list)
    """From reading its bid sheet. They join its plan's."""
    turn: BookTurn | None = None

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")


class SupplyRecord(Output):
    format: Literal[1] = 1
    id: str
    created_at: datetime = Field(default_factory=now)
    reading: dict[str, Any]


class Publication(Warned):
    """One version of a named policy."""

    format: Literal[1] = 1
    name: str
    version: int
    job: str
    """The job that made the policy. It may have been deleted since."""
    published_at: datetime = Field(default_factory=now)
    digest: str
    """The policy's ETag holds this."""
    value: float | None = None
    restored_from: int | None = None
    """The earlier version that this one brought back."""
    start: datetime | None = None
    end: datetime | None = None
    """Of the policy's horizon. Null if an earlier release published it."""
    warnings: Warnings = Field(default_factory=list)
    """That the policy is about to run out, or has. They are not stored."""
