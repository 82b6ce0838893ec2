"""Rules with no optimiser. The pacer's bids offer more the further they are behind."""

import numpy as np

from adalloc.arrays import Floats, quotient
from adalloc.clock import DAY
from adalloc.compiled import Instance
from adalloc.compiled.face_value import worth_of
from adalloc.compiled.goals import bonus_goals, goals_of, thresholds
from adalloc.serving.ledger import Ledger
from adalloc.serving.pacing.offers import Offers, sort_lines
from adalloc.serving.server import Server

OPENING = 0.6
"""A bid on schedule offers this share of its worth, since deals pay well above the market."""
GAIN = 2
"""An offer's logarithm rises by this for each day's even delivery that its bid is behind."""
HASTE = 1.1
"""The schedule runs this fast, to end before the flight does."""


def use_pacer(server: Server, instance: Instance, *, saves_bonuses: bool = False) -> None:
    """The server then uses only its plan's lines and caps. It sees no ratios, shares or mixes.

    With `saves_bonuses`, a late bid may offer its whole bonus over the impressions still needed.
    """
    own = _drop_plan(server, instance)
    goal = goals_of(instance, "chased")[own]
    has_goal, worth = np.isfinite(goal), 1000 * worth_of(instance, "chased")[own]
    goal[~has_goal] = 0
    edges = np.array([moment.timestamp() for moment in instance.problem.horizon.boundaries])
    start = edges[instance.first[own]]
    daily = quotient(goal * DAY, edges[instance.last[own] + 1] - start)
    needed, payment = (each[own] * saves_bonuses for each in bonus_goals(instance))

    def make_offers(ledger: Ledger, period: int, time: float) -> Offers:
        due = HASTE * np.minimum(daily * (time - start) / DAY, goal)
        got = ledger.totals + ledger.excess * ledger.plan.has_paid_goal
        lag = np.clip(quotient(due - got, daily), -10, 10)
        most = np.maximum(worth, quotient(1000 * payment, needed - ledger.totals))
        offers = np.minimum(OPENING * np.exp(GAIN * lag) * worth, most)
        return _offer(ledger, period, np.where(has_goal, offers, worth))

    server.pacing = make_offers


def use_highest_price(server: Server, instance: Instance, *, chases_bonuses: bool) -> None:
    """Each bid then offers all that it is worth. A penalty adds to that while it is owed."""
    own = _drop_plan(server, instance)
    worth = worth_of(instance, "chased" if chases_bonuses else "none")[own]
    owed, penalty = instance.owed[own], instance.penalty * (instance.owed > instance.counted_past)
    server.pacing = lambda ledger, period, _: _offer(
        ledger, period, 1000 * (worth - penalty[own] * (ledger.totals >= owed))
    )


def list_ways(instance: Instance) -> set[bool]:
    """Chasing bonuses can cost a baseline more than it wins, so it gets the better of both ways."""
    return {False, any(thresholds(instance))}


def _drop_plan(server: Server, instance: Instance) -> list[int]:
    """Makes each bid stop by its own terms. It gives the places of the server's bids."""
    assert server.ledger
    plan, cap, owed = server.ledger.plan, instance.cap, instance.owed
    own = [instance.index[bid] for bid in plan.index]
    threshold, is_cheap = bonus_goals(instance)[0], instance.price <= instance.market
    stop = np.where((threshold > 0) & is_cheap, np.ceil(threshold), cap)
    stop = np.maximum(stop, np.minimum(owed, cap))[own]
    plan.stop[:] = np.where(plan.has_paid_goal, plan.stop, stop)
    plan.paid_stop[:] = np.where(plan.has_paid_goal, stop, plan.paid_stop)
    server.ledger.pause_all_but(plan.index)
    return own


def _offer(ledger: Ledger, period: int, cpms: Floats) -> Offers:
    # Firm guarantees never wait, as if they were behind by all that they are owed.
    plan = ledger.plan
    return Offers(
        sort_lines(ledger, period, cpms[plan.line_bid], plan.owed), plan.market_cpm, {}, {}
    )
