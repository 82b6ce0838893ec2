"""Days that are unlike those around them, in many daily series at once."""

import numpy as np
from scipy.ndimage import median_filter

from adalloc.arrays import Floats, Ints, Mask, quotient
from adalloc.forecast.timeline import is_weekend

FEWEST_DAYS = 5
"""With fewer, nothing can be called unusual."""
DEVIATIONS = 3
"""Noise alone goes this far on about one day a year."""
LEAST_FACTOR = 1.3
"""A smaller departure does little harm, however steady the series."""
LEAST_FACTOR_OF_TWO = 1.5
"""It applies to a weekday that was seen twice, where it is hard to say which is odd."""
LONE_SPIKE = 2
"""A weekday that was seen once is a spike at this many times the busiest other day."""
OUTAGE = 0.2
"""Below this share of the usual, traffic is out: hardly any holiday goes so deep."""
LONGEST_OUTAGE = 7
"""An outage of more days than this is how the site was at the time."""
LASTING_DAYS = 3
"""An outage that has gone on this long when the history ends may never end."""
STEADY = 0.6
"""A series with traffic on a smaller share of its days comes in bursts anyway."""


def odd_days(daily: Floats, days: Ints) -> tuple[Mask, Floats]:
    """Marks the spikes and outages in days x series, and returns each day's usual traffic.

    A change that holds for three days is real. At the end of the series, two are enough.
    """
    if len(days) < FEWEST_DAYS:
        return np.zeros(daily.shape, bool), daily
    repeats = np.bincount(days % 7)[days % 7, None]
    effect = _weekday_effect(daily, days, _running_median(daily, 7))
    effect = _weekday_effect(daily, days, _running_median(quotient(daily, effect, daily), 5))
    # A weekday that has next to no traffic says nothing of the level.
    telling = effect > OUTAGE / 2
    level = np.where(telling, quotient(daily, effect), _running_median(daily, 7))
    around = _running_median(level, 5)
    around[-2:] = np.median([level[-1], level[-2], around[-3]], axis=0)
    around[:2] = np.median([level[0], level[1], around[2]], axis=0)

    # Square roots give counts the same noise at any size: about a half, at the least.
    noise = 1.05 * np.median(abs(np.diff(np.sqrt(level), axis=0)), axis=0)
    noise = np.sqrt(noise**2 + quotient(1.0, effect))
    factor = np.where(repeats > 2, LEAST_FACTOR, LEAST_FACTOR_OF_TWO)
    odd = abs(np.sqrt(level) - np.sqrt(around)) > DEVIATIONS * noise
    odd &= (level > factor * around) | (factor * level < around)
    odd &= (repeats > 1) | _beyond_all_others(daily, days)

    wider = _running_median(level, 2 * LONGEST_OUTAGE + 1)
    out = (level < OUTAGE * wider) & (np.sqrt(wider) - np.sqrt(level) > DEVIATIONS * noise)
    out &= (repeats > 1) & ~_lasting(out) & ~_lasting(out[::-1])[::-1]
    # Beside an outage, an ordinary day only looks like a spike.
    odd &= around >= OUTAGE * wider
    steady = (daily > 0).mean(axis=0) > STEADY
    return (odd | out) & telling & steady, np.where(out, wider, around) * effect


def _running_median(series: Floats, width: int) -> Floats:
    """Near an end, the window stops moving rather than reach outside."""
    if len(series) <= width:
        return np.tile(np.median(series, axis=0), (len(series), 1))
    inside = np.arange(len(series)).clip(width // 2, len(series) - 1 - width // 2)
    # End to end, since the filter is several times quicker on one dimension.
    medians: Floats = median_filter(series.T.ravel(), width).reshape(-1, len(series)).T[inside]
    return medians


def _weekday_effect(daily: Floats, days: Ints, level: Floats) -> Floats:
    """Of two sightings the more ordinary counts, and one alone shows nothing."""
    ratio, effect = quotient(daily, level, 1), np.ones(daily.shape)
    for weekday in range(7):
        seen = ratio[on := days % 7 == weekday]
        if len(seen) > 1:
            ordinary = np.ones((int(len(seen) == 2), daily.shape[1]))
            effect[on] = np.median(np.r_[seen, ordinary], axis=0)
    return effect


def _beyond_all_others(daily: Floats, days: Ints) -> Mask:
    ranked = np.sort(daily, axis=0)
    quiet = (daily < OUTAGE * ranked[1]) & ~is_weekend(days)[:, None]
    return np.asarray(quiet | (daily > LONE_SPIKE * ranked[-2]))


def _lasting(out: Mask) -> Mask:
    """Returns the run at the end, if it is long enough."""
    run = np.logical_and.accumulate(out[::-1])[::-1]
    return np.asarray(run & run[-LASTING_DAYS])
