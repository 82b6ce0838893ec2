"""The requests and replies of the routes under /v1/books."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, RootModel, StrictBool, model_validator

from adalloc.books.edits import Difference
from adalloc.books.report_file import ReportOptions
from adalloc.books.standing import BookStatus, Effect
from adalloc.clock import HOUR
from adalloc.limits import MAX_BIDS
from adalloc.schema import Bid, Campaign, Problem
from adalloc.schema.adjustment import Adjustments
from adalloc.schema.base import Amount, Input, Moment, Name, Output
from adalloc.schema.notice import Notice, Warned, Warnings, notice_of
from adalloc.schema.problem import Currency
from adalloc.schema.supply import Supply
from adalloc.serving.server import Counting
from adalloc.store.books.records import Change
from adalloc.store.records import JobSummary
from app.front.sites import Sites

PLAN_EVERY = HOUR
SheetWarnings = Annotated[list[Annotated[str, Field(max_length=10_000)]], Field(max_length=200)]


class BookRequest(Input):
    """Give `problem`, `job` or `example`. What is left out stays as it is in an existing book."""

    problem: Problem | None = None
    job: Name | None = None
    """Take this job's problem."""
    example: StrictBool = False
    """Open the example in mid-flight, with simulated traffic."""
    counts: Counting = "decisions"
    serve_capped_without_user: StrictBool = False
    """Serve frequency-capped bids to ad requests that name no `user`, where no cap can hold."""
    sites: Sites = Field(default_factory=list)
    """Pages of these origins, such as `https://www.example.com`, may ask for ads with no key."""
    plan_every: Annotated[Amount, Field(ge=1)] | None = PLAN_EVERY
    """Seconds. With null, plans come only when asked for, and nothing follows the wall clock."""
    paused: list[Name] | None = None
    currency: Currency | None = None
    """Sets the problem's currency, without sending the problem."""
    warnings: SheetWarnings | None = None
    """From reading the bid sheet, to be shown with the book and its plans."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.problem is not None) + (self.job is not None) + self.example > 1:
            raise ValueError("give only one of `problem`, `job` and `example`")
        return self


class BidRequest(Bid):
    """`id` may be left out. `paused` alone pauses or resumes the bid as it is."""

    paused: StrictBool | None = None
    """Default: as it was."""


class BidsRequest(Input):
    bids: Annotated[list[Bid], Field(max_length=MAX_BIDS)]
    campaigns: list[Campaign] = Field(default_factory=list)
    """Each replaces the fields that it gives, in the campaign of its id."""
    keep_others: StrictBool = False
    """Keep the book's bids that are not listed. By default they are removed."""
    currency: Currency | None = None
    """That of the prices. A book that has another refuses them, and one with none takes it."""
    warnings: SheetWarnings | None = None


class SupplyRequest(RootModel[Supply]):
    """As in a problem. For a book on a stored supply, `{"id": ...}` is enough."""


class AdjustmentsRequest(Input):
    adjustments: Adjustments


class PlanRequest(Input):
    at: Moment | None = None
    """Default: the book's present. With no offset it is in the horizon's zone."""


class DeliveriesRequest(Input):
    as_of: Moment
    delivered: dict[Name, list[Amount]]
    """Bid id -> impressions by period, up to `as_of`. Bids that are left out keep their counts."""
    viewable: dict[Name, list[Amount]] = Field(default_factory=dict)
    clicks: dict[Name, list[Amount]] = Field(default_factory=dict)
    """These two are lists like those of `delivered`, for the bids where they are measured."""
    start: Moment | None = None
    """A moment in the period that the lists begin with. Default: the horizon's start."""


class ReportParameters(ReportOptions):
    complete: bool = False
    """It is all that the source delivered on its days, so lines that it leaves out go to zero."""
    preview: bool = False
    """Say how it is read and what would change, and save nothing."""


class LineChange(Output):
    """A line's impressions in all, from every source."""

    bid: str
    before: float
    after: float


class Receipt(Warned):
    source: str
    as_of: str
    bids: int
    impressions: float
    """Those of this request that were counted."""
    unknown: dict[str, float]
    """Line items that are no bid of the book -> their impressions, which were not counted."""
    start: str | None = None
    """The beginning of its first day or hour. Null if it has no rows."""
    preview: bool = False
    read_as: dict[str, Any] = Field(default_factory=dict)
    """The options that a file was read with, which are remembered for the source's next."""
    changes: list[LineChange] = Field(default_factory=list)
    missing_days: list[str] = Field(default_factory=list)
    """The dates that the source has skipped."""
    warnings: Warnings


class Source(Output):
    source: str
    as_of: str
    impressions: float


class BookWarning(Notice):
    kind: Literal[
        "no_plan",
        "failed",
        "running_out",
        "ran_out",
        "old_reports",
        "counts",
        "missing_days",
        "sheet",
        "plan",
    ]

    @classmethod
    def of(cls, kind: str, text: str) -> Self:
        return cls.model_validate({"kind": kind, **dict(notice_of(text))})


class BookSummary(Output):
    name: str
    revision: int
    """Rises with each edit. The ETag holds it."""
    created_at: datetime
    counts: Counting
    serve_capped_without_user: bool
    sites: list[str]
    plan_every: float | None
    simulated: bool
    now: str
    """The book's present."""
    job: str | None
    """The job whose plan decides. Null until one has succeeded."""
    planned_at: datetime | None
    policy_end: str | None
    planning: JobSummary | None
    """Its newest job, while that is queued or running."""
    up_to_date: bool
    """Whether the plan knows of every edit."""
    warnings: list[BookWarning]


class BookList(Output):
    books: list[BookSummary]


class Book(BookSummary, BookStatus):
    problem: dict[str, Any] | None = None
    """As posted and edited. Null with `?problem=false`."""
    currency: str | None = None
    supply_name: str | None
    paused: list[str]
    counted_until: str
    """Where reports count, how far they reach. Else the same as `now`."""
    sources: list[Source]
    changes: list[Change]
    """The latest edits, newest first."""
    last_change: Effect | None
    """What the latest edits that have been planned did."""


class Edit(Difference, Warned):
    """What a request changed, or with `preview` would change."""

    name: str
    revision: int
    created: bool = False
    warnings: Warnings = Field(default_factory=list)
