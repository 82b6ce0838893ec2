"""When to stop, and whom to tell how the search stands."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from adalloc.schema.plan import Progress, StopReason

REPORT_SECONDS = 0.1
"""Progress is reported as often as a person can follow."""


def gap_between(value: float, bound: float) -> float:
    """Returns 1 - value / bound where both are positive; else relative to the larger in size."""
    if not (math.isfinite(value) and math.isfinite(bound)):
        return math.inf
    return max(bound - value, 0) / (max(abs(bound), abs(value)) or 1)


class Deadline:
    def __init__(
        self,
        seconds: float,
        stop: Callable[[], bool] | None = None,
        on_progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self._started = time.monotonic()
        self._seconds, self._stop, self._on_progress = seconds, stop, on_progress
        self._reported, self._bounds_hold, self._values_hold = -math.inf, True, True
        self._stage, self._value, self._bound = "", -math.inf, math.inf
        self.reason: StopReason | None = None
        """It is set once the deadline has cut something short."""

    def elapsed(self) -> float:
        return time.monotonic() - self._started

    def remaining(self) -> float:
        return self._seconds - self.elapsed()

    def expired(self) -> bool:
        if self.reason == "cancelled" or (self._stop is not None and self._stop()):
            self.reason = "cancelled"
        elif self.remaining() <= 0:
            self.reason = "time_limit"
        else:
            return False
        return True

    @contextmanager
    def relaxed(self, share: float) -> Iterator[None]:
        """Covers a search whose values no policy may earn. It gets a share of the time left."""
        seconds, self._values_hold = self._seconds, False
        self._seconds -= (1 - share) * max(self.remaining(), 0)
        try:
            yield
        finally:
            self._seconds, self._values_hold = seconds, True

    def move_end(self, sooner: float, share: float) -> None:
        """Ends `sooner`, by seconds; but leaves a share of all the time, even if that runs over."""
        self._seconds = max(self._seconds - sooner, self.elapsed() + share * self._seconds)

    def part(self, share: float) -> "Deadline":
        """Returns a silent deadline over a share of the time that remains."""
        return Deadline(share * self.remaining(), self.expired)

    def overtime(self, seconds: float) -> "Deadline":
        """Returns a silent deadline with the time that remains, or at least so many seconds."""
        return Deadline(max(self.remaining(), seconds), self._stop)

    def withhold_bounds(self) -> None:
        """Reports no bounds, as a search on less than the forecast proves none."""
        self._bounds_hold = False

    def enter(self, stage: str) -> None:
        self._stage, self._reported = stage, -math.inf
        self.report()

    def report(self, value: float = -math.inf, bound: float = math.inf) -> None:
        bound = bound if self._bounds_hold else math.inf
        value = value if self._values_hold else -math.inf
        self._value, self._bound = max(self._value, value), min(self._bound, bound)
        if self._on_progress is None or self.elapsed() < self._reported + REPORT_SECONDS:
            return
        self._reported = self.elapsed()
        figures = self._value, max(self._bound, self._value), gap_between(self._value, self._bound)
        known = [figure if math.isfinite(figure) else None for figure in figures]
        self._on_progress(
            Progress(
                stage=self._stage,
                value=known[0],
                bound=known[1],
                gap=known[2],
                seconds=self._reported,
            )
        )
