"""A bid's flight, in whole periods of the horizon."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from adalloc.clock import STEP_HOURS
from adalloc.schema import Bid, Horizon
from adalloc.schema.notice import WarningList


class FlightError(ValueError):
    """The flight is backwards, or holds no whole period."""


@dataclass(frozen=True)
class Flight:
    first: int
    last: int
    """It is inclusive, and below `first` if the flight lies outside the horizon."""
    share_inside: float
    """It holds the share of the flight's remaining time that lies inside the horizon."""
    warnings: list[str]


def flight_of(bid: Bid, horizon: Horizon, now: int) -> Flight:
    """`now` is the first period still to plan."""
    edges = horizon.boundaries
    start, end = span_of(bid, horizon)
    if bid.start and bid.end and end <= start:
        raise FlightError(f"the flight ends ({bid.end}) before it starts ({bid.start})")
    name, ids, warnings = f"Bid {bid.id!r}", [bid.id], WarningList()
    if (is_late := start >= edges[-1]) or end <= edges[0]:
        when = "starts after the horizon ends" if is_late else "ended before the horizon begins"
        warnings.add("flight_outside_horizon", f"{name} {when}, so it gets nothing.", bids=ids)
        return Flight(0, -1, 0, warnings)
    first, last = bisect_left(edges, start), bisect_right(edges, end) - 2
    if first > last:
        finer = "day" if horizon.step == "week" else "hour"
        advice = (
            "make it longer" if horizon.step == "hour" else f'use a finer step, such as "{finer}"'
        )
        raise FlightError(f"the flight holds no whole {horizon.step} of the horizon; {advice}")
    if edges[first] > max(start, edges[0]) or edges[last + 1] < min(end, edges[-1]):
        kept = f"the whole {horizon.step}s inside it, periods {first} to {last}"
        warnings.add("flight_narrowed", f"{name} has its flight narrowed to {kept}.", bids=ids)
    share = 1.0
    if end > edges[-1]:
        begins = edges[max(first, now)]
        share = (edges[-1] - begins) / (end - begins)
        if bid.guarantee or bid.budget is not None or bid.most_impressions is not None:
            effect = f"what remains of its caps and guarantee is prorated to {share:.1%}"
            text = f"{name} runs past the horizon's end, so {effect}."
            warnings.add("flight_prorated", text, bids=ids)
    return Flight(first, last, share, warnings)


def span_of(bid: Bid, horizon: Horizon) -> tuple[datetime, datetime]:
    edges = horizon.boundaries
    if bid.periods is not None:
        first, after = bid.periods[0], bid.periods[1] + 1
        if after * STEP_HOURS[horizon.step] > 24 * 366 * 500:
            raise FlightError("the flight ends more than 500 years after the horizon starts")
        end = edges[after] if after < len(edges) else horizon.boundary(after)
        return edges[min(first, horizon.periods)], end
    start = horizon.instant(bid.start) if bid.start else edges[0]
    return start, end_instant(bid.end, horizon) if bid.end else edges[-1]


def end_instant(end: str, horizon: Horizon) -> datetime:
    try:
        return horizon.instant((date.fromisoformat(end) + timedelta(days=1)).isoformat())
    except ValueError:
        written = datetime.fromisoformat(end)
    if (written.hour, written.minute) == (23, 59):
        written = written.replace(second=0, microsecond=0) + timedelta(minutes=1)
    return horizon.instant(written.isoformat())
