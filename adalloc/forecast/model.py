"""The forecast: a usual week, times the level now, times last year's shape from here on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from adalloc.arrays import Codes, Floats, Ints, quotient
from adalloc.forecast.history import History
from adalloc.forecast.level import NOISE_DAYS, level_of, recency
from adalloc.forecast.outliers import replace_outliers
from adalloc.forecast.season import YEAR, LastYear, has_last_year, on_days
from adalloc.forecast.segments import Segments, segmentings
from adalloc.forecast.steps import restate
from adalloc.forecast.timeline import place_in_week
from adalloc.forecast.usual_week import usual_week

RECENT_DAYS = 112
"""The usual week comes from the last 16: older ones made it no better on real traffic."""
MAX_SEASONAL = 2**22
"""The weeks with a mix of their own may hold this many numbers. Past it, weeks share a mix."""


class Forecast(NamedTuple):
    """A forecast is units x rows, as `mix @ sources`. Units that differ only in size share one."""

    mix: "csr_array[np.float64]"
    sources: "csr_array[np.float64]"
    warnings: list[str]

    def merge(self, segment_of: Ints, segments: int) -> "Forecast":
        """Adds up the rows of each segment."""
        rows = np.arange(len(segment_of))
        merge = csr_array((np.ones(len(rows)), (rows, segment_of)), (len(rows), segments))
        return self._replace(sources=csr_array(self.sources @ merge))

    def reconcile(self, other: "Forecast", segment_of: Ints) -> "Forecast":
        """Scales the rows so that they add up to the other's, which are segments of them.

        Each unit gets the other's total. One that had no traffic takes the overall mix.
        """
        merged = self.merge(segment_of, other.sources.shape[1])
        wanted, held = (
            (self.mix.T @ each.mix @ each.sources).toarray() for each in (other, merged)
        )
        source, row = self.sources.tocoo().coords
        raked = self.sources.copy()
        raked.data *= quotient(wanted, held, 1)[source, segment_of[row]]
        own, total = self.mix @ raked.sum(axis=1), other.mix @ other.sources.sum(axis=1)
        overall = quotient(raked.sum(axis=0), raked.sum())
        scaled = sparse.diags_array(quotient(total, own)) @ self.mix
        mix = sparse.hstack([scaled, csr_array((total * (own <= 0))[:, None])])
        sources = sparse.vstack([raked, csr_array(overall[None])])
        return Forecast(csr_array(mix), csr_array(sources), other.warnings)


def forecast(
    history: History, traffic: "csr_array[np.float64]", columns: Sequence[Codes], units: Ints
) -> Forecast:
    """Forecasts whole `units`. `traffic` is slots x rows, and `columns` are by row."""
    history = history.without_odd_days(traffic.sum(axis=1))
    recent = history.last(RECENT_DAYS)
    counts = csr_array(recent.of_slots @ traffic)
    segments = segmentings(columns, counts.sum(axis=0))
    counts, warnings = replace_outliers(recent, counts, segments)
    counts, steps = restate(recent, counts, segments)
    week, stand_ins = usual_week(recent, counts, columns), csr_array(recent.stand_ins())
    level = _levels(recent, counts, week, stand_ins, segments)
    week = csr_array(week @ sparse.diags_array(level))
    mix = stand_ins[place_in_week(units, history.per_day)]
    if has_last_year(np.unique(history.days)):
        year = history.only(history.days > history.days[-1] - YEAR - NOISE_DAYS)
        ahead = units // history.per_day
        mix, week = _in_season(year, traffic, stand_ins, segments, ahead, mix, week)
    return Forecast(mix, week, history.warnings + warnings + steps)


def _levels(
    history: History,
    counts: "csr_array[np.float64]",
    week: "csr_array[np.float64]",
    stand_ins: "csr_array[np.float64]",
    segmentings: Sequence[Segments],
) -> Floats:
    """Returns each row's level, after each segment is brought to the level that it shows."""
    actual, cells = csr_array(history.into_days @ counts), history.cells_by_day() @ stand_ins
    weights = recency(actual.shape[0])
    size: Floats = week.sum(axis=0)
    level = quotient(weights @ actual, (weights @ cells) @ week)
    for segments in segmentings:
        usual = np.asarray(cells @ segments.added_up(week))
        target = level_of(segments.added_up(actual), usual, history.has_weekdays)
        level = segments.rake(level, size, target)
    return level


def _in_season(
    year: History,
    traffic: "csr_array[np.float64]",
    stand_ins: "csr_array[np.float64]",
    segmentings: Sequence[Segments],
    ahead: Ints,
    mix: "csr_array[np.float64]",
    week: "csr_array[np.float64]",
) -> tuple["csr_array[np.float64]", "csr_array[np.float64]"]:
    """The total follows last year day by day, and the mix of rows week by week."""
    days, cells = np.unique(year.days), year.cells_by_day() @ stand_ins
    actual = csr_array(year.into_days @ year.of_slots @ traffic)
    ahead, day_of = np.unique(ahead, return_inverse=True)

    def factors(segments: Segments, width: int) -> Floats:
        usual = np.asarray(cells @ segments.added_up(week))
        last_year = LastYear(days, segments.added_up(actual), usual, year.has_weekdays)
        return on_days(last_year.factors(width), days, ahead)

    blocks = max(1, min(-(-len(ahead) // 7), MAX_SEASONAL // max(week.nnz, 1)))
    block = np.arange(len(ahead)) * blocks // len(ahead)
    in_block = csr_array((1 / np.bincount(block)[block], (block, np.arange(len(block)))))
    by_row = np.ones((blocks, week.shape[1]))
    size: Floats = week.sum(axis=0)
    for segments in segmentings[:-1]:
        by_row = segments.rake(by_row, size, np.asarray(in_block @ factors(segments, 7)))
    by_row = segmentings[-1].rake(by_row, size, np.ones((blocks, 1)))

    entries, overall = mix.tocoo(), factors(segmentings[-1], 3)[day_of, 0]
    unit, cell = entries.coords
    places = (unit, block[day_of[unit]] * week.shape[0] + cell)
    return (
        csr_array((entries.data * overall[unit], places), (len(day_of), blocks * week.shape[0])),
        csr_array(sparse.vstack([week @ sparse.diags_array(factor) for factor in by_row])),
    )
