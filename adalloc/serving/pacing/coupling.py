"""Ratios, shares and constraints couple bids. They are kept by slowing those that run ahead."""

import numpy as np

from adalloc.arrays import Floats, quotient, summed
from adalloc.serving.pacing.plan import DeliveryPlan

ROUNDS = 4
"""Slowing a bid can break another of its constraints. Longer chains settle with the next offers."""


def slow_down(
    plan: DeliveryPlan, counts: Floats, period: int, wanted: Floats, coming: Floats
) -> Floats:
    """Gives the share of the rest of its plan that each bid may still take.

    In this period each bid is to have `wanted` in all, and can count on `coming` more.
    """
    rules, share, got = plan.coupling, np.ones(len(counts)), counts[:, period]
    # One bid may stand in a constraint twice, as a period's share and in the total.
    pairs, pair = np.unique(rules.row * len(counts) + rules.bid, return_inverse=True)
    row, bid = np.divmod(pairs, len(counts))
    rest = plan.planned * (np.arange(counts.shape[1]) > period)
    rest[:, period] = wanted
    is_now = (rules.first <= period) & (period <= rules.last)
    raising = np.maximum(summed(pair, rules.coefficient * is_now), 0)
    for _ in range(ROUNDS):
        planned = rest * share[:, None]
        expected = counts + planned
        expected[:, period] = np.clip(planned[:, period], got, got + coming)
        # Where more of a bid would break a constraint, it is taken to get all that it wants.
        unsure = np.maximum(planned[:, period] - expected[:, period], 0)
        excess = summed(row, raising * unsure[bid], len(rules.most)) - rules.left(expected)
        excess = np.maximum(excess, 0)
        if not excess.any():
            break
        weight = np.maximum(summed(pair, rules.evaluate(planned)), 0)
        cut = quotient(excess, summed(row, weight, len(excess)))[row] * (weight > 0)
        worst = np.zeros(len(counts))
        np.maximum.at(worst, bid, np.minimum(cut, 1))
        share *= 1 - worst
    return share
