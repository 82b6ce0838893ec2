"""A batch of ad requests: whole pages, each decided with what its user has seen."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from adalloc.books.deciding import Batch, Session, Statistics, serialise
from adalloc.books.page_sample import AWAITS_EVENTS, SampleRow, number_user
from adalloc.schema.ad_requests import AdRequest
from adalloc.serving.ledger import HOLD_SECONDS, Reservation
from adalloc.serving.pages.estimates import PLACEMENT_ID
from adalloc.serving.pages.requests import Page
from adalloc.serving.pages.server import Win
from adalloc.serving.pages.terms import SIZE
from adalloc.serving.pages.tokens import Token
from adalloc.serving.pages.users import write_entry

Answer = dict[str, Any]
"""It has the fields of `PlacementAnswer`."""


class UserChange(NamedTuple):
    before: bytes
    after: bytes
    seconds: int
    """The caps need the record for so long."""


class PageCall(NamedTuple):
    """It is one caller's requests, read."""

    pages: list[Page]
    has_times: list[bool]

    @classmethod
    def read(cls, session: Session, requests: list[AdRequest], present: float) -> "PageCall":
        pages = session.pages.reader.read(requests, present)
        return cls(pages, [request.time is not None for request in requests])


class PageBatch(Batch):
    """Its `users` must be given their records before it reserves. One with none is unknown."""

    def __init__(self, session: Session, calls: list[PageCall], present: float) -> None:
        self._pages = [page for call in calls for page in call.pages]
        self._has_times = [each for call in calls for each in call.has_times]
        super().__init__(session, [page.time for page in self._pages])
        signer, self._caps, self._present = session.signer, session.pages.frequency, present
        self._hashes = [
            signer.hash_user(page.user) if page.user and self._caps.bids else None
            for page in self._pages
        ]
        self.users = {user for user in self._hashes if user}
        self._records: dict[bytes, bytes] = {}
        self._entries: dict[bytes, dict[int, bytes]] = {user: {} for user in self.users}
        """Each user's wins in this batch are kept by page, since a page may be decided again."""
        self._written: dict[bytes, bytes] = {}
        self._numbers = [[signer.draw_number() for _ in page.placements] for page in self._pages]
        self._wins: dict[int, list[Win | None]] = {}
        self.answers: list[list[Answer]] = []
        for page in self._pages:
            for placement in page.placements:
                self._server.observe(placement.request)

    def give_records(self, records: Mapping[bytes, bytes], users: Collection[bytes]) -> None:
        """Decides all pages at first, and later these users' again, with their latest records."""
        places = [place for place, user in enumerate(self._hashes) if user in users]
        for place in self._held.keys() & places:
            self._release(place)
        self._records = {u: r for u, r in self._records.items() if u not in users} | {**records}
        self._written |= records
        self.reserve(places if self._held else None)

    def list_changes(self) -> dict[bytes, UserChange]:
        """Gives the records of the users who won a capped bid, with those wins added."""
        changes = {}
        for user, record in self._records.items():
            added = b"".join(self._entries[user].values())
            if added or self._written[user] != record:
                time = min(self._times[place] for place in self._entries[user])
                # A request that is stamped ahead must not erase what the caps need today.
                after, until = self._caps.trim(record + added, min(time, self._present))
                if after != self._written[user]:
                    seconds = math.ceil(max(until - time, HOLD_SECONDS))
                    changes[user] = UserChange(self._written[user], after, seconds)
        return changes

    def note_written(self, changes: Mapping[bytes, UserChange]) -> None:
        self._written |= {user: change.after for user, change in changes.items()}

    def _reserve(self, place: int) -> list[Reservation]:
        page, user = self._pages[place], self._hashes[place]
        record = self._records.get(user) if user else None
        if user and record is not None:
            record += b"".join(self._entries[user].values())
        wins = self._wins[place] = self._session.pages.reserve(page, record)
        if user:
            awaits = self._session.awaits_events
            self._entries[user][place] = b"".join(
                write_entry(win.bid, int(page.time), serial if awaits else None)
                for win, (_, serial, _) in zip(wins, self._numbers[place], strict=True)
                if win and win.bid in self._caps.bids
            )
        return [win.reservation for win in wins if win and win.reservation]

    def _release(self, place: int) -> None:
        super()._release(place)
        if user := self._hashes[place]:
            self._entries[user].pop(place, None)

    def _answer(self, place: int, found: Statistics) -> None:
        session, page, user = self._session, self._pages[place], self._hashes[place]
        model, second, answers = session.pages.rules.model, int(page.time), list[Answer]()
        sample = number_user(user, model.sample_rate) if model else 0
        for placement, win, number in zip(
            page.placements, self._wins[place], self._numbers[place], strict=True
        ):
            price = placement.request.market_cpm or None
            features = serialise(placement.features, session.features)
            self._observe(found, page.time, features, price, win is not None)
            token = Token(*number, second, session.awaits_events, price, sample=sample)
            if session.awaits_events:
                token = token._replace(features=features)
            if win:
                token = token._replace(bid=win.bid, creative=win.creative)
            if win and user and win.bid in self._caps.bids and session.awaits_events:
                keep = math.ceil(self._caps.find_expiry(win.bid, page.time) - second)
                token = token._replace(user=user, keep=max(keep, HOLD_SECONDS))
            if sample:
                offer = math.nan if price else win.cpm if win else 0
                found.sample.append(
                    SampleRow(
                        token.number,
                        second,
                        sample,
                        AWAITS_EVENTS * session.awaits_events,
                        price or math.nan,
                        offer,
                        token.number - len(answers),
                        serialise(placement.features, self._list_sampled_features()),
                    )
                )
            answers.append(
                {
                    "id": placement.id,
                    "bid": win and win.bid,
                    "cpm": win and win.cpm,
                    "priority": win and win.priority,
                    "creative": win and win.creative,
                    "token": session.signer.sign(token),
                }
            )
        self.answers.append(answers)
        if self._has_times[place]:
            found.times.append(page.time)

    def _list_sampled_features(self) -> set[str]:
        tested = self._server.policy.reader.tests.features
        return {*self._session.features, *tested, SIZE, PLACEMENT_ID}
