"""The span that a plan covers, and its periods in local time."""

from collections.abc import Callable
from datetime import UTC, datetime, time, timedelta
from functools import cache, cached_property
from importlib.resources import files
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from adalloc.clock import STEP_HOURS
from adalloc.limits import MAX_PERIODS
from adalloc.schema.base import Count, Input, Moment

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
TIME_FEATURES = ("hour", "weekday")


class _PackagedZone(ZoneInfo):
    def __reduce__(self) -> tuple[Callable[[str], ZoneInfo], tuple[str]]:
        """A zone that was read from a file could otherwise be neither copied nor pickled."""
        return zone_named, (self.key,)


@cache
def zone_names() -> frozenset[str]:
    return frozenset(files("tzdata").joinpath("zones").read_text("utf-8").split())


@cache
def zone_named(name: str) -> ZoneInfo:
    """Reads only the `tzdata` package, so that all machines agree on when a day starts.

    `ZoneInfo(name)` prefers the host's files, which may be years old and hold names of their own.
    """
    if name not in zone_names():
        raise ValueError(
            f"unknown time zone {name[:60]!r}; use an IANA name such as America/New_York"
        )
    with files("tzdata").joinpath(f"zoneinfo/{name}").open("rb") as file:
        return _PackagedZone.from_file(file, key=name)


class Horizon(Input):
    start: Moment
    periods: Annotated[Count, Field(ge=1, le=MAX_PERIODS)]
    step: Literal["hour", "day", "week"] = "day"
    timezone: str = "UTC"
    """An IANA name. Days are local days, of 23 or 25 hours where clocks change."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        zone_named(name)
        return name

    @model_validator(mode="after")
    def _starts_on_a_boundary(self) -> Self:
        start = self.instant(self.start)
        local = start.astimezone(self.zone)
        if self.step == "hour":
            if local.minute or local.second or local.microsecond:
                raise ValueError(f"an hourly horizon starts on the hour in {self.timezone}")
        elif start != self.instant(local.date().isoformat()):
            raise ValueError(
                f"a horizon of {self.step}s starts at midnight in {self.timezone}, not at"
                f' {local:%H:%M}; give a date, or use step "hour"'
            )
        return self

    @property
    def zone(self) -> ZoneInfo:
        return zone_named(self.timezone)

    def instant(self, moment: str) -> datetime:
        """Returns a moment in UTC, so subtraction counts real hours. A date is local midnight."""
        parsed = datetime.fromisoformat(moment)
        return (parsed if parsed.tzinfo else parsed.replace(tzinfo=self.zone)).astimezone(UTC)

    def boundary(self, period: int) -> datetime:
        """Returns when a period starts, in UTC. It may lie past the horizon's end."""
        start = self.instant(self.start)
        if self.step == "hour":
            return start + timedelta(hours=period)
        day = start.astimezone(self.zone).date() + timedelta(hours=STEP_HOURS[self.step] * period)
        return datetime.combine(day, time(), self.zone).astimezone(UTC)

    @cached_property
    def boundaries(self) -> list[datetime]:
        """Returns each period's start, then the horizon's end, in UTC."""
        return [self.boundary(period) for period in range(self.periods + 1)]

    def local_boundaries(self) -> list[str]:
        return [moment.astimezone(self.zone).isoformat() for moment in self.boundaries]

    def hours_in(self, period: int) -> list[datetime]:
        """Returns the local start of each hour of a period."""
        start, end = self.boundaries[period : period + 2]
        count = round((end - start) / timedelta(hours=1))
        return [(start + timedelta(hours=hour)).astimezone(self.zone) for hour in range(count)]
