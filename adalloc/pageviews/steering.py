"""Writes a replay's prices and schedules into a policy's steering section."""

from copy import copy

import numpy as np

from adalloc.arrays import Floats, quotient
from adalloc.compiled import Instance
from adalloc.pageviews.pricing import Prices
from adalloc.schema import Policy
from adalloc.serving.pacing.coupling import slow_down
from adalloc.serving.pacing.plan import DeliveryPlan

LEAD = 0.4
"""A schedule runs fast by this times the forecast's error, since a lag costs more than a lead."""
BONUS_LEAD = 0.03
"""A bonus's runs faster by this and the whole error, since one impression short loses it all."""
NEAR = 0.95
"""A descent that gives a bid this share of its plan differs from the engine only by noise."""
TRUSTED_WINS = 30
"""A bid's figures from so many of the sample's placements weigh as much as the engine's."""


def write_prices(
    policy: Policy, plan: DeliveryPlan, instance: Instance, prices: Prices, error: float
) -> None:
    """`plan` is the policy's as the engine made it."""
    assert policy.steering
    bids, (cpms, schedule, wins, _) = policy.steering.bids, prices
    planned, left = plan.planned.sum(axis=1), np.minimum(plan.stop, plan.paid_stop)
    left = np.maximum(left - plan.delivered.sum(axis=1), 0)
    # A bid that gets far less than the engine gave it has few wins for a good reason.
    wins = np.maximum(wins, planned * quotient(wins.sum(), schedule.sum()))
    trust = (wins / (wins + TRUSTED_WINS))[:, None]
    is_kept = plan.is_coupled | np.isfinite(plan.tolerance) | (plan.share_of_voice > 0)
    trust[is_kept] = 0
    schedule = trust * schedule + (1 - trust) * plan.planned
    has_bonus = np.array([bool(bid.bonuses) for bid in bids], bool)
    lead = (LEAD * error + has_bonus * (error + BONUS_LEAD)) * ~is_kept
    steady = list(plan.steady)  # The engine's days lie within their bands.
    reached = np.minimum(quotient(schedule.sum(axis=1), planned), 1)
    schedule[steady], lead[steady] = (plan.planned * reached[:, None])[steady], 0
    schedule = _run_ahead(schedule, lead, left, np.maximum(plan.most - plan.delivered, 0))
    if plan.is_coupled.any():
        schedule[plan.is_coupled] = _keep_constraints(plan, prices.schedule)[plan.is_coupled]
    for index, bid in enumerate(bids):
        bid.planned = schedule[index, bid.first :][: len(bid.planned)].round(3).tolist()
        if bid.spare is not None:
            bid.spare = float(round(max(bid.spare + planned[index] - schedule[index].sum(), 0)))
        if bid.page and bid.page.roadblock and bid.bonuses and bid.stop is not None:
            # Its last page must be allowed to pass the threshold.
            most = instance.cap.item(instance.index[bid.id])
            bid.stop = min(bid.stop + (instance.problem.options.placements_per_page or 10), most)
    # A bid that nothing limits offers all that it pays.
    is_free = np.isinf(left) & np.isinf(plan.most).any(axis=1) & ~is_kept
    is_free[plan.caps.bids] = False
    own = plan.line_bid
    blended = trust[own] * cpms[own] + (1 - trust[own]) * plan.cpms
    blended = np.maximum(blended, (plan.price * is_free)[own, None])
    for line, index, row in zip(policy.steering.lines, plan.owners, blended.round(6), strict=True):
        line.cpms = row[bids[index].first :][: len(line.cpms)].tolist()


def _keep_constraints(plan: DeliveryPlan, reached: Floats) -> Floats:
    """Cuts the engine's schedules to what pages allow, and their partners' to match."""
    within = copy(plan)
    shares = np.minimum(quotient(reached.sum(axis=1), NEAR * plan.planned.sum(axis=1)), 1)
    within.planned = plan.planned * np.where(shares < 1, NEAR * shares, 1)[:, None]
    period = max(plan.calendar.period(plan.start), 0)
    coming = within.planned[:, period]
    kept = slow_down(within, plan.delivered, period, coming, coming)
    return within.planned * kept[:, None]


def _run_ahead(schedule: Floats, lead: Floats, left: Floats, most: Floats) -> Floats:
    """Speeds each period up within its cap, and ends where the bid stops."""
    due = np.minimum(schedule * (1 + lead[:, None]), np.maximum(most, schedule)).cumsum(axis=1)
    faster: Floats = np.diff(np.minimum(due, left[:, None]), axis=1, prepend=0)
    return faster
