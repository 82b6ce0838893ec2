"""What a book has earned, and what it will have if the rest goes as planned."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats
from adalloc.books.billing import Bill
from adalloc.books.delivery import Delivery
from adalloc.books.remaining import restate_terms
from adalloc.books.rolling import Window, compile_window, in_window
from adalloc.books.sponsorships import find_first_period
from adalloc.books.standing import BidEffect, Effect, Money
from adalloc.compiled import value_of
from adalloc.schema import Plan
from adalloc.schema.problem import Delivered

NOTABLE_MOVE = 0.005
"""Two searches of one problem differ by less than this share of a bid's impressions."""
MAX_MOVES = 50


class Unsold(NamedTuple):
    money: float = 0
    unpriced: float = 0
    """It holds impressions that came with no market price."""


@dataclass(frozen=True)
class Planned:
    plan: Plan
    end: float


class Projection:
    """Arrays are bids x periods, over all of the book's life. Removed bids come last.

    `known` is the moment up to which the delivery is complete.
    """

    def __init__(
        self, delivery: Delivery, unsold: Unsold, planned: Planned | None, known: float
    ) -> None:
        self.bill, self.known = Bill(delivery, known), known
        self.terms = terms = restate_terms(self.bill).terms
        periods, after = terms.periods, terms.periods.horizon.periods
        self.now = periods.at(known)
        if terms.rolls:
            after = periods.at(planned.end - 1) + 1 if planned else max(self.now, 0) + after
            latest = delivery.facts.start.max(initial=0, where=delivery.facts.impressions > 0)
            after = max(after, self.now + 1, periods.at(latest) + 1, 1)
        self.window = window = Window(find_first_period(delivery), after)
        has_earned = self.bill.spend + self.bill.penalties.sum(axis=1) > 0
        ids = [
            bid
            for line, (bid, totals) in enumerate(delivery.totals.items())
            if bid in terms.bids or totals.impressions or has_earned[line]
        ]
        edges = periods.list_edges(*window)
        progress = Delivered.model_construct(
            period=min(max(self.now, 0), after - 1) - window.first,
            delivered=dict(zip(ids, delivery.tabulate(ids, edges.tolist()).tolist(), strict=True)),
        )
        bids = [in_window(terms, bid, window) for bid in ids]
        self.instance = instance = compile_window(terms, window, bids, progress=progress)
        for bid in terms.idle.keys() & instance.index.keys():
            instance.flat_pay[instance.index[bid]] *= terms.find_active(bid, edges)
        over = max(self.now - window.first, 0)
        self.so_far = value_of(instance, instance.past, np.zeros(instance.periods), until=over)

        market_price, self.plan = instance.market, planned and planned.plan
        if self.plan and (left := sum(self.plan.unsold_by_period)):
            market_price = self.plan.earnings.market / left
        self.earned = _sum_up(
            prices=self.bill.spend.sum(),
            bonuses=self.bill.bonuses.sum(),
            penalties=self.bill.penalties.sum(),
            market=unsold.money + unsold.unpriced * market_price,
            variables=0,
        )
        self.planned, self.projected = np.zeros_like(instance.past), instance.past.copy()
        self.in_all = self.so_far
        self.expected: Money | None = None
        if self.plan:
            self._project(self.plan, market_price)

    def _project(self, plan: Plan, market_price: float) -> None:
        instance, periods, (first, after) = self.instance, self.terms.periods, self.window
        place = np.array([periods.at(periods.seconds(start)) for start in plan.period_starts])
        inside = (first <= place) & (place < after)

        def lay_out(by_period: list[float]) -> Floats:
            weights = np.array(by_period)[inside]
            return np.bincount(place[inside] - first, weights, after - first).astype(float)

        serving = self.terms.bids.keys() - set(self.terms.paused)
        for bid in plan.bids:
            if bid.id in serving:
                self.planned[instance.index[bid.id]] = lay_out(bid.impressions_by_period)
        ahead = np.arange(first, after) >= self.now
        self.projected = np.maximum(instance.past, self.planned * ahead)
        variables = {
            (campaign.id, name): value
            for campaign in plan.campaigns
            for name, value in campaign.variables.items()
        }
        self.in_all = value_of(instance, self.projected, np.zeros(instance.periods), variables)
        gone = (self.known - periods.start(self.now)) / periods.length
        to_come = ahead - gone * (np.arange(first, after) == self.now)
        unsold = float(lay_out(plan.unsold_by_period) @ to_come.clip(0))
        is_open = [bid in self.terms.bids and bid not in self.bill.missed for bid in instance.index]
        earned, so_far, in_all = self.earned, self.so_far.earnings, self.in_all.earnings
        self.expected = _sum_up(
            prices=earned.prices + in_all.prices - so_far.prices,
            bonuses=earned.bonuses + in_all.bonuses - so_far.bonuses,
            penalties=earned.penalties
            + float((self.in_all.shortfall * is_open) @ instance.penalty),
            market=earned.market + market_price * unsold,
            variables=in_all.variables,
        )


def _sum_up(**parts: float) -> Money:
    return Money(**parts, value=sum(parts.values()) - 2 * parts["penalties"])


def effect_of(before: Projection, after: Projection, changes: list[str], revision: int) -> Effect:
    assert before.expected and after.expected
    was, now = (
        dict(zip(each.instance.index, each.in_all.counted.sum(axis=1).tolist(), strict=True))
        for each in (before, after)
    )
    moves = [BidEffect(id=bid, before=was.get(bid, 0), after=now.get(bid, 0)) for bid in now | was]
    moves = [m for m in moves if abs(m.after - m.before) > max(NOTABLE_MOVE * m.before, 0.5)]
    return Effect(
        changes=changes,
        revision=revision,
        value_before=before.expected.value,
        value_after=after.expected.value,
        bids=sorted(moves, key=lambda move: -abs(move.after - move.before))[:MAX_MOVES],
    )
