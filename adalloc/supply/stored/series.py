"""One targeting's traffic in a stored supply's history."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from adalloc.arrays import Floats, summed
from adalloc.clock import STEP_HOURS
from adalloc.forecast.band import Band
from adalloc.forecast.history import History
from adalloc.forecast.timeline import Timeline, place_in_week
from adalloc.schema import Horizon
from adalloc.supply.clock import CLOCK_VALUES
from adalloc.supply.rows import Column, Rows
from adalloc.supply.stored.projection import Spans
from adalloc.targeting import Node, fold, tests_in


@dataclass(frozen=True)
class Series:
    timeline: Timeline
    history: History
    impressions: Floats
    """It is by unit of the timeline."""

    @classmethod
    def of(
        cls,
        timeline: Timeline,
        history: History,
        columns: Mapping[str, Column],
        traffic: "csr_array[np.float64]",
        targeting: Node | None,
    ) -> "Series":
        """`traffic` is slots x rows. A day with no hours is spread evenly over them."""
        entries = csr_array(timeline.of_slots @ traffic).tocoo()
        unit, row = entries.coords
        weekday, hour = np.divmod(place_in_week(timeline.units, timeline.per_day), timeline.per_day)
        own = {name: column.take(row) for name, column in columns.items()}
        rows = Rows.from_masses({}, np.ones((1, len(row))))
        tested = {fold(test["feature"]) for test in tests_in(targeting)}
        offsets = 24 // timeline.per_day if "hour" in tested else 1
        share = np.zeros(len(row))
        for offset in range(offsets):
            clock = {
                name: Column([(value,) for value in CLOCK_VALUES[name]], codes[unit])
                for name, codes in (("weekday", weekday), ("hour", hour + offset))
            }
            share += replace(rows, columns=clock | own).matching(targeting)
        return cls(timeline, history, summed(unit, entries.data * share / offsets, len(hour)))

    def by_period(self, horizon: Horizon) -> tuple[Floats, Floats]:
        """Returns each period's impressions, and the share of its time that the file covers."""
        spans = Spans.of(horizon, self.timeline)
        index, has = self.timeline.find(spans.unit)
        impressions, seen = (
            summed(spans.period[has], spans.share[has] * by_unit[index[has]], horizon.periods)
            for by_unit in (self.impressions, self.timeline.seen)
        )
        return impressions, (seen / summed(spans.period, spans.share)).round(6)

    def band(self, horizon: Horizon, expected: Floats) -> tuple[Floats, Floats] | None:
        """Returns the band round a forecast, or None if the history is too short to test on."""
        units, per_day = self.timeline.units, self.timeline.per_day
        by_unit = csr_array(sparse.eye_array(len(units)))[self.timeline.find(self.history.units)[0]]
        history = replace(self.history, of_slots=by_unit)
        band = Band.of(history, self.impressions, STEP_HOURS[horizon.step])
        if band is None:
            return None
        spans = Spans.of(horizon, self.timeline)
        middle = summed(spans.period, spans.unit + 0.5) / np.bincount(spans.period)
        return band.around(expected, abs(middle - units[-1] - 1) / per_day)
