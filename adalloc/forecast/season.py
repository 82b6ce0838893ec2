"""Last year's shape: how traffic went on from this point a year ago."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from adalloc.arrays import Floats, Ints, quotient
from adalloc.forecast.level import level_of, noise_of

YEAR = 364
"""It is whole weeks of days, so that weekdays and the holidays tied to them line up."""
PASSING = 0.8
"""This much recurs of a change that has since been undone: mostly, that was the season."""
LASTING = 0.4
"""This much recurs of a change that has stayed, which may be a launch, a loss or growth."""
LARGEST_FACTOR = 4
"""More than this is a segment being born or closed, which does not happen twice."""
NEAR_DAYS = 7
"""A day that the history lacks is told from its neighbours, if it has one this near."""


def has_last_year(days: Ints) -> bool:
    return bool(((days <= days[-1] - YEAR) & (days > days[-1] - YEAR - NEAR_DAYS)).any())


def a_year_before(ahead: Ints, last: int) -> Ints:
    """Returns the same days in the year that ends on `last`."""
    return np.asarray(last - (last - ahead) % YEAR)


@dataclass(frozen=True)
class LastYear:
    """Days x series of traffic, and of what the usual week would give."""

    days: Ints
    actual: Floats
    usual: Floats
    is_daily: bool

    def factors(self, width: int) -> Floats:
        """Divides the level then, smoothed over `width` days, by the level a year ago."""
        # Less than a week would set the level by the chance of a day or two.
        then = self.days <= max(self.days[-1] - YEAR, self.days[0] + 6)
        start = level_of(self.actual[then], self.usual[then], self.is_daily)
        now = level_of(self.actual, self.usual, self.is_daily)
        # A weekday with no traffic keeps the level of the day before.
        latest = np.where(self.usual > 0, np.arange(len(self.days))[:, None], 0)
        level = np.take_along_axis(
            quotient(self.actual, self.usual, start), np.maximum.accumulate(latest), axis=0
        )
        level = median_filter(level, (width, 1), mode="nearest")
        change, kept = (_log_ratio(later, start) for later in (level, now))
        lasting = change.clip(np.minimum(kept, 0), np.maximum(kept, 0))
        noise = quotient(noise_of(self.actual, self.usual), now, 1)
        real = quotient(change**2, change**2 + noise**2)
        return np.asarray(np.exp(real * (PASSING * (change - lasting) + LASTING * lasting)))


def on_days(factors: Floats, days: Ints, ahead: Ints) -> Floats:
    """Returns the factors for days `ahead`: 1 where last year's history has a hole."""
    wanted = a_year_before(ahead, days[-1])
    after = np.searchsorted(days, wanted)
    before = np.maximum(after - 1, 0)
    nearest = np.where(days[after] - wanted <= abs(wanted - days[before]), after, before)
    is_near = abs(days[nearest] - wanted) <= NEAR_DAYS
    return np.asarray(np.where(is_near[:, None], factors[nearest], 1))


def _log_ratio(top: Floats, bottom: Floats) -> Floats:
    return np.asarray(np.log(quotient(top, bottom, 1).clip(1 / LARGEST_FACTOR, LARGEST_FACTOR)))
