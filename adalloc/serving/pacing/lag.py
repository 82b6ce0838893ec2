"""How far each bid is behind its plan, and how much it could still make up."""

from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats, quotient
from adalloc.clock import DAY
from adalloc.serving.ledger import Ledger
from adalloc.serving.pacing.coupling import slow_down

FINISH = 0.9
"""In its last period a bid is to finish by this share of the traffic, as evenings can be thin."""
DAYS_POWER = 0.7
"""Days' errors partly last, so what a bid can make up grows faster than the root of its days."""
LEAST_DAY = 0.3
"""A day counts as at least this share of a usual one, or any lag would look huge beside it."""
PRECISION = 0.01
"""A coupled bid may lead by this share of its period's plan, which is half of what terms allow."""
COUPLED_STEPS = 8
"""A coupled bid's slack is at most so many such leads, since its partners wait for it."""
FIRST_WINS = 10
"""A bid is credited with so many wins at first, so that a few misses do not raise its offer."""


class Lag(NamedTuple):
    """The arrays are by bid, and count impressions."""

    behind: Floats
    """It is negative for a bid that is ahead, unless its lead does no harm."""
    slack: Floats
    """The bid can expect to make up about so many in the rest of its flight."""
    lead: Floats
    """A coupled bid may take so many before its constraints must be judged again."""


def measure_lag(ledger: Ledger, period: int, time: float) -> Lag:
    plan, coupled = ledger.plan, ledger.plan.is_coupled
    planned, before = plan.planned[:, period], plan.delivered[:, period]
    got, headroom = ledger.counts[:, period] - before, plan.headroom[:, period]
    begun = plan.progress.at(period, plan.start)
    gone = quotient(np.maximum(plan.progress.at(period, time) - begun, 0), 1 - begun, 1)
    finish = np.where((plan.last == period) | coupled, FINISH, 1)
    # A plan made late in the period must not ask for all that is left at once.
    done = np.minimum(gone / np.maximum(quotient(finish - begun, 1 - begun), 1 / 2), 1)
    got = got + ledger.excess * plan.has_paid_goal
    arrears = plan.due[:, period] - planned - (_count_to_goal(ledger) - got)
    arrears = np.minimum(arrears * plan.can_catch_up, plan.headroom[:, period:].sum(axis=1))
    behind, lead = arrears + planned * done - got, np.full(len(got), np.inf)
    slack = _estimate_slack(ledger, period, 1 - begun, done, behind)
    if coupled.any():
        step = PRECISION * planned + 1
        # What a bid can still get is judged by how it has fared in this period.
        coming = planned * (1 - gone) * np.minimum((got + step) / (planned * gone + step), 1)
        wanted = before + np.maximum(planned + np.minimum(arrears, headroom), 0)
        wanted = wanted * slow_down(plan, ledger.counts, period, wanted, coming) - before
        behind[coupled] = (np.minimum(wanted * done, wanted) - got)[coupled]
        lead[coupled] = np.round(np.minimum(np.minimum(behind, 0) + step, wanted - got))[coupled]
        slack[coupled] = np.minimum(slack, COUPLED_STEPS * step)[coupled]
    harmless = np.minimum(np.minimum(plan.stop, plan.paid_stop) - plan.due[:, -1], headroom).clip(0)
    behind = np.where(behind > 0, behind, np.minimum(behind + harmless, 0))
    for bid in plan.steady:
        # A lag that the rest of the flight could make up must not take a day below its band.
        below = _measure_lag_to_floor(ledger, bid, period, min(gone[bid] / FINISH, 1))
        behind[bid] += below * (slack[bid] + 1)
    return Lag(behind, slack + 1, lead)


def _count_to_goal(ledger: Ledger) -> Floats:
    counts: Floats = ledger.totals + ledger.excess * ledger.plan.has_paid_goal
    return counts


def _measure_lag_to_floor(ledger: Ledger, bid: int, period: int, done: float) -> float:
    """Gives how far a steady bid is below the least for its day, in steps of `PRECISION`."""
    plan, day = ledger.plan, ledger.plan.calendar.find_day(period)
    (pace, got), planned = ledger.find_pace(bid, period), plan.planned[bid, day].sum()
    before = plan.delivered[bid, day].sum()
    floor = min((1 - plan.steady[bid].headroom) * pace - before, planned)
    due = plan.planned[bid, day.start : period].sum() + plan.planned[bid, period] * done
    lag: float = before + floor * due / planned - got if floor > 0 else 0
    return max(lag, 0) / (PRECISION * pace + 1)


def _estimate_slack(
    ledger: Ledger, period: int, covered: Floats, done: Floats, behind: Floats
) -> Floats:
    """The plan has `covered` this share of the period's traffic, and `done` of that is due."""
    plan, edges = ledger.plan, np.array(ledger.plan.calendar.edges) / DAY
    days, end = covered * (edges[period + 1] - edges[period]), edges[plan.last + 1]
    opening, start = plan.delivered.sum(axis=1), np.maximum(edges[plan.first], plan.start / DAY)
    mean_day = quotient(plan.due[:, -1] - opening, end - start)
    a_day = np.maximum(quotient(plan.planned[:, period], days), LEAST_DAY * mean_day)
    slack = a_day * ((1 - done) * days + np.maximum(end - edges[period + 1], 0)) ** DAYS_POWER
    # It can make up only what its supply, pacing and daily caps leave beside the plan.
    spare = quotient(plan.spare, end - start)[:, None] * np.diff(edges[period:])
    later = np.minimum(plan.headroom[:, period:], spare)[:, 1:].sum(axis=1)
    today = spare[:, 0] * np.maximum(FINISH - 1 + (1 - done) * covered, 1e-9)
    slack = np.minimum(slack, (today + later) / 2)
    # One that has won little of what was due will make up little, so it must climb sooner.
    won = np.maximum(_count_to_goal(ledger) - opening, 0) + 2 * PRECISION * a_day + FIRST_WINS
    found: Floats = slack * won / (won + np.maximum(behind, 0))
    return found
