"""The bids' terms as arrays, after flights, prorating and what was already delivered."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from adalloc.arrays import Floats, Ints, Mask
from adalloc.compiled.days import Days
from adalloc.compiled.flights import span_of
from adalloc.compiled.pacing import PacingSupply, SteadyPace, daily_cap
from adalloc.schema import Bid, Campaign, Problem
from adalloc.supply.rows import Rows


class PriorityWeight(NamedTuple):
    """A search earns `premium` for each firm impression past so many `impressions` in all."""

    premium: float
    impressions: float


@dataclass(frozen=True)
class Instance:
    """Arrays follow `problem.bids`. Totals cover the whole horizon, the past included."""

    problem: Problem
    now: int
    """It is the first period still to plan."""
    first: Ints
    last: Ints
    price: Floats
    """It is per impression, as are `penalty` and `market`."""
    penalty: Floats
    owed: Floats
    """It holds impressions guaranteed."""
    cap: Floats
    """It holds the most impressions that count, by budget and `max_impressions`, or infinity."""
    period_cap: Floats
    """It holds the most in any one of `days`, by pacing with headroom; infinite if none."""
    past: Floats
    """It holds what was delivered, bids x periods. A bare total is spread over the flight."""
    past_is_by_period: Mask
    warnings: list[str]
    forecast: PacingSupply = field(default_factory=PacingSupply)
    paces: Mapping[int, Floats] = field(default_factory=dict)
    """It maps each paced bid to the most that it may get in each of `days`."""
    favour: PriorityWeight | None = None
    """Once a search has learnt what the firm guarantees can get."""
    steady: Mapping[int, SteadyPace] = field(default_factory=dict)
    """A steady bid's `paces` hold if it gets nothing more. `day_cap_after` follows a delivery."""

    @property
    def bids(self) -> list[Bid]:
        return self.problem.bids

    @property
    def periods(self) -> int:
        return self.problem.horizon.periods

    @property
    def market(self) -> float:
        return self.problem.market_cpm / 1000

    @cached_property
    def index(self) -> dict[str, int]:
        return {bid.id: index for index, bid in enumerate(self.bids)}

    @cached_property
    def is_level(self) -> Mask:
        """Marks the bids that stand for the market's price levels. Only they have blank ids."""
        return np.array([not bid.id.strip() for bid in self.bids], bool)

    @cached_property
    def is_firm(self) -> Mask:
        """Marks the firm guarantees that are still owed something."""
        firm = np.array([bool(bid.guarantee and bid.guarantee.firm) for bid in self.bids], bool)
        firm &= (self.owed > self.counted_past) & self.open.any(axis=1)
        return firm

    @cached_property
    def is_sponsor(self) -> Mask:
        return np.array([bid.sponsorship is not None for bid in self.bids], bool)

    @cached_property
    def share_of_voice(self) -> Floats:
        return np.array(
            [bid.sponsorship.share if bid.sponsorship else 0 for bid in self.bids], float
        )

    @cached_property
    def flat_pay(self) -> Floats:
        """Returns what sponsorships pay by the day or as a fee within budget, bids x periods."""
        pay, horizon = np.zeros(self.past.shape), self.problem.horizon
        for index in np.flatnonzero(self.is_sponsor & self.in_flight.any(axis=1)).tolist():
            bid, flown = self.bids[index], self.in_flight[index]
            assert bid.sponsorship is not None
            (start, end), edges = span_of(bid, horizon), horizon.boundaries
            inside = (min(end, edges[-1]) - max(start, edges[0])) / (end - start)
            days = self.days.open_time(bid.targeting) * flown
            pay[index] = (bid.sponsorship.cost_per_day or 0) * days
            pay[index] += (bid.sponsorship.fee or 0) * inside * flown / flown.sum()
            if bid.daily_budget is not None:
                pay[index] = np.minimum(pay[index], bid.daily_budget * days)
            if bid.budget is not None:
                pay[index] = _stop_at(pay[[index]], pay[[index]], np.array([[bid.budget]]))
        return pay

    @cached_property
    def is_limited(self) -> Mask:
        """Marks the bids that a cap, a budget or pacing can stop."""
        most = np.minimum(np.minimum(self.cap, self.day_cap[:, 0]), self.funds()[self.payer])
        return most < np.inf

    @cached_property
    def counts_users(self) -> Mask:
        return np.array([bool(b.frequency_cap or b.frequency_caps) for b in self.bids], bool)

    @cached_property
    def is_house(self) -> Mask:
        return np.array([bid.house for bid in self.bids], bool)

    @cached_property
    def competes(self) -> Mask:
        """Marks the bids that a search chooses among: neither sponsorships nor house ads."""
        competes: Mask = self.open.any(axis=1) & ~self.is_sponsor & ~self.is_house
        return competes

    @cached_property
    def days(self) -> Days:
        return Days(self.problem.horizon, self.forecast.clock)

    @cached_property
    def day_cap(self) -> Floats:
        """Returns bids x `days`: the most by pacing and daily caps; infinite if none."""
        caps = np.repeat(self.period_cap[:, None], len(self.days.first), axis=1)
        for index, pace in self.paces.items():
            caps[index] = pace
        is_weekly = self.problem.horizon.step == "week"
        for index, bid in enumerate(self.bids):
            if (most := daily_cap(bid)) < np.inf:
                days = self.days.open_time(bid.targeting) if is_weekly else 1
                caps[index] = np.minimum(caps[index], most * days)
        return caps

    def day_cap_after(self, delivered: Floats) -> Floats:
        """Returns `day_cap`, where steady pacing follows this delivery of bids x periods."""
        if not self.steady:
            return self.day_cap
        caps = self.day_cap.copy()
        by_day = self.days.added_up(delivered[list(self.steady)])
        for (bid, pace), own in zip(self.steady.items(), by_day, strict=True):
            caps[bid] = np.minimum(caps[bid], pace.ceilings(own))
        return caps

    def commit_steady(self, totals: Mapping[int, float]) -> Self:
        """Commits these steady bids to these impressions, and frees the others."""
        paces = {bid: replace(pace, committed=totals.get(bid)) for bid, pace in self.steady.items()}
        return replace(self, steady=paces)

    def is_held_by_pace(self, bid: int, days: Mask, delivered: Floats | None = None) -> bool:
        """Tells whether on these days its pacing, and not a daily cap, is mostly the tighter."""
        pace = self.paces.get(bid, self.period_cap[bid])
        if bid in self.steady and delivered is not None:
            pace = self.steady[bid].ceilings(self.days.added_up(delivered[bid]))
        return bool(2 * (pace <= self.day_cap[bid])[days].sum() > days.sum())

    @cached_property
    def breaks(self) -> Mask:
        """Marks, by bid, the periods that pacing or a daily cap tells from the one before."""
        by_share = np.array([bool(b.pacing and b.pacing.by_share) for b in self.bids], bool)
        by_day = np.outer(self.day_cap[:, 0] < np.inf, np.diff(self.days.of, prepend=-1) > 0)
        return np.where(by_share[:, None], True, by_day)

    @cached_property
    def has_begun(self) -> bool:
        return bool(self.now or self.past.any())

    @cached_property
    def in_flight(self) -> Mask:
        """Marks, by bid and period, where the bid is in flight."""
        period = np.arange(self.periods)
        return (self.first[:, None] <= period) & (period <= self.last[:, None])

    @cached_property
    def open(self) -> Mask:
        """Marks, by bid and period, where the bid is in flight and the period is still to plan."""
        return self.in_flight & (np.arange(self.periods) >= self.now)

    @cached_property
    def counted_past_by_period(self) -> Floats:
        """Returns the delivered impressions that count: none past a cap does."""
        return self.counted(self.past) if self.has_begun else self.past

    @cached_property
    def counted_past(self) -> Floats:
        totals: Floats = self.counted_past_by_period.sum(axis=1)
        return totals

    def past_between(self, bid: int, first: int, last: int) -> float:
        """Returns what counts of the past in these periods. A bare total counts only whole."""
        inside = float(self.counted_past_by_period[bid, first : last + 1].sum())
        is_whole = inside >= self.counted_past[bid] * (1 - 1e-12)
        return inside if self.past_is_by_period[bid] or is_whole else 0.0

    @cached_property
    def budgets(self) -> list[tuple[Campaign, float, Ints]]:
        """Lists each campaign that has a budget, what that leaves for impressions, and its bids."""
        return [
            (campaign, max(campaign.budget - float(self.flat_pay[members].sum()), 0), members)
            for campaign in self.problem.campaigns
            if campaign.budget is not None
            for members in [self.members(campaign)]
        ]

    def funds(self) -> Floats:
        """Returns each of `budgets`, then an endless one for the bids that draw on none."""
        return np.array([*(budget for _, budget, _ in self.budgets), np.inf])

    @cached_property
    def payer(self) -> Ints:
        """Returns the place in `funds` that each bid draws on."""
        payer = np.full(len(self.bids), len(self.budgets))
        for index, (_, _, members) in enumerate(self.budgets):
            payer[members[self.price[members] > 0]] = index
        return payer

    @cached_property
    def tied(self) -> Mask:
        """Marks the bids for which an unplanned impression could break a hard term."""
        tied = np.array(
            [bool(b.representative or (b.pacing and b.pacing.by_share)) for b in self.bids], bool
        )
        for campaign in self.problem.campaigns:
            named = campaign.model_copy(update={"bonuses": []}).bids_named()
            tied[[self.index[bid] for bid in named]] = True
        return tied

    @cached_property
    def _members(self) -> dict[str | None, list[int]]:
        members: dict[str | None, list[int]] = {}
        for index, bid in enumerate(self.bids):
            members.setdefault(bid.campaign, []).append(index)
        return members

    def members(self, campaign: Campaign) -> Ints:
        return np.array(self._members.get(campaign.id, []), np.int64)

    def supply_of(self, rows: Rows) -> Floats:
        """Returns the supply by period, with the part of the current one that has passed."""
        ahead = rows.by_period()
        if rows.whole is None:
            return ahead
        gone: Floats = rows.whole.by_period() - ahead
        gone[self.now] = max(gone[self.now], self.past[:, self.now].sum())
        return gone + ahead

    def room(self, delivered: Floats, period: int) -> Floats:
        """Returns what each bid's flight and daily limits leave it there, after `delivered`."""
        day = self.days.of[period]
        today = delivered[:, self.days.first[day] : period + 1].sum(axis=1)
        caps = self.day_cap if delivered is self.past else self.day_cap_after(delivered)
        left = np.maximum(caps[:, day] - today, 0)
        return np.where(self.in_flight[:, period], left, 0)

    def unsold(self, supply: Floats, delivered: Floats) -> Floats:
        """Returns what is unsold by period. The past is netted, as only its total may be known."""
        left = supply - delivered.sum(axis=0)
        unsold: Floats = np.maximum(left, 0)
        unsold[: self.now] *= max(left[: self.now].sum(), 0) / (unsold[: self.now].sum() or 1)
        return unsold

    def counted(self, delivered: Floats) -> Floats:
        """Returns bids x periods: the part of a delivery that lies within flights, pacing and caps.

        What `progress` reports counts even where it was served off flight or off pace.
        """
        allowed = self.day_cap_after(delivered)[:, self.days.of] - self.days.before(delivered)
        allowed = np.where(self.in_flight, allowed, 0)
        allowed[:, : self.now] = np.inf
        allowed = np.maximum(allowed, self.past)
        paced = np.minimum(delivered, allowed)
        counted: Floats = _stop_at(paced, paced, self.cap[:, None])
        for _, budget, members in self.budgets:
            spend = self.price[members] @ counted[members]
            paying = members[self.price[members] > 0]
            counted[paying] = _stop_at(counted[paying], spend[None], np.array([[budget]]))
        return counted


def _stop_at(delivered: Floats, usage: Floats, limit: Floats) -> Floats:
    """Cuts each period's delivery to the share of its usage that comes before the limit."""
    room = np.maximum(limit - (usage.cumsum(axis=1) - usage), 0)
    share: Floats = np.divide(room, usage, out=np.ones_like(usage), where=usage > room)
    return delivered * share
