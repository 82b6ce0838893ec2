"""Availability and price for a bid not yet booked."""

from pydantic import Field

from adalloc.schema.base import Amount, Input, Output
from adalloc.schema.bid import Bid
from adalloc.schema.notice import Warned, Warnings


class QuoteRequest(Input):
    bid: Bid
    """It needs no price."""
    impressions: Amount | None = None
    """How many to price. Default: the bid's guarantee, else its cap, else all available."""


class Displaced(Output):
    bid: str
    impressions: float
    """Impressions that it loses."""
    spend: float
    shortfall: float
    """What the loss adds to its shortfall."""


class Quote(Warned):
    matching: float
    """Forecast impressions that match, within the flight."""
    available: float
    """The most that the bid can get while no guarantee gets less than the plan gives it."""
    impressions: float
    """The impressions priced: those asked for, or as many as can be delivered."""
    cost: float
    """The value that the rest of the plan loses."""
    min_cpm: float | None
    """The lowest CPM at which taking the bid pays; null if it can get nothing."""
    gain: float | None
    """What taking the bid at its own price adds; null if it has no price."""
    displaced: list[Displaced]
    from_market: float
    """Impressions that would otherwise go unsold."""
    warnings: Warnings = Field(default_factory=list)
