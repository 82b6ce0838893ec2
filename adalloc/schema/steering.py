"""What an ad server needs, beyond the waterfalls, to steer by its live counts."""

from typing import Any, Literal

from pydantic import Field

from adalloc.schema.base import Output


def _optional() -> Any:
    """Makes a field that is left out where it is null, since most bids have no use for it."""
    return Field(default=None, exclude_if=lambda value: value is None)


class SteadyPace(Output):
    """A day's pace is its share of `goal` less what the bid got before that day.

    The bid takes no more than (1 + `headroom`) times that, and aims at (1 - `headroom`) at least.
    """

    goal: float
    headroom: float
    shares: list[float]
    """By period from the bid's `first`: the length of its local day over that of the days left."""


class PageTerms(Output):
    """These are the bid's own terms of the same names."""

    creatives: list[tuple[str, str]] = Field(default_factory=list)
    """Each is an id and a size."""
    max_per_page: int | None = None
    exclusions: list[str] = Field(default_factory=list)
    advertiser: str | None = None
    roadblock: bool = False


class PaidEvents(Output):
    """The bid pays, or has a goal, by the viewable impression or the click."""

    kind: Literal["viewable", "click"]
    rate: float
    """The plan's counts and prices assume so many of them for an impression."""
    is_billed: bool = True
    """It is false for a bid that has a goal in clicks, and pays by the impression."""
    limits_days: bool = False
    """It is true where the bid's `most` comes from money or clicks too."""
    counted: float = 0
    """The plan knew of so many."""
    stop: float | None = None
    """At that rate, this total of impressions spends its budget or meets its goal in clicks."""


class SteeredBid(Output):
    id: str
    first: int
    """The period of the first entry of `planned` and `most`."""
    planned: list[float]
    """Impressions that the plan still gives it, by period to the end of its flight."""
    most: list[float] | None = None
    """The most in each of those periods, what was delivered included."""
    stop: float | None = None
    """The total count at which it stops."""
    delivered: list[float] = Field(default_factory=list)
    """What the plan counted as delivered, by period from 0."""
    cpm: float
    """What it pays."""
    penalty_cpm: float = 0
    guarantee: float = 0
    bonuses: list[tuple[float, float]] = Field(default_factory=list)
    """The thresholds that the plan pursues, each with its payment."""
    even_shares: bool = False
    """What one period misses may not be made up in another."""
    steady: SteadyPace | None = _optional()
    """With it, `most` is the ceiling on the plan's first day, and only bounds the later ones."""
    tolerance: float | None = None
    """Of its representative mix, whose groups are its lines."""
    share_of_voice: float | None = None
    """It takes this share of all that it matches, ahead of every offer; or, if `house`, of what no
    offer takes."""
    house: bool = False
    """It offers nothing, so it wins only where the market pays nothing."""
    firm: bool = False
    """While it is behind on its guarantee, it comes before every price."""
    spare: float | None = None
    """The forecast has so many more impressions that match it than are planned."""
    multiplier: float = Field(default=1, exclude_if=lambda multiplier: multiplier == 1)
    """Its offers begin at this multiple of the plan's prices, for its lag under earlier plans."""
    page: PageTerms | None = _optional()
    paid_events: PaidEvents | None = _optional()
    flight: tuple[float, float | None] | None = _optional()
    """A frequency cap for the flight counts between these times, in seconds since 1970."""


class SteeredLine(Output):
    """One for each of the policy's lines."""

    cpms: list[float]
    """The price at which it gets what is planned, by period from its bid's `first`."""
    share: float = 1
    """Of the forecast traffic that its bid matches."""
    shared_with: list[str] | None = None
    """The other bids that have a share of voice of its traffic. Those with earlier lines draw
    first, and shares that add up past 1 are scaled."""


class Limit(Output):
    """The sum of `coefficient` x impressions, over `sum`, is at most `most`."""

    sum: list[tuple[str, int, int, float]]
    """Bid id, first period, last period, coefficient."""
    most: float


Figures = tuple[float, float, float, float]


class PlacementModel(Output):
    """A placement's chance to render, its viewability, its click rate over the usual, and its
    market CPM are each `base` times the factors of its features' values.
    """

    base: Figures
    """A viewability or a price of 0 is unknown."""
    factors: dict[str, dict[str, Figures]]
    sample_rate: float = 1
    """The book keeps this share of its users' pages, to plan on."""


class Steering(Output):
    start: str
    """The moment from which the plan runs."""
    market_cpm: float
    day_shape: list[float] | None = None
    """Each local hour's share of a usual day's traffic."""
    bids: list[SteeredBid]
    lines: list[SteeredLine]
    caps: list[Limit] = Field(default_factory=list)
    """Limits with positive coefficients, such as shared budgets. They hold at every moment."""
    ties: list[Limit] = Field(default_factory=list)
    """Ratios, shares and constraints, which hold once the flights end."""
    placements: PlacementModel | None = _optional()
