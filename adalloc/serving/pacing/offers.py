"""One rule sets every offer: the plan's price x exp(GAIN x lag / slack), up to the bid's worth.

The slack shrinks to nothing as a flight ends, so a bid that stays behind reaches its full worth.
"""

from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats, quotient, summed
from adalloc.serving.decision import PRIORITY_FLOOR, Tier
from adalloc.serving.ledger import Ledger
from adalloc.serving.pacing import mixes, tiers
from adalloc.serving.pacing.lag import Lag, measure_lag
from adalloc.serving.pacing.plan import DeliveryPlan
from adalloc.serving.waterfalls import Waterfall

GAIN = 2.5
"""An offer's logarithm rises by this for a lag as large as the slack."""
LEAST_PRICE = 0.02
"""Where supply is free, offers start from this share of a bid's worth, or of the top price."""


class Offers(NamedTuple):
    """Offers are one waterfall for all channels, in order of tier and then of offer."""

    waterfall: Waterfall
    market_cpm: float
    bid_limits: dict[int, float]
    """A coupled bid's count in the period may reach this while the offers stand."""
    line_limits: dict[int, float]
    """The same holds for the wins of each group of a representative mix."""

    def is_held_back(self, ledger: Ledger, line: int, period: int) -> bool:
        bid = ledger.plan.owners[line]
        if bid in self.bid_limits and ledger.counts[bid, period] + 1 > self.bid_limits[bid]:
            return True
        return line in self.line_limits and ledger.line_wins[line] + 1 > self.line_limits[line]


def make_offers(ledger: Ledger, period: int, time: float) -> Offers:
    plan, lag = ledger.plan, measure_lag(ledger, period, time)
    groups, coupled = np.array(list(plan.mix_lines.values()), np.int64), plan.coupling.bids
    limits = ledger.line_wins[groups] + mixes.compute_room(ledger, groups) if len(groups) else ()
    return Offers(
        sort_lines(ledger, period, _apply_rule(ledger, period, lag), lag.behind),
        plan.market_cpm,
        dict(zip(coupled.tolist(), (ledger.counts[:, period] + lag.lead)[coupled], strict=True)),
        dict(zip(groups.tolist(), limits, strict=True)),
    )


def sort_lines(ledger: Ledger, period: int, cpms: Floats, behind: Floats) -> Waterfall:
    """Orders the lines that are in flight. `cpms` is by line, and `behind` by bid."""
    plan, bid = ledger.plan, ledger.plan.line_bid
    is_late, is_urgent = tiers.find_urgent(ledger, behind)
    tier = np.where((plan.tiers == Tier.firm) & ~is_urgent[bid], Tier.price, plan.tiers)
    # Shares of voice are drawn in the order of their lines.
    competes = plan.share_of_voice[bid] == 0
    cpms = np.where(competes, cpms, plan.price[bid] * (tier == Tier.sponsorship))
    order = np.lexsort((-cpms * competes, ~is_late[bid], tier))
    order = order[((plan.most[:, period] > 0) & ~ledger.mark_full(period))[bid[order]]]
    rates = tiers.compute_rates(ledger, period)[order] if plan.share_of_voice.any() else order[:0]
    return Waterfall(
        order.tolist(),
        tier[order].astype(np.uint8).tobytes(),
        cpms[order].tolist(),
        rates.tolist() or None,
    )


def carry_multipliers(ledger: Ledger, later: DeliveryPlan) -> Floats:
    """Gives each bid of a later plan the multiplier with which its offer does not fall back.

    A new plan starts level with the counts. If its prices are as wrong as the last one's, a bid
    would otherwise begin every plan too low to win.
    """
    plan, calendar = ledger.plan, ledger.plan.calendar
    time = max(later.start - 1, plan.start)
    period, next_period = calendar.period(time), calendar.period(later.start)
    if plan.start > later.start or next_period >= calendar.periods:
        return np.ones(len(later.index))
    offer = _average(plan, _apply_rule(ledger, period, measure_lag(ledger, period, time)))
    offer = np.minimum(offer, plan.compute_worth(ledger.totals))
    price, expected = (
        _average(plan, _find_prices(ledger, each)[0]) for each in (period, next_period)
    )
    known = np.array([plan.index.get(bid, -1) for bid in later.index], np.int64)
    raised, expected = (np.append(each, 0)[known] for each in (quotient(offer, price), expected))
    # A new price that is higher than the old plan expected answers so much of the lag already.
    new = _average(later, _find_prices(Ledger(later), later.calendar.period(later.start))[0])
    multipliers: Floats = np.maximum(raised * np.minimum(quotient(expected, new), 1), 1)
    return multipliers


def _apply_rule(ledger: Ledger, period: int, lag: Lag) -> Floats:
    price, most = _find_prices(ledger, period)
    multiplier = ledger.plan.multiplier * np.exp(np.clip(GAIN * lag.behind / lag.slack, -10, 10))
    offers: Floats = np.minimum(price * multiplier[ledger.plan.line_bid], most)
    return offers


def _find_prices(ledger: Ledger, period: int) -> tuple[Floats, Floats]:
    """Gives each line's price in the plan, and the most that it may offer."""
    plan, bid = ledger.plan, ledger.plan.line_bid
    planned, worth = plan.cpms[:, period], plan.compute_worth(ledger.totals)[bid]
    # The plan may pay more than a bonus's mean, having weighed the deal as a whole; and more than
    # a steady bid is worth, to keep it in its band.
    may_pay_more = np.isin(bid, np.r_[plan.bonus_bid, list(plan.steady)])
    worth = np.where(may_pay_more, np.maximum(worth, planned), worth)
    price = np.maximum(planned, LEAST_PRICE * np.minimum(worth, planned.max(initial=0) or np.inf))
    # One impression of a mix's group lets its bid take others, and a hard term has no price.
    most = np.maximum(quotient(worth, plan.line_share), PRIORITY_FLOOR * plan.is_coupled[bid])
    return price, most


def _average(plan: DeliveryPlan, by_line: Floats) -> Floats:
    return summed(plan.line_bid, by_line * plan.line_share, len(plan.index))
