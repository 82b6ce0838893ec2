"""A batch of ad requests: whole pages, each decided with what its user has seen."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from adalloc.books.deciding import MAX_FEATURES_BYTES, Batch, Session, Statistics, serialise
from adalloc.books.page_sample import ANONYMOUS, AWAITS_EVENTS, SampleRow, number_user
from adalloc.schema.ad_requests import AdRequest
from adalloc.serving.ledger import HOLD_SECONDS, Reservation
from adalloc.serving.pages.estimates import PLACEMENT_ID
from adalloc.serving.pages.requests import Page, Placement
from adalloc.serving.pages.server import Winner
from adalloc.serving.pages.terms import SIZE
from adalloc.serving.pages.tokens import NO_USER, Token
from adalloc.serving.pages.users import write_entry

MAX_BROWSER_BYTES = 400
"""Anyone can send a browser's features, so a book learns no more of them."""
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
        super().__init__(session, [page.time for page in self._pages], present)
        signer, self._caps = session.signer, session.pages.frequency
        self._hashes = [signer.hash_user(page.user) if page.user else None for page in self._pages]
        self.users = {user for user in self._hashes if user and self._caps.bids}
        self._records: dict[bytes, bytes] = {}
        self._entries: dict[bytes, dict[int, bytes]] = {user: {} for user in self.users}
        """Each user's wins in this batch are kept by page, since a page may be decided again."""
        self._written: dict[bytes, bytes] = {}
        self._numbers = [[signer.draw_number() for _ in page.placements] for page in self._pages]
        self._wins: dict[int, list[Winner | None]] = {}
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
        if user in self._entries:
            awaits = self._session.awaits_events
            self._entries[user][place] = b"".join(
                write_entry(win.bid, int(page.time), serial if awaits else None)
                for win, (_, serial, _) in zip(wins, self._numbers[place], strict=True)
                if win and win.bid in self._caps.bids
            )
        return [win.reservation for win in wins if win and win.reservation]

    def _release(self, place: int) -> None:
        super()._release(place)
        if (user := self._hashes[place]) in self._entries:
            self._entries[user].pop(place, None)

    def _answer(self, place: int, found: Statistics, is_real: bool) -> None:
        session, page, user = self._session, self._pages[place], self._hashes[place]
        model, second, answers = session.pages.rules.model, int(page.time), list[Answer]()
        most = MAX_FEATURES_BYTES if page.trace is None else MAX_BROWSER_BYTES
        sample = number_user(user, model.sample_rate) if model and is_real else 0
        awaits = session.awaits_events and is_real
        for placement, win, number in zip(
            page.placements, self._wins[place], self._numbers[place], strict=True
        ):
            price = placement.request.market_cpm or None
            features = serialise(placement.features, session.features, most)
            self._observe(found, page.time, features, price, win is not None)
            bid, creative = (win.bid, win.creative) if win else (None, None)
            hashed, keep = NO_USER, 0
            if bid and user and awaits and bid in self._caps.bids:
                until = self._caps.find_expiry(bid, page.time)
                hashed, keep = user, max(math.ceil(until - second), HOLD_SECONDS)
            group = self._find_group(win and win.reservation)
            line, user_fields = session.line_keys.get(bid or ""), (sample, hashed, keep)
            token = Token(
                *number, second, awaits, price, bid, creative, *user_fields, group, line, features
            )
            if sample:
                found.sample.append(self._sample(placement, token, win, len(answers), user, most))
            answers.append(
                {
                    "id": placement.id,
                    "bid": bid,
                    "cpm": win and win.cpm,
                    "priority": win and win.priority,
                    "creative": creative,
                    "token": session.signer.sign(token),
                }
            )
        self.answers.append(answers)
        if self._has_times[place]:
            found.times.append(page.time)

    def _sample(
        self,
        placement: Placement,
        token: Token,
        win: Winner | None,
        place: int,
        user: bytes | None,
        most: int,
    ) -> SampleRow:
        tested = self._server.policy.reader.tests.features
        return SampleRow(
            token.number,
            token.second,
            token.sample,
            AWAITS_EVENTS * token.awaits_events | ANONYMOUS * (user is None),
            token.market_cpm or math.nan,
            offer=math.nan if token.market_cpm else win.cpm if win else 0,
            page=token.number - place,
            features=serialise(
                placement.features, {*self._session.features, *tested, SIZE, PLACEMENT_ID}, most
            ),
        )
