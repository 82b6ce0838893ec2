"""Spikes and outages in a part of the traffic, replaced by what that part usually has."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Floats, Ints, Mask, quotient
from adalloc.forecast.history import WARNED_DAYS, History, warn_of_exclusion
from adalloc.forecast.odd_days import odd_days
from adalloc.forecast.segments import Segments

NOTABLE_CHANGE = 0.1
"""It is a share of a day's traffic. Some small segment has an odd day every day."""


def replace_outliers(
    history: History, counts: "csr_array[np.float64]", segmentings: Sequence[Segments]
) -> tuple["csr_array[np.float64]", list[str]]:
    """`counts` is units x rows. Returns them without outliers, and warnings of that."""
    whole = history.whole_days()
    days, into_days = np.unique(history.days)[whole], history.into_days[np.flatnonzero(whole)]
    if not history.has_weekdays or counts.shape[1] < 2 or not len(days):
        return counts, []
    seen = np.asarray(into_days @ counts.sum(axis=1))
    day_of = np.where(np.isin(history.days, days), np.searchsorted(days, history.days), -1)
    for segments in segmentings[:-1]:
        daily = segments.added_up(csr_array(into_days @ counts))
        odd, usual = odd_days(daily, days)
        if odd.any():
            wanted = np.where(odd, usual, daily)
            counts = _rescale(history, counts, day_of, segments.of_row, daily, wanted)

    # Traffic that only moved between segments was never missing, nor extra: so a day's total
    # may go toward what is usual, but no further and not the other way.
    usual, now = odd_days(seen[:, None], days)[1][:, 0], into_days @ counts.sum(axis=1)
    total = now.clip(np.minimum(seen, usual), np.maximum(seen, usual))
    counts = csr_array(counts.multiply(np.r_[quotient(total, now, 1), 1][day_of, None]))
    change = (quotient(total, seen, 1) - 1) * (days >= days[-WARNED_DAYS:][0])
    return counts, [
        *warn_of_exclusion(days[change < -NOTABLE_CHANGE], "a spike in part of the traffic on {}"),
        *warn_of_exclusion(
            days[change > NOTABLE_CHANGE], "an outage or dip in part of the traffic on {}"
        ),
    ]


def _rescale(
    history: History,
    counts: "csr_array[np.float64]",
    day_of: Ints,
    segment_of: Ints,
    daily: Floats,
    wanted: Floats,
) -> "csr_array[np.float64]":
    """A spike is scaled down. What an outage lacks is copied from the nearest days that have it."""
    entries = counts.tocoo()
    unit, row = entries.coords
    place = (day_of[unit], segment_of[row])

    def by_entry(by_day: Floats, otherwise: float) -> Floats:
        found: Floats = np.r_[by_day, np.full((1, by_day.shape[1]), otherwise)][place]
        return found

    kept = np.minimum(daily, wanted)
    amounts = entries.data * by_entry(quotient(kept, daily, 1), 1)
    found = csr_array((amounts, counts.indices, counts.indptr), shape=counts.shape)
    day, segment = np.nonzero(wanted > daily)
    if not len(day):
        return found
    donor = _nearest((wanted <= daily) & (kept > 0))[day, segment]
    share = quotient(wanted[day, segment] - daily[day, segment], kept[donor, segment])
    # Whole days have all their units, so an hour's place in its day is the same in both.
    first_unit = np.flatnonzero(day_of >= 0)[:: history.per_day]
    width = daily.shape[1]
    hours = np.arange(history.per_day)
    to, source = ((first_unit[d, None] + hours).ravel() for d in (day, donor))
    given = source * width + np.repeat(segment, len(hours))
    gives = np.zeros((len(daily) + 1, width), bool)
    gives[donor, segment] = True
    entry = np.flatnonzero(gives[place])
    unit, row, amounts = unit[entry], row[entry], amounts[entry]
    held = unit * np.int64(width) + segment_of[row]
    keys, key_of = np.unique(np.r_[given, held], return_inverse=True)
    copies = csr_array(
        (np.repeat(share, len(hours)), (to, key_of[: len(given)])), (counts.shape[0], len(keys))
    )
    by_key = csr_array((amounts, (key_of[len(given) :], row)), (len(keys), counts.shape[1]))
    return csr_array(found + copies @ by_key)


def _nearest(good: Mask) -> Ints:
    """Returns, for each of days x series, the last good day before it, or else the first."""
    last = np.maximum.accumulate(np.where(good, np.arange(len(good))[:, None], -1))
    return np.where(last < 0, good.argmax(axis=0), last)
