"""Users' records and heard events in memory. The store's scripts do the same in Redis."""

import time
from collections.abc import Iterable, Mapping

from adalloc.books.ad_requests import UserChange
from adalloc.books.events import IMPRESSION, REMEMBERED, ValidEvent, is_settling
from adalloc.clock import HOUR
from adalloc.serving.pages import users
from adalloc.serving.pages.tokens import NO_USER


class MemoryStore:
    def __init__(self) -> None:
        self._records: dict[bytes, tuple[bytes, float]] = {}
        self._bitmaps: dict[int, tuple[bytearray, float]] = {}
        """Each entry of either ends with the time at which it may be forgotten."""

    def read_users(self, hashes: Iterable[bytes]) -> dict[bytes, bytes]:
        return {user: self._records.get(user, (b"", 0))[0] for user in hashes}

    def change_users(self, changes: Mapping[bytes, UserChange]) -> None:
        for user, change in changes.items():
            until = max(self._records.get(user, (b"", 0))[1], time.time() + change.seconds)
            self._records[user] = change.after, until

    def mark(self, event: ValidEvent) -> int:
        """Notes an event, and gives the bits that its token had before."""
        token, is_delivered = event.token, event.bit == IMPRESSION
        expiry = token.issued + REMEMBERED + HOUR
        bitmap = self._bitmaps.setdefault(token.issuer, (bytearray(), expiry))[0]
        bitmap += bytes(max(token.serial + 1 - len(bitmap), 0))
        before = bitmap[token.serial]
        bitmap[token.serial] |= event.bit
        is_news = not before & event.bit and (is_delivered or is_settling(event, before))
        if is_news and token.bid and token.user != NO_USER:
            record, until = self._records.get(token.user, (b"", 0))
            held = users.write_entry(token.bid, token.second, token.serial)
            record = users.settle(record, held, is_delivered=is_delivered)
            self._records[token.user] = record, max(until, time.time() + token.keep * is_delivered)
        return before

    def forget_expired(self) -> None:
        now = time.time()
        self._records = {user: kept for user, kept in self._records.items() if kept[1] > now}
        self._bitmaps = {issuer: kept for issuer, kept in self._bitmaps.items() if kept[1] > now}
