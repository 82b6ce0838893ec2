"""A batch of a book's impressions: reserved, reconciled with other servers, and confirmed."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from time import time as now
from typing import Any

import orjson

from adalloc.books.traffic import Observation
from adalloc.clock import DAY, HOUR
from adalloc.serving import Decision
from adalloc.serving.server import Outcome, Server
from adalloc.targeting import fold

MAX_FEATURES_BYTES = 2_000
"""An impression with more is remembered without its features, so that traffic stays bounded."""

Win = tuple[str, int]
"""A win is a bid's id, and the start of the period in which it won."""


@dataclass
class Statistics:
    """These are what decisions show of a book's traffic, beside who won."""

    observations: list[Observation] = field(default_factory=list)
    market: float = 0
    """The unsold impressions that came with a price earned this."""
    unpriced: int = 0
    """So many other impressions went unsold."""
    times: list[float] = field(default_factory=list)


class Batch:
    """A batch with a fault is refused before anything is counted. `present` is its default time."""

    def __init__(self, server: Server, impressions: list[Any], present: float) -> None:
        self._server, self._impressions = server, impressions
        self._requests = server.policy.reader.read_many(impressions, present)
        for request in self._requests:
            server.observe(request)
        self._outcomes: dict[int, Outcome] = {}
        self._reserve(range(len(impressions)))

    @property
    def decisions(self) -> list[Decision]:
        return [self._outcomes[place][0] for place in range(len(self._requests))]

    def count_wins(self) -> Counter[Win]:
        bids, edges = self._server.policy.bids, self._server.policy.calendar.edges
        held = (reservation for _, reservation in self._outcomes.values() if reservation)
        return Counter((bids[each.line], int(edges[each.period])) for each in held)

    def reconcile(self, *, every_win: bool = False) -> bool:
        """Decides again the last wins past any cap, and tells whether there were any."""
        ledger, again = self._server.ledger, []
        for place, (_, held) in reversed(self._outcomes.items()):
            if held and ledger and (every_win or not ledger.has_room(held.bid, held.period, 0)):
                ledger.release(held)
                again.append(place)
        self._reserve(sorted(again))
        return bool(again)

    def _reserve(self, places: Iterable[int]) -> None:
        """Offers are made for one time, so requests out of order would each need their own."""
        for place in sorted(places, key=lambda place: self._requests[place].time):
            self._outcomes[place] = self._server.reserve(self._requests[place])

    def confirm(self, features: Collection[str]) -> Statistics:
        """Makes the wins deliveries. Of each impression it keeps the supply's folded `features`."""
        ledger, edges = self._server.ledger, self._server.policy.calendar.edges
        found, origin = Statistics(), int(edges[0]) % HOUR
        for place, (decision, held) in self._outcomes.items():
            impression, request = self._impressions[place], self._requests[place]
            if held and ledger:
                ledger.confirm(held)
            if not (edges[0] <= request.time < edges[-1] or abs(request.time - now()) < DAY):
                continue  # It is a trial, with a time that the book will never plan.
            # A price of 0 says that the exchange has not been asked yet.
            cpm = request.market_cpm or None
            if decision.reason == "no_winner":
                found.market += (cpm or 0) / 1000
                found.unpriced += cpm is None
            hour = int(request.time - origin) // HOUR * HOUR + origin
            kept = _serialise(impression.get("features", {}), features) if features else b"{}"
            found.observations.append((hour, kept, cpm))
            if impression.get("time") is not None:
                found.times.append(request.time)
        return found


def _serialise(features: Mapping[str, Any], wanted: Collection[str]) -> bytes:
    kept = {
        name: held
        for name, held in features.items()
        if len(name) <= MAX_FEATURES_BYTES and _fold(name) in wanted and _is_plain(held)
    }
    data = orjson.dumps(kept, option=orjson.OPT_SORT_KEYS)
    return data if len(data) <= MAX_FEATURES_BYTES else b"{}"


_fold = lru_cache(1024)(fold)


def _is_plain(held: object) -> bool:
    """A feature that no bid tests has not been checked."""
    values = held if isinstance(held, list) else (held,)
    return type(held) is str or not any(isinstance(value, list | dict) for value in values)
