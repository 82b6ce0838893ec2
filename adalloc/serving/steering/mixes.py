"""Keeps representative mixes, against the traffic that really comes."""

import numpy as np

from adalloc.arrays import Floats, Ints, quotient, summed
from adalloc.schema import Policy
from adalloc.serving.conditions import Condition, any_holds
from adalloc.serving.steering.course import Course

FORECAST_WEIGHT = 200
"""Impressions that the forecast mix counts as, until more than that have been seen."""
REVERSION = 0.5
"""How far the traffic that is still to come is taken to return to the forecast mix."""
LEEWAY = 0.005
"""Of what a group is to get in all. It may be this far off, or no bid could ever begin."""
REMEMBERED = 2**15
"""Kinds of impression whose groups are remembered, so that memory stays bounded."""


class Mixes:
    """Its arrays are by group: the lines of the bids that want a mix."""

    def __init__(self, policy: Policy, course: Course, conditions: list[Condition]) -> None:
        tolerance = [course.bids[bid].tolerance for bid in course.line_bid]
        self.lines: Ints = np.flatnonzero([each is not None for each in tolerance])
        self._bid = course.line_bid[self.lines]
        self._tolerance = np.array([tolerance[line] for line in self.lines], float)
        self._forecast = np.array([course.steering.lines[line].share for line in self.lines])
        self._planned = course.planned.sum(axis=1)[self._bid]
        self._conditions = [(*conditions[line], group) for group, line in enumerate(self.lines)]
        self._names = [
            policy.lines[line].model_dump_json(include={"bid", "targeting"}) for line in self.lines
        ]
        self._groups_of: dict[int, list[int]] = {}
        self._sighted: list[int] = []
        self.matched, self.got = np.zeros((2, len(self.lines)))

    def resume(self, earlier: "Mixes") -> None:
        known = {name: group for group, name in enumerate(earlier._names)}
        for group, name in enumerate(self._names):
            if name in known:
                self.matched[group] = earlier.matched[known[name]]
                self.got[group] = earlier.got[known[name]]

    def see(self, passed: int) -> None:
        if (groups := self._groups_of.get(passed)) is None:
            groups = [
                group
                for mask, want, vetoes, group in self._conditions
                if passed & mask == want and not (vetoes and any_holds(vetoes, passed))
            ]
            if len(self._groups_of) < REMEMBERED:
                self._groups_of[passed] = groups
        self._sighted += groups

    def room(self, flying: Floats) -> Floats:
        """What each group may take before the next look. `flying` is by bid."""
        sighted = np.bincount(np.array(self._sighted, np.int64), minlength=len(self.lines))
        self.matched += sighted * (flying[self._bid] > 0)
        self._sighted.clear()
        matched = self.matched + FORECAST_WEIGHT * self._forecast
        share = quotient(matched, self._of_bid(matched))
        total = self._of_bid(self.got)
        to_come = np.maximum(1 - quotient(total, self._planned, 1), 0)
        share += REVERSION * to_come * (self._forecast - share)
        leeway = np.maximum(LEEWAY * share * np.maximum(self._planned, total), 1)
        room = (1 + self._tolerance) * share * total + leeway - self.got
        # The scarcest group sets the most that the bid can have in all.
        carried = np.full(len(flying), np.inf)
        floor = (1 - self._tolerance) * share
        np.minimum.at(carried, self._bid, quotient(self.got + leeway, floor, np.inf))
        spare = np.where(share > 0, np.maximum(carried[self._bid] - total, 0), 0) * share
        owed = share * total - self.got
        allowed: Floats = np.minimum(room, np.maximum(spare, owed + (owed > 0)))
        return allowed

    def _of_bid(self, by_group: Floats) -> Floats:
        return summed(self._bid, by_group)[self._bid]
