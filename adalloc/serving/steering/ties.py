"""Keeps ratios, shares and constraints, by slowing the bids that would break them."""

import numpy as np

from adalloc.arrays import Floats, quotient, summed
from adalloc.serving.steering.course import Course

ROUNDS = 4
"""Slowing a bid can break another of its ties; chains longer than this settle at the next look."""


def pace(course: Course, counts: Floats, period: int, wanted: Floats, coming: Floats) -> Floats:
    """By bid: the share of the rest of its plan that it may still take.

    In this period each bid is to have `wanted` in all, and can count on `coming` more.
    """
    ties, share = course.ties, np.ones(len(counts))
    bids = ties.bids
    if not len(bids):
        return share
    # One bid may stand in a tie twice, as a period's share and in the total.
    pairs, pair = np.unique(ties.row * len(counts) + ties.bid, return_inverse=True)
    row, bid = np.divmod(pairs, len(counts))
    rest = course.planned[bids] * (np.arange(course.periods) > period)
    rest[:, period] = wanted[bids]
    got, place = counts[bids, period], np.searchsorted(bids, bid)
    is_now = (ties.first <= period) & (period <= ties.last)
    raising = np.maximum(summed(pair, ties.coefficient * is_now), 0)
    for _ in range(ROUNDS):
        planned = rest * share[bids, None]
        expected = counts[bids] + planned
        expected[:, period] = np.clip(planned[:, period], got, got + coming[bids])
        # Where more of a bid would break a tie, it is taken to get all that it wants.
        unsure = np.maximum(planned[:, period] - expected[:, period], 0)
        excess = summed(row, raising * unsure[place], len(ties.most)) - ties.left(expected)
        excess = np.maximum(excess, 0)
        if not excess.any():
            break
        weight = np.maximum(summed(pair, ties.addends(planned)), 0)
        cut = quotient(excess, summed(row, weight, len(excess)))[row] * (weight > 0)
        worst = np.zeros(len(counts))
        np.maximum.at(worst, bid, np.minimum(cut, 1))
        share *= 1 - worst
    return share
