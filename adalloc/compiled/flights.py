"""A bid's flight, in whole periods of the horizon."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from adalloc.schema import Bid, Horizon
from adalloc.schema.horizon import STEP_HOURS


class FlightError(ValueError):
    """The flight is backwards, or holds no whole period."""


@dataclass(frozen=True)
class Flight:
    first: int
    last: int
    """Inclusive; below `first` if the flight lies outside the horizon."""
    share_inside: float = 1.0
    """The share of the flight's remaining time that lies inside the horizon."""
    warnings: tuple[str, ...] = ()


def flight_of(bid: Bid, horizon: Horizon, now: int) -> Flight:
    """`now` is the first period still to plan."""
    edges = horizon.boundaries
    start, end = span_of(bid, horizon)
    if bid.start and bid.end and end <= start:
        raise FlightError(f"the flight ends ({bid.end}) before it starts ({bid.start})")
    if start >= edges[-1]:
        return Flight(0, -1, 0, ("starts after the horizon ends, so it gets nothing",))
    if end <= edges[0]:
        return Flight(0, -1, 0, ("ended before the horizon begins, so it gets nothing",))
    first, last = bisect_left(edges, start), bisect_right(edges, end) - 2
    if first > last:
        finer = "day" if horizon.step == "week" else "hour"
        advice = (
            "make it longer" if horizon.step == "hour" else f'use a finer step, such as "{finer}"'
        )
        raise FlightError(f"the flight holds no whole {horizon.step} of the horizon; {advice}")
    warnings = []
    if edges[first] > max(start, edges[0]) or edges[last + 1] < min(end, edges[-1]):
        warnings.append(
            f"has its flight narrowed to the whole {horizon.step}s inside it, periods {first}"
            f" to {last}"
        )
    share = 1.0
    if end > edges[-1]:
        begins = edges[max(first, now)]
        share = (edges[-1] - begins) / (end - begins)
        if bid.guarantee or bid.budget is not None or bid.most_impressions is not None:
            warnings.append(
                f"runs past the horizon's end, so what remains of its caps and guarantee is"
                f" prorated to {share:.1%}"
            )
    return Flight(first, last, share, tuple(warnings))


def span_of(bid: Bid, horizon: Horizon) -> tuple[datetime, datetime]:
    edges = horizon.boundaries
    if bid.periods is not None:
        first, after = bid.periods[0], bid.periods[1] + 1
        if after * STEP_HOURS[horizon.step] > 24 * 366 * 500:
            raise FlightError("the flight ends more than 500 years after the horizon starts")
        end = edges[after] if after < len(edges) else horizon.boundary(after)
        return edges[min(first, horizon.periods)], end
    start = horizon.instant(bid.start) if bid.start else edges[0]
    return start, _end_instant(bid.end, horizon) if bid.end else edges[-1]


def _end_instant(end: str, horizon: Horizon) -> datetime:
    try:
        return horizon.instant((date.fromisoformat(end) + timedelta(days=1)).isoformat())
    except ValueError:
        written = datetime.fromisoformat(end)
    if (written.hour, written.minute) == (23, 59):
        written = written.replace(second=0, microsecond=0) + timedelta(minutes=1)
    return horizon.instant(written.isoformat())
