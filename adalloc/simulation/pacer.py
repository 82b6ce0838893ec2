"""The pacer: a rule with no optimiser, whose bids offer more the further they are behind."""

import numpy as np

from adalloc.arrays import Floats, quotient
from adalloc.compiled import Instance
from adalloc.compiled.face_value import auction_worth, bonus_goals
from adalloc.schema import Policy
from adalloc.serving.steering.course import Course
from adalloc.serving.steering.offers import Offers
from adalloc.serving.steering.schedule import DAY
from adalloc.serving.steering.steerer import Steerer

OPENING = 0.6
"""Of its worth, a bid on schedule offers this: deals pay well above the market."""
GAIN = 2
"""An offer's logarithm rises by this for each day's even delivery that its bid is behind."""
HASTE = 1.1
"""The schedule runs this fast, to end before the flight does."""


class Pacer(Steerer):
    """Of `policy` it uses only the lines and the caps. It cannot see ratios, shares or mixes."""

    def __init__(self, policy: Policy, book: Instance, weight: int) -> None:
        assert policy.steering is not None
        threshold = bonus_goals(book)[0]
        goal = np.where(book.owed > 0, book.owed, np.where(threshold > 0, threshold, book.cap))
        stop = np.where((threshold > 0) & (book.price <= book.market), np.ceil(threshold), book.cap)
        bids = [
            bid.model_copy(update={"stop": most if most < np.inf else None, "tolerance": None})
            for bid, most in zip(
                policy.steering.bids,
                np.maximum(stop, np.minimum(book.owed, book.cap)).tolist(),
                strict=True,
            )
        ]
        steering = policy.steering.model_copy(update={"bids": bids, "ties": []})
        super().__init__(policy.model_copy(update={"steering": steering}), seed=0, weight=weight)
        self._helm = _Pace(self._course, book, goal)


class _Pace:
    def __init__(self, course: Course, book: Instance, goal: Floats) -> None:
        self._course, self._worth = course, 1000 * auction_worth(book, chase_bonuses=True)
        edges = np.array([moment.timestamp() for moment in book.problem.horizon.boundaries])
        self._start, self._has_goal = edges[book.first], np.isfinite(goal)
        self._goal = np.where(self._has_goal, goal, 0)
        self._daily = quotient(self._goal * DAY, edges[book.last + 1] - self._start)

    def offers(self, counts: Floats, totals: Floats, period: int, seconds: float) -> Offers:
        due = np.minimum(HASTE * self._daily * (seconds - self._start) / DAY, HASTE * self._goal)
        lag = np.clip(quotient(due - totals, self._daily), -10, 10)
        share = np.where(self._has_goal, np.minimum(OPENING * np.exp(GAIN * lag), 1), 1)
        room = self._course.room(counts, totals, period)
        return Offers((share * self._worth)[self._course.line_bid], room)
