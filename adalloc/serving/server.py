"""The server is the one loop that decides: it ranks a request, draws a winner and reserves."""

from collections.abc import Callable
from random import random
from typing import Literal, Self

from adalloc.schema import Policy
from adalloc.serving.conditions import any_holds
from adalloc.serving.decision import PRIORITY_FLOOR, Decision, Reason, Tier
from adalloc.serving.ledger import Ledger, Reservation
from adalloc.serving.pacing.offers import Offers, make_offers
from adalloc.serving.pacing.plan import DeliveryPlan
from adalloc.serving.ranking import Candidate, State, rank
from adalloc.serving.requests import Request
from adalloc.serving.waterfalls import CompiledPolicy

Counting = Literal["decisions", "reports", "events"]
Pacing = Callable[[Ledger, int, float], Offers]
Outcome = tuple[Decision, Reservation | None]

OFFER_CHANGES = 64
"""Offers stand until so many wins have changed the counts. Making them costs tens of decisions."""
OFFER_SECONDS = 300
"""Requests within one such span share their offers, and no request's time reaches another span."""


class Server:
    """A server with no ledger follows the policy's waterfalls, and threads may share it.

    With a ledger it also holds the caps. With `pacing` too, it steers, and reserves each win.
    """

    def __init__(
        self, policy: CompiledPolicy, ledger: Ledger | None = None, pacing: Pacing | None = None
    ) -> None:
        self.policy, self.ledger, self.pacing = policy, ledger, pacing
        self.random: Callable[[], float] = _draw
        self.weight = 1
        """A win stands for so many impressions, or for what a cap leaves of them."""
        self._states: dict[tuple[int, float, int], tuple[float, State]] = {}

    @classmethod
    def open(cls, policy: Policy, counting: Counting | None = None) -> Self:
        """Counts that are reported are hours old, so then the plan's waterfalls are safer."""
        compiled = CompiledPolicy(policy)
        ledger = Ledger(DeliveryPlan(policy)) if counting else None
        return cls(compiled, ledger, make_offers if counting not in (None, "reports") else None)

    def decide(self, request: Request) -> Decision:
        """Decides a request, and counts its winner as delivered at once."""
        self.observe(request)
        decision, reservation = self.reserve(request)
        if reservation and self.ledger:
            self.ledger.confirm(reservation)
        return decision

    def observe(self, request: Request) -> None:
        """Counts the request towards the mixes that it matches. That must be done only once."""
        if self.pacing and self.ledger and (plan := self.ledger.plan).mix_lines:
            period, conditions = plan.calendar.period(request.time), self.policy.conditions
            lines = plan.mix_lines.values() if 0 <= period < plan.calendar.periods else ()
            self.ledger.record_matches(
                [
                    line
                    for line in lines
                    if any_holds((conditions[line],), request.passed)
                    and plan.most[plan.owners[line], period]
                ]
            )

    def reserve(self, request: Request) -> Outcome:
        """Decides a request. The caller confirms or releases the winner's reservation."""
        calendar, period = self.policy.calendar, self.policy.calendar.period(request.time)
        channel = None if request.channel is None else self.policy.channel_ids[request.channel]
        if not 0 <= period < calendar.periods:
            reason: Reason = "before_horizon" if period < 0 else "after_horizon"
            return Decision(None, channel, reason), None
        state = self.find_state(period, request.time)
        draw = 0 if state.offers or channel is None else self.random()
        for candidate in rank(request, state, request.time, draw):
            if candidate.rate >= 1 or self.random() < candidate.rate:
                return _decide(candidate, channel), self.hold(candidate, state, period)
        return Decision(None, channel, "no_winner"), None

    def find_state(self, period: int, time: float) -> State:
        ledger = self.ledger
        if not (self.pacing and ledger):
            return State(self.policy, ledger)
        middle = (time // OFFER_SECONDS + 1 / 2) * OFFER_SECONDS
        made_at, state = self._states.get(key := (period, middle, ledger.resets), (0, None))
        if state is None or ledger.changes - made_at >= OFFER_CHANGES * self.weight:
            state = State(self.policy, ledger, self.pacing(ledger, period, middle))
            # A few spans are kept, since impressions come a little out of order.
            latest = [each for each in self._states.items() if each[0] != key][-3:]
            self._states = dict([*latest, (key, (ledger.changes, state))])
        return state

    def hold(self, candidate: Candidate, state: State, period: int) -> Reservation | None:
        if not (state.offers and state.ledger):
            return None
        reservation = state.ledger.reserve(candidate.line, period, self.weight)
        if state.offers.is_held_back(state.ledger, candidate.line, period):
            self._states.clear()
        return reservation


def _draw() -> float:
    """A generator's own method would take its state along when a server is pickled."""
    return random()


def _decide(winner: Candidate, channel: str | None) -> Decision:
    decision = Decision(winner.bid, channel, winner.reason)
    decision.priority = winner.tier.name  # type: ignore[assignment]
    return decision.worth(PRIORITY_FLOOR if winner.tier < Tier.price else winner.offer)
