"""Ad requests for whole pages, their answers, and the events that tell what was shown."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field, PlainValidator, StrictInt

from adalloc.limits import (
    MAX_AD_REQUESTS,
    MAX_EVENTS,
    MAX_NAME_LENGTH,
    MAX_PLACEMENTS,
    MAX_REQUEST_FEATURES,
    MAX_SIZES,
)
from adalloc.schema.base import Amount, Input, Moment, Name, Output, one_fault
from adalloc.schema.creative import Size
from adalloc.schema.policy import Priority

EventKind = Literal["impression", "market", "viewable", "click"]
EVENT_KINDS: tuple[EventKind, ...] = get_args(EventKind)
Features = Annotated[dict[str, Any], Field(max_length=MAX_REQUEST_FEATURES)]
User = Annotated[
    Annotated[str, Field(max_length=MAX_NAME_LENGTH)] | StrictInt,
    one_fault(f"expected an id of up to {MAX_NAME_LENGTH} characters"),
]


class Placement(Input):
    id: Name
    sizes: Annotated[list[Size], Field(max_length=MAX_SIZES)] | None = None
    """Default: those of its `size` feature, or else any."""
    features: Features = Field(default_factory=dict)
    """They are added to the request's, and replace those of the same names."""
    market_cpm: Amount | None = None
    """The best that the market offers. With none, the best offer is returned however low."""


class AdRequest(Input):
    user: User | None = None
    """Frequency caps are held for this id."""
    time: Moment | None = None
    """Default: the book's present. With no offset it is in the horizon's zone."""
    features: Features = Field(default_factory=dict)
    placements: Annotated[list[Placement], Field(max_length=MAX_PLACEMENTS)]


class AdRequests(Input):
    requests: Annotated[list[AdRequest], Field(max_length=MAX_AD_REQUESTS)]


class PlacementAnswer(Output):
    id: str
    bid: str | None
    """Null means the market."""
    cpm: float | None
    """What the winner offers. It is 1000 for a sponsorship or a firm guarantee."""
    priority: Priority | None
    creative: str | None
    """The id of the creative whose turn it is. Null if the bid has none."""
    token: str
    """Events name the placement by it."""


class PageAnswer(Output):
    placements: list[PlacementAnswer]


class AdAnswers(Output):
    version: int
    """The number of the plan that decided."""
    requests: list[PageAnswer]


def _as_text(token: object) -> str:
    """A token of another type is a bad one like any other, and spoils no other event."""
    return token if isinstance(token, str) else ""


class Event(Input):
    token: Annotated[str, PlainValidator(_as_text, json_schema_input_type=str)]
    kind: EventKind
    time: Moment | None = None
    """Default: now."""
    cpm: Amount | None = None
    """What the market's ad paid. Default: the placement's `market_cpm`."""


class Events(Input):
    events: Annotated[list[Event], Field(max_length=MAX_EVENTS)]


class EventReceipt(Output):
    counted: int = 0
    repeated: int = 0
    expired: int = 0
    invalid: int = 0
    """Their tokens are not this book's, or they tell of a winner where there was none."""
