"""What a book has earned, and what it will have if the rest goes as planned."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats
from adalloc.books.campaigns import moved
from adalloc.books.periods import Counts
from adalloc.books.rolling import Window, horizon_of, in_window
from adalloc.books.standing import BidEffect, Effect, Money
from adalloc.books.terms import Json, Terms
from adalloc.compiled import Valuation, resolve, value_of
from adalloc.limits import MAX_PERIODS
from adalloc.schema import Bid, Horizon, Plan, parse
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

    `known` is the moment up to which `counts` are complete.
    """

    def __init__(
        self, terms: Terms, counts: Counts, unsold: Unsold, planned: Planned | None, known: float
    ) -> None:
        self.terms, self.known = terms, known
        periods, horizon = terms.periods, terms.parsed.horizon
        self.now = periods.at(known)
        starts = [start for by_start in counts.values() for start in by_start]
        after = horizon.periods
        if terms.rolls:
            after = periods.at(planned.end - 1) + 1 if planned else max(self.now, 0) + after
            after = max(after, self.now + 1, periods.at(max(starts, default=0)) + 1, 1)
        earliest = periods.at(min(starts, default=periods.start(0)))
        self.window = window = Window(min(max(earliest, -MAX_PERIODS), 0), after)
        bids = [in_window(terms, bid, window) for bid in terms.bids]
        bids += [_restate_removed(terms, bid, window) for bid in terms.removed if bid in counts]
        period = min(max(self.now, 0), after - 1) - window.first
        delivered = {
            bid: periods.list_counts(by_start, *window) for bid, by_start in counts.items()
        }
        whole = {
            # Unchecked, since a book may outlive the limit on a horizon's periods.
            "horizon": Horizon.model_construct(**horizon.model_dump() | horizon_of(terms, window)),
            # The plan keeps to pacing already, and knows on which days there is supply.
            "bids": [parse(Bid, bid | {"pacing": None}) for bid in bids],
            "progress": Delivered.model_construct(period=period, delivered={**delivered}),
        }
        self.instance = instance = resolve(terms.parsed.model_copy(update=whole))
        for bid in terms.idle.keys() & instance.index.keys():
            for stopped, resumed in terms.idle[bid]:
                since = max(periods.at(stopped - 1) + 1 - window.first, 0)
                until = None if resumed is None else max(periods.at(resumed) - window.first, 0)
                instance.flat_pay[instance.index[bid], since:until] = 0
        self._is_kept = np.arange(len(bids)) < len(terms.bids)
        lasts = [terms.spans[bid].last for bid in terms.bids]
        self.has_ended = ~self._is_kept
        self.has_ended[: len(lasts)] = [last is not None and last < self.now for last in lasts]
        over = max(self.now - window.first, 0)
        self.so_far = value_of(instance, instance.past, np.zeros(instance.periods), until=over)

        market_price, self.plan = instance.market, planned and planned.plan
        if self.plan and (left := sum(self.plan.unsold_by_period)):
            market_price = self.plan.earnings.market / left
        market = unsold.money + unsold.unpriced * market_price
        self.earned = self._money(self.so_far, self.has_ended, market)
        self.planned, self.projected = np.zeros_like(instance.past), instance.past.copy()
        self.in_all = self.so_far
        self.expected: Money | None = None
        if self.plan:
            self._project(self.plan, market, market_price)

    def _project(self, plan: Plan, market: float, market_price: float) -> None:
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
        market += market_price * float(lay_out(plan.unsold_by_period) @ to_come.clip(0))
        self.expected = self._money(self.in_all, self._is_kept, market)

    def _money(self, valuation: Valuation, owing: np.ndarray, market: float) -> Money:
        penalties = float((valuation.shortfall * owing * self._is_kept) @ self.instance.penalty)
        parts = valuation.earnings.model_copy(update={"penalties": penalties, "market": market})
        value = parts.prices + parts.bonuses - penalties + market + parts.variables
        return Money(**dict(parts), value=value)


def _restate_removed(terms: Terms, bid_id: str, window: Window) -> Json:
    bid, periods = terms.removed[bid_id], terms.periods
    start, end = bid.get("start"), bid.get("end")
    first = periods.at(periods.seconds(start)) if start else window.first
    last = periods.at(periods.seconds(end) - 1) if end else window.after - 1
    flight = moved([first, max(first, last)], window.first)
    return bid | {"start": None, "end": None, "periods": flight}


def spends(terms: Terms, counts: Counts, at: float) -> dict[str, float]:
    """Returns what each bid, removed or not, has paid by this moment."""
    projection = Projection(terms, counts, Unsold(), None, at)
    return dict(zip(projection.instance.index, projection.so_far.spend.tolist(), strict=True))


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
