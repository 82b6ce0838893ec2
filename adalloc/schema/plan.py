"""The plan: what a policy earns, and what each bid gets."""

from typing import Literal

from pydantic import Field, computed_field

from adalloc.schema.base import Output
from adalloc.schema.notice import Warned, Warnings

Limit = Literal[
    "budget",
    "max_impressions",
    "guarantee_met",
    "campaign_budget",
    "pacing",
    "frequency_cap",
    "supply",
    "outbid",
    "market",
    "bonus",
    "representative",
    "campaign_term",
    "flight",
    "forecast_error",
    "search",
    "daily_cap",
    "share_of_voice",
    "house",
    "page_limit",
    "exclusion",
]
StopReason = Literal["gap", "converged", "time_limit", "cancelled"]
SAFE_CHANCE = 0.9
"""A goal with a lower chance is at risk."""


class Progress(Output):
    """Where a running search stands. The figures are null until they are known."""

    stage: str
    value: float | None = None
    bound: float | None = None
    gap: float | None = None
    seconds: float = 0


class Stage(Output):
    name: str
    """`channels`, `waterfalls`, `cuts` or `check`."""
    value: float
    added: float
    """The value that this stage added to the one before."""
    seconds: float
    channels: int
    columns: int = 0
    cuts: int = 0
    rounds: int = 0
    value_by_channels: list[float] | None = None
    """In the `channels` stage: the abstract LP's value, roughly, before and after each split."""


class Earnings(Output):
    """value = prices + bonuses - penalties + market + variables."""

    prices: float
    bonuses: float
    penalties: float
    market: float
    variables: float = 0


class BonusWon(Output):
    index: int
    """Its place in the bid's or campaign's `bonuses`."""
    payment: float
    impressions: float | None = None


class BidPlan(Output):
    id: str
    campaign: str | None = None
    cpm: float
    """The price of a thousand impressions. A sponsorship's flat pay is spread over its own."""
    start: str | None = None
    end: str | None = None
    periods: tuple[int, int] | None
    """The first and last period in flight; null if the flight lies outside the horizon."""
    impressions: float
    impressions_by_period: list[float]
    goal: float | None
    """The guarantee, else the cap, after any prorating. A sponsorship's is its share."""
    guarantee: float | None
    share_of_voice: float | None = None
    """A sponsorship's share. Where shares are oversold, what it misses is its `shortfall`."""
    matching: float
    """Forecast impressions that match, in the periods of the flight that were planned."""
    spend: float
    shortfall: float
    penalty: float
    bonuses_won: list[BonusWon]
    limited_by: Limit
    outbid_by: list[str]
    """The bids that take most of its matching supply, where that is what limits it."""
    explanation: str
    marginal_cpm: float
    """What a thousand more impressions that only this bid matches would add to the value."""
    chance: float | None = None
    """That it gets 99% of its guarantee, or else its first threshold. Null if it has neither."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def short(self) -> bool:
        """It is true if `shortfall` is over half an impression, or 0.1% of the guarantee."""
        return self.shortfall > min(0.5, (self.guarantee or 0) / 1000)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def at_risk(self) -> bool:
        """It is true if `chance` is under 0.9."""
        return self.chance is not None and self.chance < SAFE_CHANCE


class CampaignPlan(Output):
    id: str
    spend: float
    budget: float | None
    bonuses_won: list[BonusWon]
    variables: dict[str, float]


class Plan(Warned):
    format: int = 1
    value: float
    """What the policy earns on the forecast, in expectation."""
    currency: str | None = None
    """The problem's."""
    upper_bound: float
    """No policy earns more on the forecast."""
    gap: float
    search_gap: float
    """The gap that the search stopped on. It leaves out what sampling and caution cost."""
    forecast_error: float = 0
    """The relative standard deviation of a day's traffic that the plan allows for."""
    standard_error: float | None = None
    """Of `value`, where supply was sampled."""
    paper_bound: float | None = None
    """The looser bound of Walsh et al., on the channels generated. With random dispatch only."""
    stopped_by: StopReason
    seconds: float
    earnings: Earnings
    highest_price_value: float
    """What serving the highest price first earns on the same forecast."""
    period_starts: list[str]
    supply_by_period: list[float]
    unsold_by_period: list[float]
    stages: list[Stage]
    bids: list[BidPlan]
    campaigns: list[CampaignPlan] = Field(default_factory=list)
    warnings: Warnings = Field(default_factory=list)
