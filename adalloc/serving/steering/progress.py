"""How much of a period's traffic has come, for each bid: by the usual day, and by its own hours."""

import numpy as np

from adalloc.arrays import Floats, quotient
from adalloc.schema import Policy
from adalloc.serving.calendar import Calendar
from adalloc.serving.steering.course import Course
from adalloc.targeting import Node, fold, tests_in
from adalloc.targeting.partial import can_be

HOUR, WEEK_HOURS = 3600, 7 * 24


class Progress:
    def __init__(self, policy: Policy, course: Course, calendar: Calendar) -> None:
        self._calendar = calendar
        shape = course.steering.day_shape
        self._week = np.tile(shape if shape and len(shape) == 24 else np.ones(24), 7) + 1e-9
        hours = np.zeros((len(course.bids), WEEK_HOURS), bool)
        for bid, line in zip(course.line_bid.tolist(), policy.lines, strict=True):
            hours[bid] |= self._open_hours(line.targeting)
        self._kinds, self._kind_of = np.unique(hours, axis=0, return_inverse=True)
        self._period = -1

    def at(self, period: int, seconds: float) -> Floats:
        """By bid, from 0 to 1."""
        start, end = self._calendar.edges[period : period + 2]
        if period != self._period:
            hours = [self._calendar.hour_of_week(hour) for hour in np.arange(start, end, HOUR)]
            weight = self._kinds[:, hours] * self._week[hours]
            self._period, self._share = period, quotient(weight, weight.sum(axis=1)[:, None])
        gone = np.clip((seconds - start) / HOUR - np.arange(self._share.shape[1]), 0, 1)
        progress: Floats = (self._share @ gone)[self._kind_of.ravel()]
        return progress

    def _open_hours(self, targeting: Node | None) -> list[bool] | bool:
        derived = self._calendar.derived
        if not derived or not any(fold(test["feature"]) in derived for test in tests_in(targeting)):
            return True
        week = map(self._calendar.features, range(WEEK_HOURS))
        return [can_be(True, targeting, clock) for clock in week]
