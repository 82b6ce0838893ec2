"""An 80% band round one series' forecast, from how the same forecast did on its own past.

The error has two parts: each period's own noise, and a drift that grows with the lead. Back-tests
give their size and, where the history is long enough to tell them apart, their proportion.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Floats, Ints, summed
from adalloc.forecast.history import History
from adalloc.forecast.model import forecast

COVERAGE = 0.8
MAX_ORIGINS = 26
"""Each back-test costs a forecast, and more than this many no longer steady the band."""
WIDEST_SPACING = 13
"""Back-tests this many days apart together span about a year, and every weekday."""
LONGEST_LEAD = 56
"""A back-test looks this many days ahead. Beyond, the drift is taken to go on as it began."""
FEWEST_DAYS = 4
"""With fewer days there is next to nothing to test on."""
DRIFTS = (0.0, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
"""A week of lead may add these multiples of a period's noise to the variance."""
USUAL_DRIFT = 0.8
"""It serves a history too short to show its own. Less left real later weeks too narrow."""
DRIFT_DAYS = 56
"""It is the shortest history that shows its own drift."""
LASTING_NOISE = 0.5
"""It is the share of a day's variance that does not average out over a week."""
UNSEEN = 0.4
"""A short history has not shown all that happens: over the root of its days, this widens it."""
FLOOR = 0.5
"""Errors are relative to the forecast plus this share of its mean, as quiet periods vary more."""


class _Errors(NamedTuple):
    sizes: Floats
    leads: Floats
    """It holds the days from the end of the history to the middle of the period."""


@dataclass(frozen=True)
class Band:
    width: float
    drift: float

    @classmethod
    def of(cls, history: History, series: Floats, hours: int) -> "Band | None":
        """Fits periods of so many `hours` to a `series` by slot, unless that is too short."""
        days = len(np.unique(history.days))
        # A short history holds too few weeks, so their band is told from that of its days.
        tested = min(hours, 24) if days < DRIFT_DAYS and history.has_weekdays else hours
        sizes, leads = _errors(history, series, tested)
        if days < FEWEST_DAYS or not len(sizes):
            return None

        def fit(drift: float) -> "Band":
            return cls(float(np.quantile(sizes / _growth(leads, drift), COVERAGE)), drift)

        def loss(band: "Band") -> float:
            miss = sizes - band.width * _growth(leads, band.drift)
            return float(np.maximum(COVERAGE * miss, (COVERAGE - 1) * miss).sum())

        band = fit(USUAL_DRIFT) if days < DRIFT_DAYS else min(map(fit, DRIFTS), key=loss)
        kept = LASTING_NOISE + (1 - LASTING_NOISE) * tested / hours
        return cls(band.width * kept**0.5 * (1 + UNSEEN / days**0.5), band.drift / kept)

    def around(self, expected: Floats, leads: Floats) -> tuple[Floats, Floats]:
        floor, factor = _floor(expected), np.exp(self.width * _growth(leads, self.drift))
        return np.maximum((expected + floor) / factor - floor, 0), (
            expected + floor
        ) * factor - floor


def _growth(leads: Floats, drift: float) -> Floats:
    return np.sqrt(1 + drift * leads / 7)


def _floor(expected: Floats) -> float:
    return FLOOR * float(expected.mean()) + 1


def _errors(history: History, series: Floats, hours: int) -> _Errors:
    traffic, length = csr_array(series[:, None]), max(hours * history.per_day // 24, 1)
    sizes, leads = [np.zeros(0)], [np.zeros(0)]
    for origin in _origins(history):
        ahead = history.days - origin
        future = history.only((ahead >= 0) & (ahead < LONGEST_LEAD))
        mix, sources, _ = forecast(history.only(ahead < 0), traffic, [], future.units)
        period = (future.units - origin * history.per_day) // length
        whole = summed(period, future.seen) == length
        if whole.any():
            expected = summed(period, (mix @ sources).toarray()[:, 0])[whole]
            actual = summed(period, future.of_slots @ series)[whole]
            floor = _floor(expected)
            sizes.append(abs(np.log((actual + floor) / (expected + floor))))
            leads.append((np.flatnonzero(whole) + 0.5) * hours / 24)
    return _Errors(np.concatenate(sizes), np.concatenate(leads))


def _origins(history: History) -> Ints:
    """Returns the days that back-tests begin on, each after a week or half of the history."""
    days = np.unique(history.days)
    days = days[max(min(7, len(days) // 2), 1) :]
    spacing = min(max(len(days) // MAX_ORIGINS, 1), WIDEST_SPACING)
    if history.has_weekdays:
        return days[:: -(spacing - (spacing == 7))][:MAX_ORIGINS]
    return days[-7::-7][:MAX_ORIGINS]
