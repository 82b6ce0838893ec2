"""A page server ranks a page for its user, and reserves each win."""

from collections import ChainMap, Counter
from typing import NamedTuple

from adalloc.schema import Policy
from adalloc.serving.ledger import ROUNDING, Reservation
from adalloc.serving.pages.ranking import Audience, Entry, PageRanking
from adalloc.serving.pages.requests import Page, PageReader, Placement
from adalloc.serving.pages.terms import PageRules
from adalloc.serving.pages.users import FrequencyCaps
from adalloc.serving.ranking import State
from adalloc.serving.server import Counting, Server


class Winner(NamedTuple):
    bid: str
    cpm: float
    priority: str
    creative: str | None
    reservation: Reservation | None


class Trace(NamedTuple):
    """It holds what decided a page, so that the outcome can be explained later."""

    pages: "PageServer"
    state: State
    period: int
    audience: Audience
    knows_user: bool
    placements: list[Placement]
    wins: list[Winner | None]


class PageServer:
    def __init__(self, policy: Policy, counting: Counting) -> None:
        self.server = server = Server.open(policy, counting)
        assert server.ledger
        self.ledger, self.rules = server.ledger, PageRules(policy)
        self.reader = PageReader(server.policy, self.rules)
        self.frequency = FrequencyCaps(policy, server.policy.reader.caps, server.policy.calendar)
        self.serves_capped_without_user = False
        self.latest_times: list[float] = []
        """Its last few requests had these times."""
        self.expires_holds = True
        """While no event can be stored, every held win may have been a delivery."""
        self._tightest = {bid: min(caps.values()) for bid, caps in self.frequency.bids.items()}
        self._turns = Counter[tuple[str, ...]]()

    def reserve(self, page: Page, record: bytes | None) -> list[Winner | None]:
        """`record` is the user's, or None where the user is unknown."""
        server, calendar = self.server, self.server.policy.calendar
        if not 0 <= (period := calendar.period(page.time)) < calendar.periods:
            return [None] * len(page.placements)
        state, audience = server.find_state(period, page.time), self._find_audience(page, record)
        winners = PageRanking(page, state, self.rules, audience, server.random).find_winners()
        if state.offers and self.ledger.plan.caps_of:
            winners = self._keep_shared_caps(winners, period)
        wins = [
            entry
            and Winner(
                entry.candidate.bid,
                entry.cpm,
                entry.tier.name,
                self._choose_creative(entry, placement),
                server.hold(entry.candidate, state, period),
            )
            for entry, placement in zip(winners, page.placements, strict=True)
        ]
        if page.trace is not None:
            is_known = record is not None
            page.trace.append(Trace(self, state, period, audience, is_known, page.placements, wins))
        return wins

    def _keep_shared_caps(self, winners: list[Entry | None], period: int) -> list[Entry | None]:
        """Bids that share a budget were each ranked with all of its room."""
        ledger, kept = self.ledger, Counter[int]()
        for bid, wins in Counter(entry.bid for entry in winners if entry).items():
            while wins and ledger.find_shared_room(bid, period, kept) + ROUNDING < wins:
                wins = 0 if self.rules.rules.roadblocks[bid] else wins - 1
            kept[bid] = wins
        seated = list[Entry | None]()
        for entry in winners:
            seated.append(entry if entry and kept[entry.bid] > 0 else None)
            kept.subtract([entry.bid] if entry else ())
        return seated

    def _find_audience(self, page: Page, record: bytes | None) -> Audience:
        if record is None and not self.serves_capped_without_user:
            return Audience(self._tightest, {})
        if not record or not (room := self.frequency.find_room(record, page.time)):
            return Audience((), self._tightest)
        return Audience(
            {bid for bid, left in room.items() if left <= 0}, ChainMap(room, self._tightest)
        )

    def _choose_creative(self, entry: Entry, placement: Placement) -> str | None:
        creatives, sizes = self.rules.creatives.get(entry.bid, ()), placement.sizes
        fitting = [creative for creative, size in creatives if not sizes or size in sizes]
        if len(fitting) < 2:
            return fitting[0] if fitting else None
        self._turns[group := (entry.candidate.bid, *fitting)] += 1
        return fitting[(self._turns[group] - 1) % len(fitting)]
