"""A lasting step in the traffic. The days before it are restated at the level since.

Otherwise the level would lag, and the weekdays seen since the step would pass for a weekly shape.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Floats, Ints, quotient
from adalloc.clock import DAY_MINUTES
from adalloc.forecast.history import History
from adalloc.forecast.level import NOISE_DAYS, recency
from adalloc.forecast.segments import Segments
from adalloc.forecast.slots import moment_of
from adalloc.schema.notice import warning

FALL_DAYS = 2
"""A fall counts once it has held this long: one day is an outage."""
RISE_DAYS = 3
"""A rise needs longer, since news fades and overselling is the worse mistake."""
OLDEST = 21
"""The level has caught up by itself with a step that is more days old than this."""
YOUNG_DAYS = 7
"""Until a step has held for a week, a holiday could explain it."""
LEAST_STEP = 1.3
"""A smaller one is drift, which the level follows."""
DEVIATIONS = 4
"""Many series are each tried at many days, so chance must be unlikely indeed."""
USUAL_NOISE = 0.1
"""It is the noise of a day's log traffic, until repeated weekdays show the series' own."""


def restate(
    history: History, counts: "csr_array[np.float64]", segmentings: Sequence[Segments]
) -> tuple["csr_array[np.float64]", list[str]]:
    """`counts` is units x rows. The total is looked at first, and then ever finer segments.

    Also returns a warning, if the total has a step so new that it may yet pass.
    """
    warnings: list[str] = []
    whole = np.flatnonzero(history.whole_days())
    days, into_days = np.unique(history.days)[whole], history.into_days[whole]
    if not history.has_weekdays or len(days) < 7 + FALL_DAYS:
        return counts, warnings
    for segments in segmentings[::-1]:
        since, factor = _steps(segments.added_up(csr_array(into_days @ counts)), days)
        if (factor != 1).any():
            entries = counts.tocoo()
            unit, row = entries.coords
            segment = segments.of_row[row]
            scale = np.where(history.days[unit] < since[segment], factor[segment], 1)
            counts = csr_array((entries.data * scale, counts.indices, counts.indptr), counts.shape)
            if segments is segmentings[-1] and since[0] >= days[-YOUNG_DAYS]:
                warnings.append(
                    warning(
                        "traffic_level_changed",
                        f"Traffic has been {abs(factor[0] - 1):.0%}"
                        f" {'lower' if factor[0] < 1 else 'higher'} since"
                        f" {moment_of(since[0] * DAY_MINUTES):%Y-%m-%d}, and the forecast takes"
                        " that to last.",
                    )
                )
    return counts, warnings


def _steps(daily: Floats, days: Ints) -> tuple[Ints, Floats]:
    """Returns, for each of days x series, the day of its plainest step, and its factor or 1."""
    since, factor = np.zeros(daily.shape[1], np.int64), np.ones(daily.shape[1])
    plainest = np.zeros(daily.shape[1])
    for age in range(FALL_DAYS, min(OLDEST, len(days) - 7) + 1):
        before = slice(max(len(days) - age - NOISE_DAYS, 0), -age)
        usual, variance = _extrapolate(daily[before], days[before], days[-age:])
        size = usual.sum(axis=0)
        after = daily[-age:] * (usual > 0)
        ratio = quotient(after.sum(axis=0), size, 1)
        step = np.log(np.maximum(ratio, 1e-3))
        # Most days must be nearer the new level than the old, and the last ones all.
        moved = (after - usual * (1 + ratio) / 2) * np.sign(step) > 0
        held = np.where(step < 0, moved[-FALL_DAYS:].all(axis=0), moved[-RISE_DAYS:].all(axis=0))
        held &= (moved.mean(axis=0) > 0.8) & ((step < 0) | (age >= RISE_DAYS))
        # Seen from the mean of the two levels, so that a fall to nothing is not infinitely plain.
        gap = 2 * (ratio - 1) / (ratio + 1)
        plain = gap**2 / (variance / age + variance / 7 + quotient(1.0, size, np.inf))
        found = held & (abs(step) > np.log(LEAST_STEP)) & (plain > DEVIATIONS**2)
        found &= plain > plainest
        since[found], factor[found], plainest[found] = days[-age], ratio[found], plain[found]
    return since, factor


def _extrapolate(daily: Floats, days: Ints, ahead: Ints) -> tuple[Floats, Floats]:
    """Returns what the days `ahead` would have had, and the variance of a day's relative error."""
    on = (np.arange(7)[:, None] == days % 7).astype(float)
    week = quotient(on @ daily, on.sum(axis=1, keepdims=True))
    usual, weights = week[days % 7], recency(len(days))
    level = quotient(weights @ daily, weights @ usual)
    squares = quotient(((daily - usual) ** 2).sum(axis=0), (usual**2).mean(axis=0))
    freedom = len(days) - on.any(axis=1).sum()
    return week[ahead % 7] * level, (squares + USUAL_NOISE**2) / (freedom + 1)
