"""A policy's periods, and the features that follow from an impression's time."""

from bisect import bisect_right
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from time import time as now

from adalloc.clock import DAY_HOURS, HOUR
from adalloc.errors import Fault, InvalidInputError
from adalloc.schema import Policy
from adalloc.schema.horizon import TIME_FEATURES, WEEKDAYS, zone_named
from adalloc.targeting import fold

_EARLIEST, _LATEST = -62e9, 253e9
"""Seconds since 1970 between which every zone's local time is a valid `datetime`."""


class Calendar:
    def __init__(self, policy: Policy) -> None:
        try:
            self._zone = _zone_of(policy)
        except ValueError:
            raise _refusal(f"unknown time zone {policy.timezone!r:.60}", "/timezone") from None
        self.derived = [fold(name) for name in policy.derived_features]
        if not set(self.derived) <= set(TIME_FEATURES):
            raise _refusal("only `hour` and `weekday` follow from the time", "/derived_features")
        self.periods = len(policy.period_starts)
        self.edges = [
            *(self.seconds(t, f"/period_starts/{i}") for i, t in enumerate(policy.period_starts)),
            self.seconds(policy.end, "/end"),
        ]
        """Each period's start, then the horizon's end, in seconds since 1970."""
        if any(start >= end for start, end in pairwise(self.edges)):
            raise _refusal("expected times in order, all before `end`", "/period_starts")
        hours = (self.edges[1] - self.edges[0]) / HOUR if self.periods else DAY_HOURS
        self.step = "hour" if hours < 12 else "day" if hours < 48 else "week"

    def seconds(self, time: object, pointer: str = "/time") -> float:
        """Reads a datetime or ISO 8601 text as seconds since 1970. None is now."""
        if time is None:
            return now()
        try:
            moment = datetime.fromisoformat(time.strip()) if isinstance(time, str) else time
            if isinstance(moment, datetime):
                return (moment if moment.tzinfo else moment.replace(tzinfo=self._zone)).timestamp()
        except ValueError:
            pass
        raise _refusal(f"expected a time such as 2027-03-01T09:00:00Z, not {time!r:.60}", pointer)

    def period(self, seconds: float) -> int:
        """Gives -1 before the horizon, and `periods` after it."""
        return bisect_right(self.edges, seconds) - 1

    def hour_of_week(self, seconds: float) -> int:
        """Counts by the local clock, from 0 on Monday at midnight."""
        local = datetime.fromtimestamp(min(max(seconds, _EARLIEST), _LATEST), self._zone)
        return DAY_HOURS * local.weekday() + local.hour

    def find_offset(self, seconds: float) -> float:
        """Gives the seconds by which the local clock is then ahead of UTC."""
        return datetime.fromtimestamp(seconds, self._zone).replace(tzinfo=UTC).timestamp() - seconds

    def find_day(self, period: int) -> range:
        """Gives the periods that share this one's local day."""
        if self.step != "hour":
            return range(period, period + 1)
        start, end = self.find_window("day", self.edges[period])
        return range(max(self.period(start), 0), min(self.period(end), self.periods))

    def find_window(self, window: str, seconds: float) -> tuple[float, float]:
        """Gives the start and end of the local hour, day or week that holds a time."""
        period = self.period(seconds)
        if window == self.step and 0 <= period < self.periods:
            return self.edges[period], self.edges[period + 1]
        local = datetime.fromtimestamp(seconds, self._zone)
        start = local.replace(minute=0, second=0, microsecond=0)
        if window == "hour":
            return start.timestamp(), start.timestamp() + HOUR
        before, days = (local.weekday(), 7) if window == "week" else (0, 1)
        start = start.replace(hour=0, fold=0) - timedelta(before)
        return start.timestamp(), (start + timedelta(days)).timestamp()

    def features(self, hour_of_week: int) -> dict[str, str]:
        weekday, hour = divmod(hour_of_week, DAY_HOURS)
        values = {"hour": str(hour), "weekday": WEEKDAYS[weekday]}
        return {name: values[name] for name in self.derived}


def _refusal(message: str, pointer: str) -> InvalidInputError:
    return InvalidInputError([Fault(message, pointer)])


def _zone_of(policy: Policy) -> tzinfo:
    """Stored policies may name a host's own zone files, which problems no longer can."""
    if policy.timezone in ("localtime", "posixrules"):
        return datetime.fromisoformat(policy.end).tzinfo or UTC
    return zone_named(policy.timezone.removeprefix("right/").removeprefix("posix/"))
