"""A book's periods, counted from its horizon's start without end, and counts kept by time."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from adalloc.arrays import Floats, Ints
from adalloc.clock import HOUR, STEP_HOURS
from adalloc.schema import Horizon

Counts = dict[str, dict[int, float]]
"""Counts are by bid id and by a period's start in seconds, so that they outlast any horizon."""


class Periods:
    def __init__(self, horizon: Horizon) -> None:
        self.horizon = horizon
        self.length = STEP_HOURS[horizon.step] * HOUR
        """A period has so many seconds, where clocks do not change."""
        self._starts: dict[int, int] = {}
        self._seconds: dict[str, float] = {}

    def start(self, period: int) -> int:
        if period not in self._starts:
            self._starts[period] = int(self.horizon.boundary(period).timestamp())
        return self._starts[period]

    def at(self, seconds: float) -> int:
        """Gives a time's period, which is negative before the horizon's start."""
        period = int((seconds - self.start(0)) // self.length)
        period -= int(seconds < self.start(period))
        return period + int(seconds >= self.start(period + 1))

    def seconds(self, moment: str) -> float:
        if moment not in self._seconds:
            self._seconds[moment] = self.horizon.instant(moment).timestamp()
        return self._seconds[moment]

    def isoformat(self, seconds: float) -> str:
        """Writes a time in the horizon's zone."""
        return datetime.fromtimestamp(float(seconds), UTC).astimezone(self.horizon.zone).isoformat()

    def list_edges(self, first: int, after: int) -> Ints:
        return np.array([self.start(period) for period in range(first, after + 1)], np.int64)

    def cover(self, *moments: Ints) -> Ints:
        """Gives the edges of the periods that hold these moments, and of those between."""
        ends = [int(end) for each in moments if len(each) for end in (each.min(), each.max())]
        ends = ends or [self.start(0)]
        return self.list_edges(self.at(min(ends)), self.at(max(ends)) + 1)

    @cached_property
    def days(self) -> "Periods":
        """A book is billed by local days, whatever its step."""
        start = self.isoformat(self.start(0))[:10]
        return Periods(Horizon(start=start, periods=1, timezone=self.horizon.timezone))

    @property
    def slots(self) -> "Periods":
        """A book counts by the hour if it plans by the hour, and else by the day."""
        return self if self.horizon.step == "hour" else self.days


def sum_counts(parts: Iterable[Counts]) -> Counts:
    total: Counts = {}
    for counts in parts:
        for bid, by_start in counts.items():
            own = total.setdefault(bid, {})
            for start, impressions in by_start.items():
                own[start] = own.get(start, 0) + impressions
    return total


def sum_by_bid(counts: Counts) -> dict[str, float]:
    return {bid: sum(by_start.values()) for bid, by_start in counts.items()}


def find_period(edges: Sequence[float], start: float) -> int:
    """Earlier counts go into a plan's first period, so that totals hold."""
    return max(bisect_right(edges, start) - 1, 0)


def tabulate(counts: Counts, bids: Mapping[str, int], edges: Sequence[float]) -> Floats:
    """Lays counts out as bids x a plan's periods. Those after its last are left out."""
    table = np.zeros((len(bids), len(edges)))
    for bid in bids.keys() & counts.keys():
        for start, impressions in counts[bid].items():
            table[bids[bid], find_period(edges, start)] += impressions
    return np.maximum(table[:, :-1], 0)


def itemise(table: Floats, bids: Iterable[str], edges: Sequence[float]) -> Counts:
    """Undoes `tabulate`."""
    return {
        bid: {int(start): n for start, n in zip(edges, row, strict=False) if n}
        for bid, row in zip(bids, table.tolist(), strict=True)
        if any(row)
    }
