"""The shapes of requests and replies that only the HTTP API has."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from adalloc.schema import Progress
from adalloc.schema.base import Amount, Count, Input, Name, Output
from adalloc.schema.notice import Warned, Warnings
from adalloc.schema.policy import Priority, Window
from adalloc.schema.supply import FeatureValues
from adalloc.serving import Reason
from adalloc.store.records import JobSummary, Publication

MAX_IMPRESSIONS = 10_000


class Job(JobSummary):
    history: list[Progress] = Field(default_factory=list)
    """Up to 120 points of the search so far, for a chart."""


class JobList(Output):
    jobs: list[JobSummary]
    total: int


class Validation(Warned):
    valid: Literal[True] = True
    """A problem with errors gets a 422 instead."""
    warnings: Warnings


class PublishRequest(Input):
    """Give one of the two."""

    job: Name | None = None
    """A job with a result."""
    version: Count | None = None
    """An earlier version of this policy, to roll back to."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.job is None) == (self.version is None):
            raise ValueError("give either `job` or `version`")
        return self


class PolicyList(Output):
    policies: list[Publication]


class VersionList(Output):
    versions: list[Publication]
    """Newest first."""


class Impression(Input):
    features: dict[str, FeatureValues] = Field(default_factory=dict)
    time: str | None = None
    """ISO 8601. Default: now. With no offset it is in the policy's zone."""
    exclude: list[str] | None = None
    """Bids that may not serve, such as those that are spent."""
    seen: dict[str, Amount | dict[Window, Amount]] | None = None
    """Bid id -> how often this user has seen it: one count for all its caps, or one by window."""
    market_cpm: Amount | None = None
    """The best that the exchange offers for it. Default: the channel's mean price."""


class DecisionsRequest(Input):
    impressions: Annotated[list[Impression], Field(max_length=MAX_IMPRESSIONS)]


class Decision(Output):
    bid: str | None
    """Null means the market."""
    channel: str | None
    reason: Reason
    cpm: float | None = None
    """What the winner is worth: the floor for the exchange. It is 1000 for a sponsorship or a
    firm guarantee that yields to no price, and null if nobody won."""
    priority: Priority | None = None
    """The winner's tier."""
    token: str | None = None
    """Only a book that counts events gives one."""


class Decisions(Output):
    decisions: list[Decision]
    version: int
    """The version of the policy that decided. For a book, the number of its plan."""


class SignIn(Input):
    key: str


class Session(Output):
    key_required: bool
    signed_in: bool
    """Whether this request may use the whole API. Always true where no key is required."""


class Health(Output):
    status: Literal["ok"] = "ok"
