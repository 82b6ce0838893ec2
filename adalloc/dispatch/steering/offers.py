"""What each line offers: the plan's price, raised while its bid is behind, lowered while ahead."""

from typing import NamedTuple, Protocol

import numpy as np

from adalloc.arrays import Floats, quotient
from adalloc.dispatch.calendar import Calendar
from adalloc.dispatch.steering import ties
from adalloc.dispatch.steering.course import Course
from adalloc.dispatch.steering.progress import Progress
from adalloc.dispatch.steering.ranks import firm_first
from adalloc.schema import Policy

DAY = 86_400
GAIN = 2.0
"""An offer's logarithm rises by this for each day's delivery that its bid is behind."""
LAST_DAY_GAIN = 6.0
URGENCY = 3.0
LAST_DAY_FINISH = 0.8
PACED_FINISH = 0.9
LEAST_DAY = 0.25
LEAST_PRICE = 0.02
TIED_GAIN = 30.0
TIED_LEAD = 0.01


class Offers(NamedTuple):
    cpm: Floats
    """By line."""
    room: Floats
    """By bid: the whole impressions that it may take before the offers are made again."""


class Offering(Protocol):
    def offers(self, counts: Floats, totals: Floats, period: int, seconds: float) -> Offers:
        """`counts` is bids x periods, and `totals` its sum by bid."""


class Helm:
    def __init__(self, policy: Policy, course: Course, calendar: Calendar) -> None:
        self._course, self._edges = course, np.array(calendar.edges)
        self._progress = Progress(policy, course, calendar)
        self._start = calendar.seconds(course.steering.start, "/steering/start")
        self._first = min(max(calendar.period(self._start), 0), course.periods - 1)
        self._begun = self._progress.at(self._first, self._start)
        self._due_by_end = (course.delivered + course.planned).cumsum(axis=1)
        self._tied = np.isin(np.arange(len(course.bids)), course.ties.bids)
        mixed = np.array([bid.tolerance is not None for bid in course.bids], bool)
        self._unbounded = (self._tied | mixed)[course.line_bid]
        self._even = np.array([bid.even_shares for bid in course.bids], bool)
        first = np.array([bid.first for bid in course.bids], np.int64)
        self._end = self._edges[course.last + 1]
        days = (self._end - np.maximum(self._edges[first], self._start)) / DAY
        self._daily = quotient(course.planned.sum(axis=1), days)

    def offers(self, counts: Floats, totals: Floats, period: int, seconds: float) -> Offers:
        course, tied = self._course, self._tied
        planned, before = course.planned[:, period], course.delivered[:, period]
        got = counts[:, period] - before
        begun = self._begun if period == self._first else np.zeros(len(got))
        now = np.maximum(self._progress.at(period, seconds), begun)
        days = (self._edges[period + 1] - self._edges[period]) / DAY
        days_left = np.maximum(self._end - seconds, 1) / DAY
        is_last = self._end - self._edges[period] <= max(days, 1.05) * DAY
        period_slack = course.most[:, period] - before - planned

        finish = np.where(tied | (period_slack < 0.02 * planned), PACED_FINISH, 1)
        finish = np.where(course.last == period, LAST_DAY_FINISH, finish)
        finish = np.maximum(finish, begun + (1 - begun) / 3)
        done = np.minimum(quotient(now - begun, finish - begun, 1), 1)

        # What earlier periods left undone is made up over this one.
        owing = (
            self._due_by_end[:, period] - before - planned - (totals - counts[:, period])
        ) * ~self._even
        wanted = np.minimum(planned + owing, planned + period_slack)
        coming = planned * quotient(1 - now, 1 - begun)
        pace = ties.pace(course, counts, period, before + np.maximum(wanted, 0), coming)
        wanted = np.where(tied, pace * (before + wanted) - before, wanted)
        behind = np.where(wanted > 0, wanted * done, wanted) - got

        a_day = np.maximum(quotient(planned, (1 - begun) * days), LEAST_DAY * self._daily) + 1
        slack = np.minimum(course.stop - self._due_by_end[:, -1], period_slack).clip(0)
        lag = np.where(behind > 0, behind, np.minimum(behind + slack, 0)) / a_day
        gain = np.where(tied, TIED_GAIN, np.where(is_last, LAST_DAY_GAIN, GAIN))
        urgency = np.clip(URGENCY * behind / (self._daily * days_left + 1), 0, 1)

        bid, worth = course.line_bid, course.worth(totals)
        price = np.maximum(
            course.cpms[:, period], LEAST_PRICE * np.minimum(worth, self._typical(period))[bid]
        )
        cpm = price * np.exp(np.clip(gain * lag, -20, 20))[bid]
        ceiling = worth[bid]
        cpm = np.minimum(
            cpm + urgency[bid] * np.maximum(np.minimum(ceiling, 4 * price) - cpm, 0),
            np.where(self._unbounded, np.inf, ceiling),
        )

        cpm = firm_first(course, cpm, totals, behind)

        lead = np.ceil(np.minimum(behind + TIED_LEAD * planned, wanted - got) - 0.5)
        room = course.room(counts, totals, period)
        return Offers(cpm, np.where(tied, np.minimum(room, lead), room))

    def _typical(self, period: int) -> float:
        return float(self._course.cpms[:, period].max(initial=0)) or np.inf
