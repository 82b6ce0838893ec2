"""Which of a file's hours or days make a fair picture of a usual week."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Floats, Ints, Mask, quotient, summed
from adalloc.clock import DAY_MINUTES
from adalloc.forecast.level import recency
from adalloc.forecast.odd_days import OUTAGE, odd_days
from adalloc.forecast.slots import moment_of
from adalloc.forecast.timeline import Timeline, is_weekend, place_in_week
from adalloc.schema.notice import warning
from adalloc.tables.notes import show_all

PARTIAL_DAY = 0.6
"""A first or last day below this share of its like was cut short by the export."""
BUSY_DAY = 20
"""With this many impressions on a usual day, a day with none is missing from the file."""
BUSY_HOUR = 50
"""Visits bring impressions in bunches, so a quieter hour can be empty by chance."""
WARNED_DAYS = 28
"""Odd days before the last so many barely touch the forecast, so no warning lists them."""


@dataclass(frozen=True)
class History:
    """A history is units of a timeline, each in a *cell*: its hour or day of the week."""

    per_day: int
    has_weekdays: bool
    """It is false where the file counts by week or month."""
    of_slots: "csr_array[np.float64]"
    days: Ints
    cells: Ints
    seen: Floats
    warnings: list[str]

    @classmethod
    def of(cls, timeline: Timeline, by_slot: Floats, has_weekdays: bool) -> "History":
        """`by_slot` is the impressions in each slot."""
        per_day = timeline.per_day
        cells = place_in_week(timeline.units, per_day) * has_weekdays
        whole = cls(
            per_day, has_weekdays, timeline.of_slots, timeline.days, cells, timeline.seen, []
        )
        if not has_weekdays:
            return whole
        days, day_of = np.unique(timeline.days, return_inverse=True)
        totals = summed(day_of, np.asarray(timeline.of_slots @ by_slot))
        missing = _missing(days, totals)
        partial = _partial(days, totals) if timeline.per_day == 1 else np.zeros(len(days), bool)
        warnings = [
            *warn_of_exclusion(days[missing], "{}: the file has no traffic then"),
            *warn_of_exclusion(days[partial], "{}: the file seems to hold only part of that day"),
        ]
        usable = ~(missing | partial)[day_of]
        if (usable & (timeline.seen == 1)).sum() > 1:
            usable &= timeline.seen == 1
        return replace(whole.only(usable), warnings=warnings)

    def without_odd_days(self, by_slot: Floats) -> "History":
        """Drops the spikes and outages of the traffic as a whole."""
        if not self.has_weekdays:
            return self
        by_unit = np.asarray(self.of_slots @ by_slot)
        dark = _dark_hours(self, by_unit)
        lit = self.only(~dark)
        whole = lit.whole_days()
        days, totals = np.unique(lit.days)[whole], (lit.into_days @ by_unit[~dark])[whole]
        found = odd_days(totals[:, None], days)
        odd, usual = found[0][:, 0], found[1][:, 0]
        since = self.last(WARNED_DAYS).days[0]
        told, dark_days = odd & (days >= since), np.unique(self.days[dark & (self.days >= since)])
        warnings = [
            *self.warnings,
            *warn_of_exclusion(days[told & (totals > usual)], "a spike on {}"),
            *warn_of_exclusion(days[told & (totals < usual)], "an outage or dip on {}"),
            *warn_of_exclusion(dark_days, "an outage of some hours on {}"),
        ]
        return replace(lit.only(~np.isin(lit.days, days[odd])), warnings=warnings)

    def last(self, days: int) -> "History":
        return self.only(self.days >= np.unique(self.days)[-days:][0])

    def only(self, kept: Mask) -> "History":
        return replace(
            self,
            of_slots=self.of_slots[np.flatnonzero(kept)],
            days=self.days[kept],
            cells=self.cells[kept],
            seen=self.seen[kept],
        )

    @property
    def units(self) -> Ints:
        return self.days * self.per_day + self.cells % self.per_day

    @property
    def into_days(self) -> "csr_array[np.float64]":
        """Returns days x units."""
        day_of = np.unique(self.days, return_inverse=True)[1]
        return csr_array((np.ones(len(day_of)), (day_of, np.arange(len(day_of)))))

    def whole_days(self) -> Mask:
        return np.asarray(self.into_days @ self.seen == self.per_day)

    def cells_by_day(self) -> "csr_array[np.float64]":
        """Returns days x cells of the week: how much was seen of each."""
        places = (np.arange(len(self.cells)), self.cells)
        by_unit = csr_array((self.seen, places), shape=(len(self.cells), 7 * self.per_day))
        return csr_array(self.into_days @ by_unit)

    def day_shape(self, by_slot: Floats) -> Floats | None:
        """Returns each hour's share of a usual day; None unless every hour was seen."""
        hour, weights = self.cells % self.per_day, recency(self.into_days.shape[0]) @ self.into_days
        seen = summed(hour, weights * self.seen, 24)
        traffic = summed(hour, weights * np.asarray(self.of_slots @ by_slot), 24)
        return traffic / seen / (traffic / seen).sum() if seen.all() and traffic.any() else None

    def stand_ins(self) -> Floats:
        """Returns cells of the week x cells seen. An unseen cell is the mean of similar ones."""
        seen = np.unique(self.cells)
        day, hour = np.divmod(np.arange(7 * self.per_day), self.per_day)
        same_hour = hour[:, None] == hour[seen]
        same_kind = (day[:, None] >= 5) == (day[seen] >= 5)
        likeness = same_hour * (1 + same_kind + (day[:, None] == day[seen]))
        nearest = likeness == likeness.max(axis=1, keepdims=True)
        shares: Floats = nearest / nearest.sum(axis=1, keepdims=True)
        return shares


def warn_of_exclusion(days: Ints, what: str) -> list[str]:
    """Returns a warning, if there are such days. They go where `what` has braces."""
    dates = [moment_of(day * DAY_MINUTES).date().isoformat() for day in days]
    return (
        [
            warning(
                "history_days_excluded",
                f"The forecast leaves out {what.format(show_all(dates, 5))}.",
            )
        ]
        if dates
        else []
    )


def _dark_hours(history: History, by_unit: Floats) -> Mask:
    """Returns runs of hours with next to none of the traffic that they have in other weeks.

    One hour alone may be the one that spring skips, and whole days are for `odd_days` to judge.
    """
    if history.per_day == 1:
        return np.zeros(len(by_unit), bool)
    # A history of less than two weeks compares working days with each other.
    is_lone = np.bincount(history.cells)[history.cells] == 1
    working = ~is_weekend(history.days)
    usual = np.where(
        is_lone,
        _medians(by_unit, history.cells % 24 + 24 * working) * working,
        _medians(by_unit, history.cells),
    )
    days = history.into_days
    lowered = np.minimum(quotient(days @ by_unit, days @ usual), 1) @ days
    dark = (usual * lowered >= BUSY_HOUR) & (by_unit < OUTAGE / 2 * usual * lowered)
    return np.asarray(dark & (np.r_[False, dark[:-1]] | np.r_[dark[1:], False]))


def _medians(values: Floats, group: Ints) -> Floats:
    """Returns the median of each value's group; of two in the middle, the larger."""
    sizes = np.bincount(group)
    middle = sizes.cumsum() - sizes + sizes // 2
    return np.asarray(values[np.lexsort((values, group))][middle[group]])


def _missing(days: Ints, totals: Floats) -> Mask:
    """Returns days with no traffic, unless that weekday never has any."""
    usual = np.array([totals[days % 7 == weekday].max(initial=0) for weekday in range(7)])
    return np.asarray((totals == 0) & (usual[days % 7] >= BUSY_DAY))


def _partial(days: Ints, totals: Floats) -> Mask:
    partial = np.zeros(len(days), bool)
    inner, inner_totals = days[1:-1][totals[1:-1] > 0], totals[1:-1][totals[1:-1] > 0]
    if len(inner) < 2 or inner_totals.min() < BUSY_DAY:
        return partial
    for edge in (0, -1):
        alike = inner_totals[inner % 7 == days[edge] % 7]
        if len(alike):
            # Measured against the trend nearby, so that a growing site's first day is not partial.
            partial[edge] = totals[edge] < PARTIAL_DAY * alike[edge] * _trend(days, totals, edge)
        elif not is_weekend(days)[edge]:  # a lone weekend day may well be that quiet
            partial[edge] = totals[edge] < PARTIAL_DAY * inner_totals.min()
    return partial


def _trend(days: Ints, totals: Floats, edge: int) -> float:
    """Returns the day beside the edge, relative to the same weekday further in; at most 1."""
    inward = slice(1, None) if edge == 0 else slice(-2, None, -1)
    days, totals = days[inward], totals[inward]
    alike = totals[(days % 7 == days[0] % 7) & (totals > 0)]
    return min(1.0, float(alike[0] / alike[1])) if totals[0] and len(alike) > 1 else 1.0
