"""A batch of a book's requests: reserved, reconciled with other servers, and confirmed."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from time import time as now
from typing import Any, NamedTuple

import orjson

from adalloc.books.page_sample import SampleRow
from adalloc.books.present import RECENT_TIMES, Clock
from adalloc.books.traffic import Observation
from adalloc.clock import DAY, HOUR
from adalloc.serving import Decision
from adalloc.serving.ledger import HOLD_SECONDS, Hold, Reservation
from adalloc.serving.pages.server import PageServer
from adalloc.serving.pages.tokens import Signer, Token
from adalloc.targeting import fold

MAX_FEATURES_BYTES = 2_000
"""An impression with more is remembered without its features, so that traffic stays bounded."""

Win = tuple[str, int]
"""A win is a bid's id and a moment: its second if it is held, and else its slot's start."""


class Session(NamedTuple):
    """It holds what a book decides with, under one plan and one revision."""

    pages: PageServer
    features: Collection[str]
    """The book learns its supply by these, which are folded."""
    signer: Signer
    awaits_events: bool
    """A win is then held until its event. Otherwise it is a delivery at once."""
    line_keys: Mapping[str, str]
    """These bids' deliveries are kept under another key than their id."""


@dataclass
class Statistics:
    """These are what decisions and events show of a book's traffic, beside who won."""

    observations: list[Observation] = field(default_factory=list)
    market: float = 0
    """The unsold impressions that came with a price earned this."""
    unpriced: int = 0
    """So many other impressions went unsold."""
    times: list[float] = field(default_factory=list)
    sample: list[SampleRow] = field(default_factory=list)


class Batch:
    """A batch with a fault is refused before anything is counted."""

    def __init__(self, session: Session, times: list[float], present: float) -> None:
        self._session, self._times, self._present = session, times, present
        self._freed: list[Hold] = []
        self._server, self._ledger = session.pages.server, session.pages.ledger
        self.awaits_events = session.awaits_events
        self._held: dict[int, list[Reservation]] = {}

    def reserve(self, places: Iterable[int] | None = None) -> None:
        """Offers are made for one time, so requests out of order would each need their own."""
        places = range(len(self._times)) if places is None else places
        edges = self._server.policy.calendar.edges
        for place in sorted(places, key=self._times.__getitem__):
            if self._session.pages.expires_holds and self._times[place] < edges[-1]:
                self._freed += self._ledger.expire_holds(self._times[place])
            self._held[place] = self._reserve(place)

    def count_wins(self, *, weighted: bool = False) -> Counter[Win]:
        """With `weighted`, a win counts for as many impressions as it stands for."""
        bids, wins = self._server.policy.bids, Counter[Win]()
        for place, held in self._held.items():
            for each in held:
                moment = self._find_moment(place, each.period)
                wins[bids[each.line], moment] += int(each.impressions) if weighted else 1
        return wins

    def reconcile(self, *, every_win: bool = False) -> bool:
        """Decides again the last requests that won past any cap, and tells if there were any."""
        has_room, again = self._ledger.has_room, []
        for place, held in reversed(self._held.items()):
            if held and (every_win or not all(has_room(r.bid, r.period, 0) for r in held)):
                self._release(place)
                again.append(place)
        self.reserve(again)
        return bool(again)

    def confirm(self) -> Statistics:
        """Makes the wins deliveries, or else holds them until their events."""
        for place, held in self._held.items():
            for reservation in held:
                if self._session.awaits_events:
                    self._ledger.defer(reservation, int(self._times[place]))
                else:
                    self._ledger.confirm(reservation)
        latest = self._session.pages.latest_times
        latest[:] = (latest + sorted(self._times))[-RECENT_TIMES:]
        if self._freed:
            # A stray time frees holds for its own request, and for no other.
            present = Clock(self._present, tuple(latest)).find_present(self._present)
            for bid, second, wins in self._freed:
                if wins and second + HOLD_SECONDS > present:
                    self._ledger.hold(bid, second, wins)
        found, edges = Statistics(), self._server.policy.calendar.edges
        for place, time in enumerate(self._times):
            # A time that the book will never plan is a trial's, and teaches nothing.
            is_real = edges[0] <= time < edges[-1] or abs(time - now()) < DAY
            self._answer(place, found if is_real else Statistics(), is_real)
        return found

    def _reserve(self, place: int) -> list[Reservation]:
        raise NotImplementedError

    def _answer(self, place: int, found: Statistics, is_real: bool) -> None:
        raise NotImplementedError

    def _release(self, place: int) -> None:
        for reservation in self._held[place]:
            self._ledger.release(reservation)

    def _find_moment(self, place: int, period: int) -> int:
        calendar, time = self._server.policy.calendar, self._times[place]
        if self._session.awaits_events:
            return int(time)
        is_weekly = calendar.step == "week"  # A week may lie in two months' bills.
        return int(calendar.find_window("day", time)[0] if is_weekly else calendar.edges[period])

    def _find_group(self, held: Reservation | None) -> int:
        return self._ledger.plan.groups.get(held.line, 0) if held else 0

    def _observe(
        self, found: Statistics, time: float, features: bytes, price: float | None, is_sold: bool
    ) -> None:
        """Where events are awaited, only what rendered is supply, and they tell of it."""
        edges = self._server.policy.calendar.edges
        if not self._session.awaits_events:
            # A price of 0 says that the exchange has not been asked yet.
            if not is_sold and edges[0] <= time < edges[-1]:
                found.market += (price or 0) / 1000
                found.unpriced += not price
            found.observations.append((find_hour(time, edges[0]), features, price or None))


class ImpressionBatch(Batch):
    """`present` is the time of the impressions that give none."""

    def __init__(self, session: Session, impressions: list[Any], present: float) -> None:
        self._impressions = impressions
        self._requests = session.pages.server.policy.reader.read_many(impressions, present)
        super().__init__(session, [request.time for request in self._requests], present)
        for request in self._requests:
            self._server.observe(request)
        self._decided: dict[int, Decision] = {}
        self.reserve()

    @property
    def decisions(self) -> list[Decision]:
        return [self._decided[place] for place in range(len(self._requests))]

    def _reserve(self, place: int) -> list[Reservation]:
        self._decided[place], held = self._server.reserve(self._requests[place])
        return [held] if held else []

    def _answer(self, place: int, found: Statistics, is_real: bool) -> None:
        impression, decision = self._impressions[place], self._decided[place]
        time, price = self._times[place], self._requests[place].market_cpm
        features = serialise(impression.get("features", {}), self._session.features)
        self._observe(found, time, features, price, decision.bid is not None)
        if impression.get("time") is not None:
            found.times.append(time)
        if self._session.awaits_events:
            number = self._session.signer.draw_number()
            token = Token(*number, int(time), is_real, price or None, decision.bid)
            line = self._session.line_keys.get(decision.bid or "")
            group = self._find_group(next(iter(self._held[place]), None))
            decision.token = self._session.signer.sign(
                token._replace(group=group, line=line, features=features)
            )


def find_hour(time: float, origin: float) -> int:
    """Gives the start of a time's hour, on a clock that may be off UTC by a part of an hour."""
    return int((time - origin) // HOUR * HOUR + origin)


def serialise(
    features: Mapping[str, Any], wanted: Collection[str], most: int = MAX_FEATURES_BYTES
) -> bytes:
    if not wanted:
        return b"{}"
    kept = {
        name: held
        for name, held in features.items()
        if (name in wanted or fold(name) in wanted) and _is_plain(held)
    }
    try:
        data = orjson.dumps(kept, option=orjson.OPT_SORT_KEYS)
    except orjson.JSONEncodeError:
        return b"{}"
    return data if len(data) <= most else b"{}"


def _is_plain(held: object) -> bool:
    """A feature that no bid tests has not been checked."""
    values = held if isinstance(held, list) else (held,)
    return type(held) is str or not any(isinstance(value, list | dict) for value in values)
