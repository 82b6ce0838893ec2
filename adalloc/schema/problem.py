"""The problem that a user posts."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from adalloc.limits import MAX_BIDS, MAX_CHANNELS, MAX_PLACEMENTS, MAX_TIME_LIMIT
from adalloc.schema.adjustment import Adjustments
from adalloc.schema.base import Amount, Count, Input, Moment, Name, PerPeriod, Share
from adalloc.schema.bid import Bid
from adalloc.schema.campaign import Campaign
from adalloc.schema.horizon import Horizon
from adalloc.schema.supply import Supply
from adalloc.schema.targeting import Targeting

Currency = Annotated[str, Field(pattern=r"^[A-Z]{3}$")]


class Delivered(Input):
    """What has been served so far."""

    period: Count
    """The first period still to plan."""
    at: Moment | None = None
    """The moment inside that period from which to plan. Default: its start."""
    delivered: dict[Name, PerPeriod] = Field(default_factory=dict)
    """Bid id -> impressions in each period so far, or one total."""


class Options(Input):
    time_limit: Annotated[Amount, Field(gt=0, le=MAX_TIME_LIMIT)] = 60
    """Seconds. At the limit the best policy so far is finished, checked and returned."""
    gap: Share = 0.001
    """The search stops once its value is this close to its bound."""
    seed: Count = 0
    dispatch: Literal["waterfall", "random"] = "waterfall"
    min_improvement: Share | None = None
    """The paper's MI: a channel is split only if that promises this share of the value."""
    max_channels: Annotated[Count, Field(ge=1, le=MAX_CHANNELS)] | None = None
    splits: Annotated[list[Targeting], Field(max_length=MAX_CHANNELS)] = Field(default_factory=list)
    """Targetings that the abstraction starts from."""
    warm_start: Name | None = None
    """An earlier job, whose prices and waterfalls the search begins from."""
    forecast_error: Annotated[Amount, Field(le=10)] | None = None
    """The relative standard deviation of a day's traffic. Default: the back-test's, or else 0."""
    counts: Literal["decisions", "reports", "events"] | None = None
    """What will correct the plan: steering by `decisions` or `events`, or daily `reports`."""
    placements_per_page: Annotated[Count, Field(ge=1, le=MAX_PLACEMENTS)] | None = None
    """How many render on a page, where no log or traffic shows pages. Default: 3."""
    serve_capped_without_user: StrictBool = False
    """Plan for frequency-capped bids to serve pages that name no user. A book sets it."""


class Problem(Input):
    horizon: Horizon
    supply: Supply
    adjustments: Adjustments = Field(default_factory=list)
    """Corrections to the supply's forecast, applied in order."""
    bids: Annotated[list[Bid], Field(max_length=MAX_BIDS)] = Field(default_factory=list)
    campaigns: Annotated[list[Campaign], Field(max_length=MAX_BIDS)] = Field(default_factory=list)
    market_cpm: Amount = 0
    """What an unsold impression earns, unless the supply gives it a price of its own."""
    currency: Currency | None = None
    """The ISO 4217 code of all the money in the problem, such as EUR."""
    progress: Delivered | None = None
    options: Options = Field(default_factory=Options)
