"""The forecast's error, measured on the history's own last days."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Codes, Floats, summed
from adalloc.forecast.history import History
from adalloc.forecast.model import forecast
from adalloc.forecast.slots import Slots
from adalloc.forecast.timeline import Timeline
from adalloc.schema.base import Output
from adalloc.schema.horizon import zone_named

BACKTEST_DAYS = 7
"""The back-test covers each weekday once."""
BACKTEST_CELLS = 200
"""The back-test scores a feature's commonest cells one by one, and the rest as one."""


class Backtest(Output):
    """How well the file's last days are forecast from those before them."""

    days: int
    """How many days were held back."""
    error: float
    """The absolute error of each feature value's daily impressions, as a share of the actual."""
    total_error: float
    """The same, of all impressions in a day."""


def commonest_by_slot(
    codes: Codes, slot: Codes, impressions: Floats, slots: int
) -> "csr_array[np.float64]":
    """Returns slots x one feature's commonest cells. The arguments are by entry."""
    by_cell = summed(codes, impressions)
    rank = np.minimum(np.argsort(np.argsort(-by_cell)), BACKTEST_CELLS)
    places = slot.astype(np.int64) * (BACKTEST_CELLS + 1) + rank[codes]
    dense = summed(places, impressions, slots * (BACKTEST_CELLS + 1))
    return csr_array(dense.reshape(-1, BACKTEST_CELLS + 1)[:, : len(by_cell)])


def backtest_of(
    slots: Slots | None, by_value: Sequence["csr_array[np.float64]"], by_slot: Floats
) -> Backtest | None:
    if slots is None or slots.grain not in ("hour", "day") or not by_slot.any():
        return None
    timeline = Timeline.of(slots, zone_named(slots.zone or "UTC"))
    return backtest(History.of(timeline, by_slot, has_weekdays=True), by_value, by_slot)


def backtest(
    history: History, by_value: Sequence["csr_array[np.float64]"], by_slot: Floats
) -> Backtest | None:
    """Forecasts the last days from the others. `by_value` is slots x cells, for each feature."""
    days = np.unique(history.days)
    held = min(BACKTEST_DAYS, len(days) // 2)
    if not held:
        return None
    past, future = (
        history.only(history.days < days[-held]),
        history.only(history.days >= days[-held]),
    )

    def error(traffic: "csr_array[np.float64]") -> float:
        actual = future.into_days @ future.of_slots @ traffic
        mix, sources, _ = forecast(past, traffic, [], future.units)
        expected = future.into_days.multiply(future.seen) @ mix @ sources
        return float(abs(expected - actual).sum() / actual.sum())

    if not np.asarray(future.of_slots @ by_slot).any():
        return None
    total_error = error(csr_array(by_slot[:, None]))
    errors = [error(traffic) for traffic in by_value if traffic.shape[1] > 1]
    return Backtest(
        days=held, error=float(np.mean(errors or [total_error])), total_error=total_error
    )
