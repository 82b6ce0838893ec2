"""The forecast's error, measured on the history's own last days."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Floats
from adalloc.forecast.history import History
from adalloc.forecast.usual_week import usual_week
from adalloc.schema.base import Output

BACKTEST_DAYS = 7
"""Each weekday once."""


class Backtest(Output):
    """How well the file's last days are forecast from those before them."""

    days: int
    """How many days were held back."""
    error: float
    """The absolute error of each feature value's daily impressions, as a share of the actual."""
    total_error: float
    """The same, of all impressions in a day."""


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
    day_of = np.unique(future.days, return_inverse=True)[1]
    into_days = csr_array((np.ones(len(day_of)), (day_of, np.arange(len(day_of)))))
    mix = csr_array(into_days @ (past.stand_ins()[future.cells] * future.seen[:, None]))

    def error(traffic: "csr_array[np.float64]") -> float:
        actual = into_days @ future.of_slots @ traffic
        forecast = mix @ usual_week(past, traffic, [])
        return float(abs(forecast - actual).sum() / actual.sum())

    if not np.asarray(future.of_slots @ by_slot).any():
        return None
    total_error = error(csr_array(by_slot[:, None]))
    errors = [error(traffic) for traffic in by_value if traffic.shape[1] > 1]
    return Backtest(
        days=held, error=float(np.mean(errors or [total_error])), total_error=total_error
    )
