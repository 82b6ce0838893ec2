"""One book's ad requests and events on one replica."""

from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from redis import RedisError

from adalloc.books import events
from adalloc.books.ad_requests import Answer, PageBatch, PageCall
from adalloc.books.deciding import Session
from adalloc.errors import InvalidInputError
from adalloc.schema.ad_requests import AdRequest, Event, EventReceipt
from adalloc.serving import Decision
from adalloc.store.books.events import AT_ONCE, EventStore
from adalloc.store.failures import RefusedError, not_found
from app.books.live import STORE_SECONDS, LiveBook, run
from app.breaker import CircuitBreaker
from app.grouping import Grouping

INLINE_PLACEMENTS = 60
"""Fewer take less time to decide than to pass to a thread and back."""
USER_ATTEMPTS = 5
"""A user whose record changes so often under one request is then served as an unknown one."""

Decided = tuple[list[Decision], int]
"""These are the decisions, and the number of the plan that made them."""


class Served(NamedTuple):
    answers: list[list[Answer]]
    version: int


class BookServer:
    def __init__(self, book: LiveBook, breaker: CircuitBreaker) -> None:
        self.book, self._breaker = book, breaker
        self._pages = Grouping(self._serve_all, INLINE_PLACEMENTS)
        self._events = Grouping(self._count_all, AT_ONCE)
        self._impressions = Grouping(self._decide_all, INLINE_PLACEMENTS)

    async def decide(self, impressions: list[Any], *, inline: bool) -> Decided:
        if inline:
            return await self._impressions.submit(impressions, max(len(impressions), 1))
        await self.book.catch_up(None)
        return await self.book.decide(impressions, inline=False)

    async def serve(self, requests: list[AdRequest]) -> Served:
        return await self._pages.submit(requests, _count_placements(requests))

    async def count(self, given: list[Event]) -> EventReceipt:
        """Returns once the events are stored. If that fails they may be sent again."""
        book = self.book
        if book.record is None or book.signer is None:
            await book.catch_up(None)
        for is_last_try in (False, True):
            record, signer, store = book.record, book.signer, book.events
            if not (record and signer and store):
                raise RefusedError("unavailable", "the book could not be loaded; try again")
            if record.plan_every is None:
                await book.catch_up(STORE_SECONDS)  # Other replicas move its present.
            present = None if record.plan_every else book.find_present()
            reading = events.read_events, given, signer, record.periods, present
            heard, receipt = await run(len(given) <= AT_ONCE, *reading)
            if receipt.invalid and not is_last_try:
                await book.catch_up(STORE_SECONDS)
                if book.signer is not signer:  # The book was deleted and made again.
                    continue
            for start in range(0, len(heard), AT_ONCE):
                some = heard[start : start + AT_ONCE]
                befores = await self._events.submit((store, some), len(some))
                found = events.summarise_events(some, befores, receipt, record.periods.start(0))
                book.add_statistics(found, record.uid)
            break
        return receipt

    async def _decide_all(self, calls: list[list[Any]]) -> list[Decided | Exception]:
        """The calls are one batch, unless one has a fault, which refuses that before it counts."""
        await self.book.catch_up(STORE_SECONDS)
        try:
            decisions, version = await self.book.decide([*chain(*calls)], inline=True)
        except InvalidInputError:
            return [await self._decide_alone(call) for call in calls]
        left = iter(decisions)
        return [(list(islice(left, len(call))), version) for call in calls]

    async def _decide_alone(self, impressions: list[Any]) -> Decided | Exception:
        try:
            return await self.book.decide(impressions, inline=True)
        except InvalidInputError as error:
            return error

    async def _count_all(
        self, calls: list[tuple[EventStore, list[events.ValidEvent]]]
    ) -> list[list[int] | Exception]:
        store = calls[-1][0]
        is_same = [own.record.uid == store.record.uid for own, _ in calls]
        heard = [
            event for (_, some), same in zip(calls, is_same, strict=True) if same for event in some
        ]
        try:
            befores = await store.count(heard)
        except RedisError:
            self.book.note_store_failure()
            raise
        found = iter(befores or ())
        return [
            list(islice(found, len(some)))
            if befores and same
            else not_found("book", own.record.name)
            for (own, some), same in zip(calls, is_same, strict=True)
        ]

    async def _serve_all(self, calls: list[list[AdRequest]]) -> list[Served | Exception]:
        book, inline = self.book, sum(map(_count_placements, calls)) <= INLINE_PLACEMENTS
        await book.catch_up(STORE_SECONDS if inline else None)
        async with book.deciding() as session:
            batch, read = await run(inline, _read, session, calls, book.find_present())
            store, users = book.events, batch.users
            assert store
            records = await self._breaker.call(partial(store.read_users, users)) if users else None
            await run(inline, batch.give_records, records or {}, users)
            await book.settle(batch, inline, partial(self._write_users, store, batch, inline))
            answers = iter(batch.answers)
            return [
                Served(list(islice(answers, len(call.pages))), book.number)
                if isinstance(call, PageCall)
                else call
                for call in read
            ]

    async def _write_users(
        self, store: EventStore, batch: PageBatch, inline: bool, attempt: int
    ) -> bool:
        """Tells whether any page had to be decided again."""
        if not (changes := batch.list_changes()):
            return False
        conflicts = await self._breaker.call(partial(store.change_users, changes))
        if conflicts is None:  # The store is down or full, so no cap could hold for these users.
            await run(inline, batch.give_records, {}, changes)
            return True
        batch.note_written({u: change for u, change in changes.items() if u not in conflicts})
        if conflicts:
            known = conflicts if attempt < USER_ATTEMPTS else {}
            await run(inline, batch.give_records, known, conflicts)
        return bool(conflicts)


def _read(
    session: Session, calls: list[list[AdRequest]], present: float
) -> tuple[PageBatch, list[PageCall | Exception]]:
    """One caller's fault refuses none of the others."""
    read: list[PageCall | Exception] = []
    for requests in calls:
        try:
            read.append(PageCall.read(session, requests, present))
        except InvalidInputError as error:
            read.append(error)
    return PageBatch(session, [call for call in read if isinstance(call, PageCall)], present), read


def _count_placements(requests: list[AdRequest]) -> int:
    return sum(max(len(request.placements), 1) for request in requests)
