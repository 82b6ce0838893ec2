"""The horizon in local days, and how much of each a targeting's hours and weekdays leave open."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, quotient, summed
from adalloc.clock import STEP_HOURS, WEEK_HOURS
from adalloc.schema import Horizon
from adalloc.schema.horizon import WEEKDAYS
from adalloc.targeting import Node, fold, tests_in
from adalloc.targeting.partial import can_be


class Days:
    """A day here is a local day, or in a plan by the week, a week: nothing finer is planned.

    `clock` names those of `hour` and `weekday` that follow from the time.
    """

    def __init__(self, horizon: Horizon, clock: Collection[str]) -> None:
        self._horizon, self._clock = horizon, clock
        self._known: dict[bytes, Floats] = {}

    @cached_property
    def of(self) -> Ints:
        """Returns each period's day."""
        if self._horizon.step != "hour":
            return np.arange(self._horizon.periods)
        return np.concatenate([[0], (np.diff(self._first_hour // 24) != 0).cumsum()])

    @cached_property
    def first(self) -> Ints:
        """Returns each day's first period."""
        return np.flatnonzero(np.diff(self.of, prepend=-1))

    def added_up(self, by_period: Floats) -> Floats:
        return np.add.reduceat(by_period, self.first, axis=-1)

    def before(self, by_period: Floats) -> Floats:
        """Returns, for each period, the sum over the earlier ones of its day."""
        if self._horizon.step != "hour":
            return np.zeros_like(by_period)
        earlier = by_period.cumsum(axis=-1) - by_period
        within: Floats = earlier - earlier[..., self.first[self.of]]
        return within

    def open_time(self, targeting: Node | None) -> Floats:
        """Returns each period's length in local days. A day with any targeted hour counts whole."""
        hours = self._open_hours(targeting)
        if (key := hours.tobytes()) not in self._known:
            self._known[key] = self._time_in(hours)
        return self._known[key]

    def _time_in(self, hours: Mask) -> Floats:
        horizon, a_day = self._horizon, hours.reshape(7, 24).sum(axis=1)
        if horizon.step == "week" or (horizon.step == "day" and a_day.all()):
            return np.full(
                horizon.periods, (a_day > 0).sum() * STEP_HOURS[horizon.step] / WEEK_HOURS
            )
        whole = a_day[self._first_hour // 24]
        if horizon.step == "day":
            return np.where(whole > 0, 1.0, 0.0)
        # Where clocks change, a day that the horizon holds whole is still one day.
        is_open = hours[self._first_hour]
        is_inner = (self.of > 0) | (self._first_hour[0] % 24 == 0)
        is_inner &= (self.of < self.of[-1]) | (self._first_hour[-1] % 24 == 23)
        return quotient(is_open, np.where(is_inner, summed(self.of, is_open)[self.of], whole))

    @cached_property
    def _first_hour(self) -> Ints:
        """Returns, by period, the hour of the week at which it starts."""
        starts = [moment.astimezone(self._horizon.zone) for moment in self._horizon.boundaries]
        return np.array([24 * start.weekday() + start.hour for start in starts[:-1]], np.int64)

    def _open_hours(self, targeting: Node | None) -> Mask:
        if not any(fold(test["feature"]) in self._clock for test in tests_in(targeting)):
            return np.ones(7 * 24, bool)
        week = ({"weekday": day, "hour": str(hour)} for day in WEEKDAYS for hour in range(24))
        known = ({name: time[name] for name in self._clock} for time in week)
        return np.array([can_be(True, targeting, each) for each in known], bool)
