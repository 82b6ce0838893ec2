"""Where each bid stands against what the plan gives it in this period."""

from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats, Mask, quotient
from adalloc.schema import Policy
from adalloc.serving.calendar import Calendar
from adalloc.serving.steering import ties
from adalloc.serving.steering.course import Course
from adalloc.serving.steering.progress import Progress

DAY = 86_400
BONUS_FINISH = 0.8
"""In its last period a bonus is to be won by this share of the traffic: evenings can be thin."""
LAST_FINISH = 0.95
"""Other bids lose only what they miss, while haste makes them buy dearer impressions."""
PACED_FINISH = 0.98
"""In an earlier period, where a pace would keep a bid from making up a shortfall later."""
TIED_FINISH = 0.9
"""A tied bid needs time at the end to make up for the others."""
AT_PACE = 0.02
"""A bid planned within this share of its pace is held by it."""
LEAST_DAY = 0.25
"""Of its mean day. Beside a day for which little is planned, any lag would look huge."""
TIED_LEAD = 0.01
"""Of its period's plan: how far a tied bid may run ahead, which is half of what ties allow."""


class Standing(NamedTuple):
    """By bid."""

    behind: Floats
    """Impressions; negative where it is ahead."""
    lag: Floats
    """The same in days' deliveries, less any lead that does no harm."""
    days_left: Floats
    peril: Floats
    """The share of its remaining flight that it is behind by."""
    at_pace: Mask
    lead: Floats
    """The impressions that its ties let it take now; infinite if it has none."""


class Schedule:
    def __init__(self, policy: Policy, course: Course, calendar: Calendar) -> None:
        self._course, self._edges = course, np.array(calendar.edges)
        self._progress = Progress(policy, course, calendar)
        start = calendar.seconds(course.steering.start, "/steering/start")
        self._first = min(max(calendar.period(start), 0), course.periods - 1)
        self._begun = self._progress.at(self._first, start)
        self._due_by_end = (course.delivered + course.planned).cumsum(axis=1)
        self._can_make_up = np.array([not bid.even_shares for bid in course.bids], bool)
        self._finish = np.where([bool(b.bonuses) for b in course.bids], BONUS_FINISH, LAST_FINISH)
        first = np.array([bid.first for bid in course.bids], np.int64)
        self._end = self._edges[course.last + 1]
        days = (self._end - np.maximum(self._edges[first], start)) / DAY
        self._daily = quotient(course.planned.sum(axis=1), days)

    def standing(self, counts: Floats, totals: Floats, period: int, seconds: float) -> Standing:
        course, tied = self._course, self._course.tied
        planned, before = course.planned[:, period], course.delivered[:, period]
        got, slack = counts[:, period] - before, course.most[:, period] - before - planned
        at_pace = slack < AT_PACE * planned
        begun = self._begun if period == self._first else np.zeros(len(got))
        gone = quotient(np.maximum(self._progress.at(period, seconds) - begun, 0), 1 - begun, 1)
        finish = np.where(course.last == period, self._finish, np.where(at_pace, PACED_FINISH, 1))
        finish = np.where(tied, np.minimum(finish, TIED_FINISH), finish)
        # A plan made late in the period must not ask for all that is left at once.
        done = np.minimum(gone / np.maximum(quotient(finish - begun, 1 - begun), 1 / 2), 1)

        owing = self._due_by_end[:, period] - before - planned - (totals - counts[:, period])
        wanted = planned + np.minimum(owing * self._can_make_up, slack)
        if tied.any():
            # What a bid can still get is judged by how it has fared in this period.
            prior = TIED_LEAD * planned + 1
            fared = np.minimum((got + prior) / (planned * gone + prior), 1)
            coming = planned * (1 - gone) * fared
            pace = ties.pace(course, counts, period, before + np.maximum(wanted, 0), coming)
            wanted = np.where(tied, pace * (before + wanted) - before, wanted)
        behind = np.where(wanted > 0, wanted * done, wanted) - got

        days = (self._edges[period + 1] - self._edges[period]) / DAY
        a_day = np.maximum(quotient(planned, (1 - begun) * days), LEAST_DAY * self._daily) + 1
        harmless = np.minimum(course.stop - self._due_by_end[:, -1], slack).clip(0)
        days_left = np.maximum(self._end - seconds, 1) / DAY
        step = TIED_LEAD * planned + 1
        lead = np.ceil(np.minimum(np.minimum(behind, 0) + step, wanted - got) - 0.5)
        return Standing(
            behind=behind,
            lag=np.where(behind > 0, behind, np.minimum(behind + harmless, 0)) / a_day,
            days_left=days_left,
            peril=np.maximum(behind, 0) / (self._daily * days_left + 1),
            at_pace=at_pace,
            lead=np.where(tied, lead, np.inf),
        )
