"""The ledger holds a server's counts. Nothing else changes them, or says what room caps leave."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from adalloc.arrays import Floats, Mask
from adalloc.serving.pacing.plan import DeliveryPlan

ROUNDING = 1e-6
"""A cap that is a whole number of impressions may be computed as slightly less."""
HOLD_SECONDS = 60
"""A win that waits for its event holds its place for so long."""
Hold = tuple[str, int, int]
"""These are a bid's id, the second of its wins, and their number."""


class Reservation(NamedTuple):
    """A win holds its place under every cap until it is confirmed or released."""

    line: int
    bid: int
    period: int
    impressions: float


class Ledger:
    """Bids and lines are numbered as in the plan. Reservations and holds are part of the counts."""

    def __init__(self, plan: DeliveryPlan) -> None:
        self.plan, self._stop = plan, plan.stop
        self.line_wins: Floats = np.zeros(len(plan.owners))
        self.line_matches: Floats = np.zeros(len(plan.owners))
        """Only the lines of a representative mix count the requests that they match."""
        self.changes = 0.0
        """It adds up the impressions of every change, so that offers can tell how old they are."""
        self.resets = 0
        self._reserved = Counter[Reservation]()
        self._holds: dict[int, Counter[str]] = {}
        """Wins that wait for their events are kept by second and bid id, so they outlive a plan."""
        self._held_at: dict[int, float] = {}
        self._next_expiry = math.inf
        self.reset(plan.delivered)

    def room(self, bid: int, period: int) -> float:
        """Tells how many impressions the bid's caps leave it. It is negative once past one."""
        most = self.plan.most.item(bid, period) - self.counts.item(bid, period)
        if bid in self.plan.paid_events and self.plan.paid_events[bid].limits_days:
            most -= max(self._excess.item(bid, period), 0)
        if bid in self.plan.steady:
            pace, got = self.find_pace(bid, period)
            most = min(most, (1 + self.plan.steady[bid].headroom) * pace - got)
        room: float = min(self.stop.item(bid) - self.totals.item(bid), most)
        for cap, first, last, coefficient in self.plan.caps_of.get(bid, ()):
            if first <= period <= last:
                room = min(room, self._left[cap] / coefficient)
        return room

    def find_shared_room(self, bid: int, period: int, others: Mapping[int, int]) -> float:
        """Gives what its shared caps would leave the bid, once other bids had so many more."""
        left = {
            cap: (self._left[cap], coefficient)
            for cap, first, last, coefficient in self.plan.caps_of.get(bid, ())
            if first <= period <= last
        }
        for other, wins in others.items():
            for cap, _, _, coefficient in self.plan.caps_of.get(other, ()):
                if cap in left:
                    left[cap] = left[cap][0] - coefficient * wins, left[cap][1]
        return min((room / coefficient for room, coefficient in left.values()), default=math.inf)

    def find_pace(self, bid: int, period: int) -> tuple[float, float]:
        """Gives a steady bid's share of what was left when this day began, and its count since."""
        plan, day, row = self.plan, self.plan.calendar.find_day(period), self.counts[bid].tolist()
        terms, flown = plan.steady[bid], period - plan.first.item(bid)
        share = terms.shares[flown] if 0 <= flown < len(terms.shares) else 0
        return share * max(terms.goal - sum(row[: day.start]), 0), sum(row[day.start : day.stop])

    def has_room(self, bid: int, period: int, impressions: float = 1) -> bool:
        return self.room(bid, period) + ROUNDING >= impressions

    def mark_full(self, period: int) -> Mask:
        """Marks the bids whose own caps leave no room, unless a win is taken back."""
        is_full: Mask = self._find_own_room(slice(None), period) < 1
        is_full[list(self.plan.paid_events)] = False
        return is_full

    def _find_own_room(self, bids: int | slice, period: int) -> Any:
        in_period = self.plan.most[bids, period] - self.counts[bids, period]
        return np.minimum(self.stop[bids] - self.totals[bids], in_period) + ROUNDING

    def is_spent(self, bid: int) -> bool:
        """Tells whether the bid can serve in no period."""
        return bool(self.stop[bid] - self.totals[bid] + ROUNDING < 1)

    def reserve(self, line: int, period: int, impressions: float = 1) -> Reservation:
        """Holds the impressions, or as many as there is room for."""
        bid = self.plan.owners[line]
        if impressions > 1 and not self.has_room(bid, period, impressions):
            impressions = math.floor(self.room(bid, period) + ROUNDING)
        self.record(bid, period, impressions)
        self.line_wins[line] += impressions
        self._reserved[reservation := Reservation(line, bid, period, impressions)] += 1
        return reservation

    def confirm(self, reservation: Reservation) -> None:
        """Makes the reservation a delivery."""
        if (others := self._reserved.pop(reservation) - 1) > 0:
            self._reserved[reservation] = others

    def release(self, reservation: Reservation) -> None:
        """Gives the reservation's place back."""
        self.confirm(reservation)
        self.record(reservation.bid, reservation.period, -reservation.impressions)
        self.line_wins[reservation.line] -= reservation.impressions

    def defer(self, reservation: Reservation, second: int) -> None:
        """Makes the reservation a hold, which waits for the event of a decision at that second."""
        self.confirm(reservation)
        self.line_wins[reservation.line] -= reservation.impressions  # Its event will tell.
        bid, wins = self.plan.ids[reservation.bid], int(reservation.impressions)
        held = self._find_holds(second)
        self._record_held(bid, second, max(held[bid] + wins, 0) - max(held[bid], 0) - wins)
        held[bid] += wins

    def hold(self, bid: str, second: int, wins: int) -> None:
        """Adds another server's holds; or, if negative, frees those whose events have come.

        An event may be heard of before its win, so a count may be negative for a while.
        """
        held = self._find_holds(second)
        self._record_held(bid, second, max(held[bid] + wins, 0) - max(held[bid], 0))
        held[bid] += wins

    def expire_holds(self, time: float, *, by_wall_clock: bool = False) -> list[Hold]:
        """Frees the holds that are too old for a request at this time, and gives them."""
        if time < self._next_expiry and not by_wall_clock:
            return []
        oldest, freed = monotonic() - HOLD_SECONDS if by_wall_clock else -math.inf, list[Hold]()
        for second, held_at in list(self._held_at.items()):
            if second + HOLD_SECONDS <= time or held_at <= oldest:
                for bid, wins in self._holds.pop(second).items():
                    self._record_held(bid, second, -max(wins, 0))
                    freed.append((bid, second, wins))
                del self._held_at[second]
        self._next_expiry = min(self._holds, default=math.inf) + HOLD_SECONDS
        return freed

    def _find_holds(self, second: int) -> Counter[str]:
        if second not in self._holds:
            self._holds[second], self._held_at[second] = Counter(), monotonic()
            self._next_expiry = min(self._next_expiry, second + HOLD_SECONDS)
        return self._holds[second]

    def _record_held(self, bid: str, second: int, wins: int) -> None:
        if wins and (cell := self._locate(bid, second)):
            self.record(*cell, wins)
            self.changes -= abs(wins)  # A hold and its event are one change to the offers.

    def record_group(self, bid: str, group: int, impressions: float) -> None:
        """Counts rendered impressions towards a group of the bid's representative mix."""
        if (line := self.plan.line_of_group.get((bid, group))) is not None:
            self.line_wins[line] += impressions

    def record_wins(self, bid: str, second: float, impressions: float) -> None:
        if cell := self._locate(bid, second):
            self.record(*cell, impressions)

    def record_events(
        self, bid: str, second: float, impressions: float, viewable: float, clicks: float
    ) -> None:
        """Adds what events told. Money and goals in clicks follow the events that are paid for."""
        if cell := self._locate(bid, second):
            self.record(*cell, impressions)
            if events := self.plan.paid_events.get(cell[0]):
                paid = viewable if events.kind == "viewable" else clicks
                self._record_excess(*cell, paid / events.rate - impressions)

    def _locate(self, bid: str, second: float) -> tuple[int, int] | None:
        """Earlier counts go into the plan's first period, so that totals hold."""
        period = max(self.plan.calendar.period(second), 0)
        is_known = bid in self.plan.index and period < self.plan.calendar.periods
        return (self.plan.index[bid], period) if is_known else None

    def _record_excess(self, bid: int, period: int, impressions: float) -> None:
        self._excess[bid, period] += impressions
        self.excess[bid] += impressions
        self.stop[bid] = min(self._stop[bid], self.plan.paid_stop[bid] - self.excess[bid])
        is_billed = self.plan.paid_events[bid].is_billed
        for cap, first, last, coefficient in self.plan.caps_of.get(bid, ()) if is_billed else ():
            if (first, last) == (0, self.plan.calendar.periods - 1):  # It is a shared budget.
                self._left[cap] -= coefficient * impressions

    def record(self, bid: int, period: int, impressions: float) -> None:
        """Adds deliveries that needed no reservation here, such as another server's."""
        if impressions < 0 and 1 + impressions <= self._find_own_room(bid, period) < 1:
            self.resets += 1  # Offers that were made while it was full have left it out.
        self.counts[bid, period] += impressions
        self.totals[bid] += impressions
        self.changes += abs(impressions)
        for cap, first, last, coefficient in self.plan.caps_of.get(bid, ()):
            if first <= period <= last:
                self._left[cap] -= coefficient * impressions

    def record_matches(self, lines: list[int]) -> None:
        for line in lines:
            self.line_matches[line] += 1
        self.changes += 1

    def reset(self, delivered: Floats, paid_events: Mapping[int, float] | None = None) -> None:
        """Replaces the deliveries, which are bids x periods. Reservations keep their places.

        `paid_events` are the totals of the bids whose viewable impressions or clicks are counted.
        """
        plan = self.plan
        self.counts: Floats = delivered + self._sum_reservations()
        self.totals: Floats = self.counts.sum(axis=1)
        self._left: list[float] = plan.caps.left(self.counts).tolist()
        self.stop: Floats = np.minimum(self._stop, plan.paid_stop)
        self._excess, self.excess = np.zeros_like(delivered), np.zeros(len(delivered))
        """Each bid's paid events stand for so many more impressions than it had since the plan."""
        period = min(max(plan.calendar.period(plan.start), 0), plan.calendar.periods - 1)
        for bid, total in (paid_events or {}).items():
            events, since = plan.paid_events[bid], (delivered[bid] - plan.delivered[bid]).sum()
            self._record_excess(bid, period, (total - events.counted) / events.rate - since)
        self.resets += 1

    def pause_all_but(self, serving: Collection[str]) -> None:
        self._stop = np.where([bid in serving for bid in self.plan.index], self.plan.stop, 0)
        self.stop = np.minimum(self._stop, self.plan.paid_stop - self.excess)
        self.resets += 1

    def take_over(self, earlier: "Ledger") -> None:
        """Takes the counts made under the plan before. A book rolls, so periods match by start."""
        plan, known = self.plan, earlier.plan.index
        _, periods, their_periods = np.intersect1d(
            plan.calendar.edges[:-1], earlier.plan.calendar.edges[:-1], return_indices=True
        )
        their_bids = np.array([known.get(bid, -1) for bid in plan.index], np.int64)
        bids, delivered = np.flatnonzero(their_bids >= 0), self.delivered
        theirs = earlier.delivered[np.ix_(their_bids[bids], their_periods)]
        delivered[np.ix_(bids, periods)] = np.maximum(delivered[np.ix_(bids, periods)], theirs)
        self._holds = {second: held.copy() for second, held in earlier._holds.items()}
        self._held_at, self._next_expiry = earlier._held_at.copy(), earlier._next_expiry
        self.reset(delivered)
        for name, line in plan.mix_lines.items():
            if (their_line := earlier.plan.mix_lines.get(name)) is not None:
                self.line_wins[line] = earlier.line_wins[their_line]
                self.line_matches[line] = earlier.line_matches[their_line]

    @property
    def delivered(self) -> Floats:
        return self.counts - self._sum_reservations()

    def _sum_reservations(self) -> Floats:
        reserved = np.zeros_like(self.plan.delivered)
        for (_, bid, period, impressions), times in self._reserved.items():
            reserved[bid, period] += impressions * times
        for second, held in self._holds.items():
            for name, wins in held.items():
                if cell := self._locate(name, second):
                    reserved[cell] += max(wins, 0)
        return reserved
