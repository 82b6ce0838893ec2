"""What the user knows of coming traffic, and the supply does not."""

from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Annotated, Self

from pydantic import Field, model_validator

from adalloc.schema.base import Amount, Input, Moment, Name, Number
from adalloc.schema.targeting import Targeting

MAX_ADJUSTMENTS = 200
"""Each is a pass over the supply."""
MAX_FACTOR = 1_000


class Adjustment(Input):
    """For these dates and this targeting, multiply the forecast or add to it."""

    name: Name | None = None
    """What warnings call it."""
    start: Moment | None = None
    """Default: the horizon's start."""
    end: Moment | None = None
    """A date includes that day. Default: the horizon's end."""
    targeting: Targeting = None
    """Default: all traffic."""
    multiply: Annotated[Amount, Field(le=MAX_FACTOR)] | None = None
    add: Number | None = None
    """Impressions in all, from `start` to `end`, which it needs. Below zero, it takes them away."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.multiply is None) == (self.add is None):
            raise ValueError("give either `multiply` or `add`")
        if self.add is not None and not (self.start and self.end):
            raise ValueError("`add` is a total over some dates, so give `start` and `end`")
        start, end = self.span(UTC)
        if start and end and end <= start:
            raise ValueError(f"it ends ({self.end}) before it starts ({self.start})")
        return self

    def span(self, zone: tzinfo) -> tuple[datetime | None, datetime | None]:
        """Returns its first moment and the first after it, in UTC."""
        return _instant(self.start, zone, 0), _instant(self.end, zone, 1)

    def called(self, index: int) -> str:
        return f"Adjustment {self.name!r}" if self.name else f"Adjustment {index + 1}"


def _instant(moment: str | None, zone: tzinfo, days_after_date: int) -> datetime | None:
    if moment is None:
        return None
    try:
        parsed = datetime.combine(date.fromisoformat(moment) + timedelta(days_after_date), time())
    except ValueError:
        parsed = datetime.fromisoformat(moment)
    return (parsed if parsed.tzinfo else parsed.replace(tzinfo=zone)).astimezone(UTC)


Adjustments = Annotated[list[Adjustment], Field(max_length=MAX_ADJUSTMENTS)]
