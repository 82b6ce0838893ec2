"""The ledger holds a server's counts. Nothing else changes them, or says what room caps leave."""

import math
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats
from adalloc.serving.pacing.plan import DeliveryPlan

ROUNDING = 1e-6
"""A cap that is a whole number of impressions may be computed as slightly less."""


class Reservation(NamedTuple):
    """A win holds its place under every cap until it is confirmed or released."""

    line: int
    bid: int
    period: int
    impressions: float


class Ledger:
    """Bids and lines are numbered as in the plan. Reservations are part of the counts."""

    def __init__(self, plan: DeliveryPlan) -> None:
        self.plan, self.stop = plan, plan.stop
        self.line_wins: Floats = np.zeros(len(plan.owners))
        self.line_matches: Floats = np.zeros(len(plan.owners))
        """Only the lines of a representative mix count the requests that they match."""
        self.changes = 0.0
        """It adds up the impressions of every change, so that offers can tell how old they are."""
        self.resets = 0
        self._reserved = Counter[Reservation]()
        self.reset(plan.delivered)

    def room(self, bid: int, period: int) -> float:
        """Tells how many impressions the bid's caps leave it. It is negative once past one."""
        most = self.plan.most.item(bid, period) - self.counts.item(bid, period)
        room: float = min(self.stop.item(bid) - self.totals.item(bid), most)
        for cap, first, last, coefficient in self.plan.caps_of.get(bid, ()):
            if first <= period <= last:
                room = min(room, self._left[cap] / coefficient)
        return room

    def has_room(self, bid: int, period: int, impressions: float = 1) -> bool:
        return self.room(bid, period) + ROUNDING >= impressions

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

    def record(self, bid: int, period: int, impressions: float) -> None:
        """Adds deliveries that needed no reservation here, such as another server's."""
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

    def reset(self, delivered: Floats) -> None:
        """Replaces the deliveries, which are bids x periods. Reservations keep their places."""
        self.counts: Floats = delivered + self._sum_reservations()
        self.totals: Floats = self.counts.sum(axis=1)
        self._left: list[float] = self.plan.caps.left(self.counts).tolist()
        self.resets += 1

    def pause_all_but(self, serving: Collection[str]) -> None:
        self.stop = np.where([bid in serving for bid in self.plan.index], self.plan.stop, 0)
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
        return reserved
