"""Lays traffic onto a horizon. Each hour is a mix of *sources*: a file's slots, or a usual week."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from adalloc.arrays import Floats, Ints
from adalloc.errors import TooLargeError
from adalloc.forecast.timeline import Timeline, place_in_week
from adalloc.limits import MAX_PLANNED_ROWS
from adalloc.schema import Horizon
from adalloc.supply.clock import CLOCK_VALUES
from adalloc.supply.rows import Column, Rows


@dataclass(frozen=True)
class Spans:
    """This is the horizon cut wherever a period or a unit of the timeline ends."""

    period: Ints
    unit: Ints
    share: Floats
    """It is of its unit: an hour is a 24th of most days, and half of one that autumn repeats."""

    @classmethod
    def of(cls, horizon: Horizon, timeline: Timeline) -> "Spans":
        if timeline.per_day == 1 and horizon.step != "hour":
            length = 7 if horizon.step == "week" else 1
            nth = np.arange(horizon.periods * length)
            first = timeline.unit_of(horizon.boundaries[0].astimezone(horizon.zone))
            return cls(nth // length, first + nth, np.ones(len(nth)))
        hours = [(p, hour) for p in range(horizon.periods) for hour in horizon.hours_in(p)]
        units = [timeline.unit_of(hour) for _, hour in hours]
        if timeline.per_day == 24:
            lengths: Mapping[int, int] = Counter(units)
        else:
            days = {unit: hour.date() for unit, (_, hour) in zip(units, hours, strict=True)}
            lengths = {unit: _hours_on(day, horizon) for unit, day in days.items()}
        share = np.array([1 / lengths[unit] for unit in units])
        return cls(np.array([period for period, _ in hours]), np.array(units), share)

    def into_periods(self, parts: Ints, count: int) -> "csr_array[np.float64]":
        """Returns (Periods x parts) x spans."""
        places = (self.period * count + parts, np.arange(len(parts)))
        return csr_array((self.share, places), shape=((self.period[-1] + 1) * count, len(parts)))


def _hours_on(day: date, horizon: Horizon) -> int:
    start, end = (horizon.instant((day + timedelta(days=n)).isoformat()) for n in (0, 1))
    return round((end - start) / timedelta(hours=1))


def lay_out(
    spans: Spans,
    timeline: Timeline,
    mix: "csr_array[np.float64]",
    sources: "csr_array[np.float64]",
    columns: Mapping[str, Column],
    derived: Sequence[str],
) -> Rows:
    """`mix` is spans x sources, and `sources` is sources x rows.

    With `derived` features, a row is repeated for each hour and weekday in which it has traffic.
    """
    weekday, hour = np.divmod(place_in_week(spans.unit, timeline.per_day), timeline.per_day)
    dayparts, part = np.unique(
        24 * weekday * ("weekday" in derived) + hour * ("hour" in derived), return_inverse=True
    )
    by_period = (spans.into_periods(part, len(dayparts)) @ mix).reshape(
        (int(spans.period[-1]) + 1, -1)
    )
    # Periods with the same mix of sources share a shape, found before any row is touched.
    mixes = Rows.from_masses({}, by_period)
    kinds, rows = mixes.shapes.shape[0], sources.shape[1]
    by_part = csr_array(mixes.shapes.reshape((kinds * len(dayparts), -1)))
    shapes = csr_array((by_part @ sources).reshape((kinds, len(dayparts) * rows)))
    if not derived:
        return Rows(columns, shapes, mixes.shape_of, mixes.scale)
    live, indices = np.unique(shapes.indices, return_inverse=True)
    if len(live) > MAX_PLANNED_ROWS:
        raise TooLargeError(
            f"by hour and weekday the supply has more than the limit of {MAX_PLANNED_ROWS:,} rows"
        )
    shapes = csr_array((shapes.data, indices, shapes.indptr), shape=(kinds, len(live)))
    daypart, row = np.divmod(live, max(rows, 1))
    clock = dict(zip(("weekday", "hour"), np.divmod(dayparts.astype(np.uint8), 24), strict=True))
    repeated = {name: column.take(row) for name, column in columns.items()} | {
        name: Column([(value,) for value in CLOCK_VALUES[name]], clock[name][daypart])
        for name in derived
    }
    return Rows(repeated, shapes, mixes.shape_of, mixes.scale, tuple(derived))


def own_units(spans: Spans, timeline: Timeline, weights: Floats) -> "csr_array[np.float64]":
    """Returns spans x slots: the file's own traffic, with each of its units weighted."""
    index, has = timeline.find(spans.unit)
    picks = (weights[index[has]], (np.flatnonzero(has), index[has]))
    chosen = sparse.csr_array(picks, shape=(len(has), len(timeline.units)))
    return csr_array(chosen @ timeline.of_slots)
