"""The pacer is a rule with no optimiser, whose bids offer more the further they are behind."""

import numpy as np

from adalloc.arrays import quotient
from adalloc.clock import DAY
from adalloc.compiled import Instance
from adalloc.compiled.face_value import worth_of
from adalloc.compiled.goals import bonus_goals, goals_of
from adalloc.serving.ledger import Ledger
from adalloc.serving.pacing.offers import Offers, sort_lines
from adalloc.serving.server import Server

OPENING = 0.6
"""A bid on schedule offers this share of its worth, since deals pay well above the market."""
GAIN = 2
"""An offer's logarithm rises by this for each day's even delivery that its bid is behind."""
HASTE = 1.1
"""The schedule runs this fast, to end before the flight does."""


def use_pacer(server: Server, instance: Instance) -> None:
    """The server then uses only its plan's lines and caps. It sees no ratios, shares or mixes."""
    assert server.ledger
    plan, cap, owed = server.ledger.plan, instance.cap, instance.owed
    own = [instance.index[bid] for bid in plan.index]
    threshold, is_cheap = bonus_goals(instance)[0], instance.price <= instance.market
    stop = np.where((threshold > 0) & is_cheap, np.ceil(threshold), cap)
    plan.stop[:] = np.maximum(stop, np.minimum(owed, cap))[own]
    server.ledger.pause_all_but(plan.index)
    goal = goals_of(instance, "chased")[own]
    has_goal, worth = np.isfinite(goal), 1000 * worth_of(instance, "chased")[own]
    goal[~has_goal] = 0
    edges = np.array([moment.timestamp() for moment in instance.problem.horizon.boundaries])
    start = edges[instance.first[own]]
    daily = quotient(goal * DAY, edges[instance.last[own] + 1] - start)

    def make_offers(ledger: Ledger, period: int, time: float) -> Offers:
        due = HASTE * np.minimum(daily * (time - start) / DAY, goal)
        lag = np.clip(quotient(due - ledger.totals, daily), -10, 10)
        share = np.where(has_goal, np.minimum(OPENING * np.exp(GAIN * lag), 1), 1)
        # Firm guarantees never wait, as if they were behind by all that they are owed.
        waterfall = sort_lines(ledger, period, (share * worth)[plan.line_bid], plan.owed)
        return Offers(waterfall, plan.market_cpm, {}, {})

    server.pacing = make_offers
