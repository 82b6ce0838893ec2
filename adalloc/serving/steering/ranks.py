"""What no price decides: sponsorships come first, late firm guarantees next, and house ads last."""

import numpy as np

from adalloc.arrays import Floats, Mask, quotient, summed
from adalloc.limits import MAX_NUMBER
from adalloc.serving.steering.course import Course

FIRM_LAG = 0.01
"""Of what is still to come. Until it is so far behind, a firm guarantee may wait for cheap traffic;
being a share of the rest, this shrinks to nothing as the flight ends."""
SCARCE = 0.005
"""Of all that is firmly owed. If the late ones lag by so much more though they come first, traffic
is short, and those on schedule stop waiting too. Sooner costs revenue where the forecast holds."""
FIRM_CPM = MAX_NUMBER / 2
"""Above any price, and below a sponsorship."""
WHOLE = 1 + 1e-9
"""Forgives rounding in shares that add up to 100%."""


class Ranks:
    """Its arrays are by line."""

    def __init__(self, course: Course) -> None:
        bids, self._bid = course.bids, course.line_bid
        self._share = np.array([bid.share_of_voice or 0 for bid in bids], float)[self._bid]
        self._is_house = np.array([bid.house for bid in bids], bool)[self._bid]
        self._is_sponsor = (self._share > 0) & ~self._is_house
        first = {bids[bid].id: line for line, bid in reversed(list(enumerate(self._bid.tolist())))}
        pairs = [
            (line, first[other])
            for line, steered in enumerate(course.steering.lines)
            for other in steered.shared_with or ()
            if other in first
        ]
        self._line, self._other = np.array(pairs, np.int64).reshape(-1, 2).T
        self._unshared: list[float | None] = [None] * len(self._bid)

    def ranked(self, cpm: Floats) -> Floats:
        return np.where(self._is_sponsor, MAX_NUMBER, np.where(self._is_house, 0, cpm))

    def rates(self, serving: Mask) -> list[float | None]:
        """Each line's chance of taking what reaches it; None where it takes all."""
        if not self._share.any():
            return self._unshared
        share, lines = self._share * serving, len(self._share)
        theirs = share[self._other]
        whole = np.maximum(share + summed(self._line, theirs, lines), 1)
        left = whole - summed(self._line, theirs * (self._other < self._line), lines)
        return [r if 0 < r * WHOLE < 1 else None for r in quotient(share, left).tolist()]


def firm_first(course: Course, cpm: Floats, totals: Floats, behind: Floats) -> Floats:
    """`cpm` is by line; `behind` is each bid's lag on its schedule, in impressions."""
    owed = course.firmly_owed - totals
    is_late = (owed > 0) & (behind > FIRM_LAG * owed)
    if not is_late.any():
        return cpm
    is_owed = owed > 0
    is_scarce = (behind - FIRM_LAG * owed)[is_late].sum() > SCARCE * owed[is_owed].sum()
    rank = np.where(is_late, 1, is_owed * is_scarce / 2)[course.line_bid]
    # Prices still order them among themselves.
    return np.where(rank > 0, rank * FIRM_CPM * (1 + cpm / (cpm + cpm.max() + 1)), cpm)
