"""What the winners of a log's placements earn, when views and clicks are the log's own."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats, Ints, quotient, summed
from adalloc.compiled import Instance, value_of
from adalloc.schema import Bid
from adalloc.simulation.pages.traffic import PageTraffic
from adalloc.simulation.verdict import Score, judge

MARKET = -1
"""It is the winner of a placement that no bid got."""


class Units(NamedTuple):
    """It tells which of a bid's terms count impressions, and which count views or clicks.

    Those events are counted as the impressions that would bring them at the bid's own rate.
    """

    is_billed_by_events: bool
    has_goal_in_events: bool
    most_impressions: float
    most_events: float

    @classmethod
    def of(cls, bid: Bid, cap: float) -> "Units":
        if not (bid.viewability or bid.ctr):
            return cls(False, False, cap, math.inf)
        is_billed, goal = bool(bid.vcpm or bid.cpc), bid.guarantee
        in_clicks = bool(goal and goal.clicks is not None)
        most = [math.inf if bid.max_impressions is None else bid.max_impressions, math.inf]
        if bid.max_clicks is not None and bid.ctr:
            most[True] = bid.max_clicks / bid.ctr
        if goal and bid.most_impressions is None:
            most[in_clicks] = goal.impressions
        if bid.budget is not None and bid.price:
            most[is_billed] = min(most[is_billed], bid.budget / bid.price)
        return cls(is_billed, in_clicks, *most)


class Scorer:
    """`instance` has one market price, and no bid whose limits are prorated."""

    def __init__(self, instance: Instance, traffic: PageTraffic, unsold_before: float = 0) -> None:
        self.traffic, self.units = traffic, list(map(Units.of, instance.bids, instance.cap))
        caps = [u.most_events if u.has_goal_in_events else u.most_impressions for u in self.units]
        self.instance = replace(instance, cap=np.array(caps, float))
        self.market: Floats = traffic.views.cpm * traffic.rendered * traffic.weight / 1000
        """The market pays this for each placement."""
        self.market_before = unsold_before * instance.market

    def count_events(self, bid: int) -> Floats:
        """Gives what each placement adds to the bid's events. Where the log is silent, it is 1."""
        terms, views = self.instance.bids[bid], self.traffic.views
        told, rate = (
            (views.viewable, terms.viewability) if terms.vcpm else (views.clicks, terms.ctr)
        )
        return np.nan_to_num(np.minimum(told, 1) / rate, nan=1) if rate else np.ones(len(told))

    def score(self, winners: Ints) -> Score:
        instance, traffic = self.instance, self.traffic
        won, events = instance.past.copy(), instance.past.copy()
        for bid in np.unique(winners[winners != MARKET]).tolist():
            own = (winners == bid) & traffic.rendered
            for sums, amounts in ((won, None), (events, self.count_events(bid)[own])):
                sums[bid] += traffic.weight * summed(traffic.period[own], amounts, instance.periods)
        is_billed, in_events, most_won, most_events = np.array(self.units).reshape(-1, 4).T
        towards_goal = np.where(in_events[:, None], events, won)
        verdict = judge(instance, instance.counted(towards_goal))
        valuation = value_of(instance, towards_goal, np.zeros(instance.periods), verdict.variables)
        share = quotient(valuation.counted, towards_goal, 1)
        impressions = np.minimum((won * share).sum(axis=1), most_won)
        billed = np.where(
            is_billed, np.minimum((events * share).sum(axis=1), most_events), impressions
        )
        spend = billed * instance.price
        over = sum(max(spend[bids].sum() - budget, 0) for _, budget, bids in instance.budgets)
        valuation.earnings.prices = float(spend.sum() - over + instance.flat_pay.sum())
        valuation.earnings.market = self.market_before + float(self.market[winners == MARKET].sum())
        return Score(valuation, impressions, verdict.broken)
