"""What each line offers: the plan's price, raised while its bid is behind, lowered while ahead."""

from typing import NamedTuple, Protocol

import numpy as np

from adalloc.arrays import Floats
from adalloc.schema import Policy
from adalloc.serving.calendar import Calendar
from adalloc.serving.steering.course import Course
from adalloc.serving.steering.ranks import firm_first
from adalloc.serving.steering.schedule import Schedule, Standing

GAIN = 2.5
"""With a day left, an offer's logarithm rises by this for each day's delivery that it is behind."""
PATIENCE = 0.7
"""The gain falls with the days left to this power, since later days share in making up a lag."""
PACED_GAIN = 2.5
"""Where the plan has a bid at its pace, no later day can make up what it misses."""
MAX_GAIN = 8.0
"""Beyond this, the chance in a few impressions moves the price more than the traffic does."""
TIED_GAIN = 30.0
"""Bids under a hard term must keep to their schedules within a per cent or two."""
URGENCY = 3.0
"""A bid that is behind by a third of what is left goes all the way to its highest offer."""
PANIC = 4.0
"""Times the plan's price. A bonus that is nearly won is worth hundreds, but need not offer that."""
LEAST_PRICE = 0.02
"""Of the period's top price. Where supply is free, an offer still needs something to multiply."""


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
        self._course, self._schedule = course, Schedule(policy, course, calendar)
        mixed = np.array([bid.tolerance is not None for bid in course.bids], bool)
        self._unbounded = (course.tied | mixed)[course.line_bid]
        self._has_bonus = np.array([bool(bid.bonuses) for bid in course.bids])[course.line_bid]
        # A paced bid buys cheap periods up to its pace. What it misses there costs what it pays in
        # its dearest period; or all that it is worth, if the plan does not fill it.
        buying = np.where(course.planned[course.line_bid] > 0, course.cpms, 0)
        filled = (course.delivered + course.planned).sum(axis=1) >= course.stop - 1
        dearest = np.maximum.accumulate(buying[:, ::-1], axis=1)[:, ::-1]
        self._dearest = np.where(filled[course.line_bid, None], dearest, np.inf)

    def offers(self, counts: Floats, totals: Floats, period: int, seconds: float) -> Offers:
        course = self._course
        standing = self._schedule.standing(counts, totals, period, seconds)
        cpm = self._cpms(standing, course.worth(totals)[course.line_bid], period)
        return Offers(
            firm_first(course, cpm, totals, standing.behind),
            np.minimum(course.room(counts, totals, period), standing.lead),
        )

    def _cpms(self, standing: Standing, worth: Floats, period: int) -> Floats:
        course, bid = self._course, self._course.line_bid

        def factor(gain: Floats | float) -> Floats:
            return np.asarray(np.exp(np.clip(gain * standing.lag, -20, 20))[bid])

        planned = course.cpms[:, period]
        top = float(planned.max(initial=0)) or np.inf
        # The plan may pay more than a bonus's mean, having weighed the deal as a whole.
        worth = np.where(self._has_bonus, np.maximum(worth, planned), worth)
        price = np.maximum(planned, LEAST_PRICE * np.minimum(worth, top))
        gain = np.minimum(GAIN / standing.days_left**PATIENCE, MAX_GAIN)
        patient = factor(np.where(course.tied, TIED_GAIN, gain))
        paced = np.minimum(price * factor(PACED_GAIN), self._dearest[:, period] * patient)
        cpm = np.maximum(price * patient, paced * (standing.at_pace & (standing.lag > 0))[bid])
        urgency = np.minimum(URGENCY * standing.peril, 1)[bid]
        cpm += urgency * np.maximum(np.minimum(worth, PANIC * price) - cpm, 0)
        bounded: Floats = np.where(self._unbounded, cpm, np.minimum(cpm, worth))
        return bounded
