"""How much of a period's traffic has come, for each bid: by the usual day, and by its own hours."""

import numpy as np

from adalloc.arrays import Floats, Ints, quotient
from adalloc.clock import DAY_HOURS, HOUR, WEEK_HOURS
from adalloc.schema import Policy
from adalloc.serving.calendar import Calendar
from adalloc.targeting import Node, fold, tests_in
from adalloc.targeting.partial import can_be


class Progress:
    def __init__(self, policy: Policy, line_bid: Ints, calendar: Calendar) -> None:
        assert policy.steering
        self._calendar, shape = calendar, policy.steering.day_shape
        day = shape if shape and len(shape) == DAY_HOURS else np.ones(DAY_HOURS)
        self._week = np.resize(day, WEEK_HOURS) + 1e-9
        hours = np.zeros((len(policy.steering.bids), WEEK_HOURS), bool)
        for bid, line in zip(line_bid.tolist(), policy.lines, strict=True):
            hours[bid] |= self._find_open_hours(line.targeting)
        self._dayparts, self._daypart_of = np.unique(hours, axis=0, return_inverse=True)
        self._shares: dict[int, Floats] = {}

    def at(self, period: int, time: float) -> Floats:
        """Gives each bid's share, from 0 to 1."""
        start, end = self._calendar.edges[period : period + 2]
        if (share := self._shares.get(period)) is None:
            hours = [self._calendar.hour_of_week(hour) for hour in np.arange(start, end, HOUR)]
            weight = self._dayparts[:, hours] * self._week[hours]
            share = self._shares[period] = quotient(weight, weight.sum(axis=1)[:, None])
        gone = np.clip((time - start) / HOUR - np.arange(share.shape[1]), 0, 1)
        progress: Floats = (share @ gone)[self._daypart_of.ravel()]
        return progress

    def _find_open_hours(self, targeting: Node | None) -> list[bool] | bool:
        derived = self._calendar.derived
        if not derived or not any(fold(test["feature"]) in derived for test in tests_in(targeting)):
            return True
        week = map(self._calendar.features, range(WEEK_HOURS))
        return [can_be(True, targeting, clock) for clock in week]
