"""The bids' terms as arrays, after flights, prorating and what was already delivered."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adalloc.arrays import Floats, Ints, Mask
from adalloc.book.flights import Flight, FlightError, flight_of
from adalloc.errors import Fault, InvalidInputError
from adalloc.limits import MAX_FAULTS
from adalloc.schema import Bid, Campaign, Problem
from adalloc.supply.rows import Rows


@dataclass(frozen=True)
class Book:
    """Arrays follow `problem.bids`. Totals cover the whole horizon, the past included."""

    problem: Problem
    now: int
    """The first period still to plan."""
    first: Ints
    last: Ints
    price: Floats
    """Per impression, as are `penalty` and `market`."""
    penalty: Floats
    owed: Floats
    """Impressions guaranteed."""
    cap: Floats
    """The most impressions that count, by budget and `max_impressions`; infinite if none."""
    period_cap: Floats
    """The most in one period, by pacing with headroom; infinite if none."""
    past: Floats
    """Bids x periods: what was delivered. A bare total is spread evenly over the flight so far."""
    past_is_by_period: Mask
    warnings: list[str]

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
        """The bids that stand for the market's price levels. Only they have blank ids."""
        return np.array([not bid.id.strip() for bid in self.bids], bool)

    @cached_property
    def has_begun(self) -> bool:
        return bool(self.now or self.past.any())

    @cached_property
    def in_flight(self) -> Mask:
        """Bids x periods."""
        period = np.arange(self.periods)
        return (self.first[:, None] <= period) & (period <= self.last[:, None])

    @cached_property
    def open(self) -> Mask:
        """Bids x periods: in flight, and still to plan."""
        return self.in_flight & (np.arange(self.periods) >= self.now)

    @cached_property
    def counted_past_by_period(self) -> Floats:
        """The delivered impressions that count: none past a cap does."""
        return self.counted(self.past) if self.has_begun else self.past

    @cached_property
    def counted_past(self) -> Floats:
        totals: Floats = self.counted_past_by_period.sum(axis=1)
        return totals

    def past_between(self, bid: int, first: int, last: int) -> float:
        """What counts of the past in a span of periods. A bare total counts only as a whole."""
        inside = float(self.counted_past_by_period[bid, first : last + 1].sum())
        is_whole = inside >= self.counted_past[bid] * (1 - 1e-12)
        return inside if self.past_is_by_period[bid] or is_whole else 0.0

    @cached_property
    def budgets(self) -> list[tuple[Campaign, float, Ints]]:
        """Each campaign that has a budget, with that budget and its bids."""
        return [
            (campaign, campaign.budget, self.members(campaign))
            for campaign in self.problem.campaigns
            if campaign.budget is not None
        ]

    def funds(self) -> Floats:
        """Each of `budgets`, then an endless one for the bids that draw on none."""
        return np.array([*(budget for _, budget, _ in self.budgets), np.inf])

    @cached_property
    def payer(self) -> Ints:
        """The place in `funds` that each bid draws on."""
        payer = np.full(len(self.bids), len(self.budgets))
        for index, (_, _, members) in enumerate(self.budgets):
            payer[members[self.price[members] > 0]] = index
        return payer

    @cached_property
    def tied(self) -> Mask:
        """The bids for which an unplanned impression could break a hard term."""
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
        """By period, the part of the current one that has passed included."""
        ahead = rows.by_period()
        if rows.whole is None:
            return ahead
        gone: Floats = rows.whole.by_period() - ahead
        gone[self.now] = max(gone[self.now], self.past[:, self.now].sum())
        return gone + ahead

    def room(self, delivered: Floats, period: int) -> Floats:
        """By bid: what its flight and its limits by period leave it there, after `delivered`."""
        left = np.maximum(self.period_cap - delivered[:, period], 0)
        return np.where(self.in_flight[:, period], left, 0)

    def unsold(self, supply: Floats, delivered: Floats) -> Floats:
        """By period. The past is netted as a whole, since it may be known only in total."""
        left = supply - delivered.sum(axis=0)
        unsold: Floats = np.maximum(left, 0)
        unsold[: self.now] *= max(left[: self.now].sum(), 0) / (unsold[: self.now].sum() or 1)
        return unsold

    def counted(self, delivered: Floats) -> Floats:
        """Bids x periods: the part of a delivery that lies within flights, pacing and caps.

        What `progress` reports counts even where it was served off flight or off pace.
        """
        allowed = np.where(self.in_flight, self.period_cap[:, None], 0)
        allowed[:, : self.now] = np.inf
        allowed = np.maximum(allowed, self.past)
        paced = np.minimum(delivered, allowed)
        counted: Floats = _stopped_at(paced, paced, self.cap[:, None])
        for _, budget, members in self.budgets:
            spend = self.price[members] @ counted[members]
            paying = members[self.price[members] > 0]
            counted[paying] = _stopped_at(counted[paying], spend[None], np.array([[budget]]))
        return counted


def _stopped_at(delivered: Floats, usage: Floats, limit: Floats) -> Floats:
    """Cut each period's delivery to the share of its usage that comes before the limit."""
    room = np.maximum(limit - (usage.cumsum(axis=1) - usage), 0)
    share: Floats = np.divide(room, usage, out=np.ones_like(usage), where=usage > room)
    return delivered * share


def resolve(problem: Problem) -> Book:
    """The book of a problem whose ids and references are sound."""
    bids, periods = problem.bids, problem.horizon.periods
    now = problem.progress.period if problem.progress else 0
    flights = _flights(problem, now)
    first = np.array([flight.first for flight in flights], np.int64)
    last = np.array([flight.last for flight in flights], np.int64)
    past, by_period = np.zeros((len(bids), periods)), np.ones(len(bids), bool)
    delivered = problem.progress.delivered if problem.progress else {}
    for index, bid in enumerate(bids):
        entry = delivered.get(bid.id, [])
        if isinstance(entry, list):
            past[index, : len(entry)] = entry
        elif entry:
            flown = range(first[index], min(last[index] + 1, now)) or range(max(now, 1))
            past[index, flown] = entry / len(flown)
            by_period[index] = False

    share = np.array([flight.share_inside for flight in flights], float)
    served = past.sum(axis=1)

    def prorated(totals: list[float]) -> Floats:
        whole: Floats = np.array(totals, float)
        remaining = np.maximum(whole - served, 0)
        cut: Floats = np.multiply(
            remaining, 1 - share, out=np.zeros_like(whole), where=np.isfinite(whole)
        )
        return whole - cut

    owed = prorated([bid.guarantee.impressions if bid.guarantee else 0 for bid in bids])
    cap = prorated([_cap(bid) for bid in bids])
    goal = np.where(owed > 0, owed, cap)
    budgets = {campaign.id: campaign.budget for campaign in problem.campaigns}
    period_cap = np.full(len(bids), np.inf)
    for index, bid in enumerate(bids):
        if bid.pacing and bid.pacing.headroom is not None and first[index] <= last[index]:
            paced = goal[index]
            if (
                paced == np.inf
                and bid.price
                and (shared := budgets.get(bid.campaign or "")) is not None
            ):
                paced = shared / bid.price
            period_cap[index] = (1 + bid.pacing.headroom) * paced / (last[index] - first[index] + 1)
    return Book(
        problem=problem,
        now=now,
        first=first,
        last=last,
        price=np.array([bid.price for bid in bids], float),
        penalty=np.array(
            [b.guarantee.penalty_cpm / 1000 if b.guarantee else 0 for b in bids], float
        ),
        owed=owed,
        cap=cap,
        period_cap=period_cap,
        past=past,
        past_is_by_period=by_period,
        warnings=[
            f"Bid {b.id!r} {w}." for b, f in zip(bids, flights, strict=True) for w in f.warnings
        ],
    )


def _cap(bid: Bid) -> float:
    cap = bid.most_impressions
    if cap is None:
        cap = bid.guarantee.impressions if bid.guarantee else np.inf
    return min(cap, bid.budget / bid.price) if bid.budget is not None and bid.price else cap


def _flights(problem: Problem, now: int) -> list[Flight]:
    flights, faults = [], []
    for index, bid in enumerate(problem.bids):
        try:
            flights.append(flight_of(bid, problem.horizon, now))
        except FlightError as error:
            field = "periods" if bid.periods else "end" if bid.end else "start"
            faults.append(Fault(str(error), f"/bids/{index}/{field}", bid.id))
    if faults:
        raise InvalidInputError(faults[:MAX_FAULTS])
    return flights
