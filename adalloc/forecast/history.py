"""Which of a file's hours or days make a fair picture of a usual week."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Floats, Ints, Mask, summed
from adalloc.forecast.slots import DAY, moment_of
from adalloc.forecast.timeline import Timeline
from adalloc.tables.notes import listed

HALF_LIFE_DAYS = 7
"""Sites and audiences drift, so toward a level a day counts half as much as one this much newer."""
PARTIAL_DAY = 0.6
"""A first or last day below this share of its like was cut short by the export."""
BUSY_DAY = 20
"""With this many impressions on a usual day, a day with none is missing from the file."""


@dataclass(frozen=True)
class History:
    """Units of a timeline, each in a *cell*: its hour or day of the week."""

    per_day: int
    of_slots: "csr_array[np.float64]"
    days: Ints
    cells: Ints
    seen: Floats
    warnings: list[str]

    @classmethod
    def of(cls, timeline: Timeline, by_slot: Floats, has_weekdays: bool) -> "History":
        """`by_slot` is the impressions in each slot."""
        cells = timeline.place_in_week(timeline.units) * has_weekdays
        whole = cls(timeline.per_day, timeline.of_slots, timeline.days, cells, timeline.seen, [])
        if not has_weekdays:
            return whole
        days, day_of = np.unique(timeline.days, return_inverse=True)
        totals = summed(day_of, np.asarray(timeline.of_slots @ by_slot))
        missing = _missing(days, totals)
        partial = _partial(days, totals) if timeline.per_day == 1 else np.zeros(len(days), bool)
        warnings = [
            f"The forecast leaves out {listed(map(_date, days[left_out]), 5)}: {why}."
            for left_out, why in (
                (missing, "the file has no traffic then"),
                (partial, "the file seems to hold only part of that day"),
            )
            if left_out.any()
        ]
        usable = ~(missing | partial)[day_of]
        if (usable & (timeline.seen == 1)).sum() > 1:
            usable &= timeline.seen == 1
        return replace(whole.only(usable), warnings=warnings)

    def only(self, kept: Mask) -> "History":
        return replace(
            self,
            of_slots=self.of_slots[np.flatnonzero(kept)],
            days=self.days[kept],
            cells=self.cells[kept],
            seen=self.seen[kept],
        )

    @property
    def weights(self) -> Floats:
        """Age counts the file's own days, so that a stray date cannot outweigh the rest."""
        rank = np.unique(self.days, return_inverse=True)[1]
        weights: Floats = 0.5 ** (np.minimum(rank.max(initial=0) - rank, 1000) / HALF_LIFE_DAYS)
        return weights

    def day_shape(self, by_slot: Floats) -> Floats | None:
        """Each hour's share of a usual day; None unless every hour was seen."""
        hour = self.cells % self.per_day
        seen = summed(hour, self.weights * self.seen, 24)
        traffic = summed(hour, self.weights * np.asarray(self.of_slots @ by_slot), 24)
        return traffic / seen / (traffic / seen).sum() if seen.all() and traffic.any() else None

    def stand_ins(self) -> Floats:
        """Cells of the week x cells seen. An unseen cell is the mean of those most like it."""
        seen = np.unique(self.cells)
        day, hour = np.divmod(np.arange(7 * self.per_day), self.per_day)
        same_hour = hour[:, None] == hour[seen]
        same_kind = (day[:, None] >= 5) == (day[seen] >= 5)
        likeness = same_hour * (1 + same_kind + (day[:, None] == day[seen]))
        nearest = likeness == likeness.max(axis=1, keepdims=True)
        shares: Floats = nearest / nearest.sum(axis=1, keepdims=True)
        return shares


def _date(day: int) -> str:
    return moment_of(day * DAY).date().isoformat()


def _missing(days: Ints, totals: Floats) -> Mask:
    """Days with no traffic, unless that weekday never has any."""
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
        elif (days[edge] + 3) % 7 < 5:  # a lone weekend day may well be that quiet
            partial[edge] = totals[edge] < PARTIAL_DAY * inner_totals.min()
    return partial


def _trend(days: Ints, totals: Floats, edge: int) -> float:
    """The day beside the edge, relative to the same weekday a week further in; at most 1."""
    near, far = (1, 8) if edge == 0 else (-2, -9)
    if len(days) < 10 or not totals[far] or not totals[near]:
        return 1.0
    return min(1.0, float(totals[near] / totals[far]))
