"""The present of a book that follows no wall clock."""

from typing import NamedTuple

from adalloc.clock import HOUR

RECENT_TIMES = 5
"""Most of so many impressions must agree on a leap in time, so that a stray one moves nothing."""


class Clock(NamedTuple):
    told: float | None = None
    """A plan's `at` or a report gave this time."""
    times: tuple[float, ...] = ()
    """The latest impressions had these times."""

    def find_present(self, start: float) -> float:
        """`start` is the present of a book that has been told nothing."""
        told = start if self.told is None else self.told
        times = sorted([*[told] * RECENT_TIMES, *self.times][-RECENT_TIMES:])
        return max(told, *(time for time in times if time <= times[RECENT_TIMES // 2] + HOUR))
