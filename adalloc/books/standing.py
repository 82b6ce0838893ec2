"""The wire models of how a book stands."""

from typing import Literal

from pydantic import Field

from adalloc.schema.base import Output
from adalloc.schema.plan import Earnings, Limit

State = Literal["waiting", "running", "paused", "ended", "removed"]
GoalKind = Literal["guarantee", "bonus", "cap"]


class Money(Earnings):
    value: float


class Delivery(Output):
    """The lists follow the book's `period_starts`."""

    id: str
    delivered: float
    """Impressions so far, in all periods."""
    delivered_by_period: list[float]
    goal: float | None
    """The guarantee, else the first threshold, else the cap, over the whole flight."""
    schedule_by_period: list[float] | None
    """The goal, spread evenly over the flight. Null with no goal or no end."""
    due: float | None
    """What that schedule has reached by now."""
    expected: float | None
    """What was delivered, and what the plan still gives it. Null until there is a plan."""
    expected_by_period: list[float] | None
    spend: float
    """So far."""
    chance: float | None
    """The plan's. For a campaign, the lowest of its bids'."""
    at_risk: bool
    why: str | None
    """Null unless it is at risk."""
    would_help: list[str] = Field(default_factory=list)


class BidStanding(Delivery):
    campaign: str | None
    state: State
    cpm: float
    goal_kind: GoalKind | None
    external_id: str | None = None
    advertiser: str | None = None
    viewable: float | None = None
    clicks: float | None = None
    """So far. Each is null until it has been measured."""
    missed: float | None = None
    """The impressions by which its guarantee ended short. Null without one, or until it ends."""
    start: str | None
    end: str | None
    """The first moment after its flight. Null if it runs on."""
    at_stake: float
    """The penalty and the bonus that hang on the goal, where it is at risk."""
    limited_by: Limit | None
    explanation: str | None
    """The plan's. Null if the plan does not know the bid yet."""


class Risk(Output):
    why: str
    would_help: list[str]
    at_stake: float = 0


class CampaignStanding(Delivery):
    """The sums of its bids. `goal`, `schedule_by_period` and `due` cover those with a goal."""

    bids: list[str]
    budget: float | None
    at_stake: float
    bonus_risk: Risk | None
    """The part of its risk that concerns its own bonuses, and not its bids' goals."""


class BookStatus(Output):
    earned: Money
    """So far. Penalties count once a flight has ended, and the market as far as decisions show."""
    expected: Money | None
    """By `end`, what was earned included. Null until there is a plan."""
    period: int
    """The place of `now` in `period_starts`. It may lie outside."""
    first_period: int
    """The first of `period_starts`, counted from the horizon's start."""
    period_starts: list[str]
    end: str
    bids: list[BidStanding]
    campaigns: list[CampaignStanding]


class BidEffect(Output):
    id: str
    before: float
    after: float
    """Impressions expected in all."""


class Effect(Output):
    """What was expected under the plan before some changes, and under the first plan after."""

    changes: list[str]
    revision: int
    value_before: float
    value_after: float
    """Both are up to the earlier of the two plans' ends."""
    bids: list[BidEffect]
    """Those that moved, most first."""
