"""A stored supply's history and forecast: what is asked, and the answer."""

from typing import Annotated, Literal

from pydantic import Field

from adalloc.limits import MAX_PERIODS
from adalloc.schema.adjustment import Adjustments
from adalloc.schema.base import Amount, Count, Input, Moment, Output
from adalloc.schema.horizon import Horizon
from adalloc.schema.notice import Warned, Warnings
from adalloc.schema.targeting import Targeting


class OutlookRequest(Input):
    targeting: Targeting = None
    """Default: all traffic."""
    start: Moment | None = None
    """Default: the day after the file ends."""
    periods: Annotated[Count, Field(ge=1, le=MAX_PERIODS)] | None = None
    """Default: 168 hours, 28 days or 13 weeks."""
    step: Literal["hour", "day", "week"] | None = None
    """Default: a day, or a week if the file counts in weeks."""
    timezone: str | None = None
    """Default: the file's, or else UTC."""
    history: Annotated[Count, Field(le=MAX_PERIODS)] | None = None
    """The most periods of history. Default: 336 hours, 392 days or 104 weeks."""
    span_days: Annotated[Amount, Field(gt=0)] | None = None
    """How many days of traffic the file holds. Needed when the file has no times."""
    adjustments: Adjustments = Field(default_factory=list)


class OutlookPeriod(Output):
    """Impressions that match the targeting."""

    start: str
    actual: float | None
    """What the file holds; null if it does not reach this period."""
    covered: float
    """The share of the period that the file reaches."""
    forecast: float | None = None
    """With the adjustments. This and the rest are null in the history."""
    low: float | None = None
    """Four outcomes in five lie from `low` to `high`. If null, a warning says why."""
    high: float | None = None
    unadjusted: float | None = None


class Outlook(Warned):
    horizon: Horizon
    """As asked, with the defaults filled in."""
    history: list[OutlookPeriod]
    forecast: list[OutlookPeriod]
    warnings: Warnings
