"""The books that this process decides for, kept in step with the store and the other replicas."""

import asyncio
import contextlib
import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from fastapi.concurrency import run_in_threadpool
from redis import RedisError

from adalloc.books.desk import Desk, Takings, Win
from adalloc.books.periods import Counts, added
from adalloc.books.traffic import Sighting, Traffic
from adalloc.schema import Policy
from adalloc.serving.decision import Decision
from adalloc.store import Store
from adalloc.store.books.exchange import ACTIVE_SECONDS, Addition, Exchange, News
from adalloc.store.books.records import BookRecord, Snapshot
from adalloc.store.connection import Redis
from adalloc.store.failures import RefusedError, not_found
from adalloc.store.records import Document
from app.patience import Patience
from worker.logs import log

T = TypeVar("T")

FLUSH_SECONDS = 0.5
"""How long counts wait in memory. A kill must lose under a second of them, and each write is a
sync to disk, which holds up decisions."""
MENDING_ROUNDS = 8
"""Each round closes at least one bid, and it is rare for two to reach their caps at once."""
POLL_SECONDS = 60
"""With no new counts, a polled policy changes only this often, so that its ETag is of use."""


class LiveBooks:
    def __init__(self, store: Store, redis: Redis, patience: Patience) -> None:
        self._store, self._redis, self._patience = store, redis, patience
        self._books: dict[str, LiveBook] = {}

    async def current(self, name: str) -> "LiveBook":
        """As the store has it now, or as it was last known if the store cannot say."""
        if name not in self._books:
            self._books[name] = LiveBook(name, self._store, self._redis, self._patience)
        book = self._books[name]
        try:
            await book.catch_up()
        finally:
            if book.record is None:
                self._books.pop(name, None)
        self._books.setdefault(name, book)
        return book

    async def write_all_counts(self, name: str) -> None:
        """Returns once the store has every decision that any replica answered before."""
        book = self._books.get(name)
        if book:
            await book.flush()
        if await (book.exchange if book else Exchange(self._redis, name)).has_company():
            await asyncio.sleep(1.5 * FLUSH_SECONDS)

    def forget(self, name: str) -> None:
        self._books.pop(name, None)

    async def keep_flushing(self) -> None:
        while True:
            await asyncio.sleep(FLUSH_SECONDS)
            await self.flush()

    async def flush(self) -> None:
        for book in list(self._books.values()):
            try:
                await book.flush()
            except RedisError:
                pass  # the counts are kept for the next try
            except Exception:
                log("unexpected error", level=logging.ERROR, trace=True)


class LiveBook:
    """Its desk always holds the store's counts up to `_position`, and all that was decided here."""

    def __init__(self, name: str, store: Store, redis: Redis, patience: Patience) -> None:
        self._name, self._store, self._patience = name, store, patience
        self.exchange = Exchange(redis, name)
        self.record: BookRecord | None = None
        self.number = 0
        """Of the plan that decides."""
        self._desk: Desk | None = None
        self._policy: tuple[str, Policy] | None = None
        self._version, self._position = -1, -1
        self._clock: float | None = None
        self._deciding, self._writing, self._polling = (asyncio.Lock() for _ in range(3))
        self._next, self._traffic, self._sightings = Addition(), Traffic(), list[Sighting]()
        self._unconfirmed: Addition | None = None
        self._unshared = Counter[Win]()
        self._writes, self._written = 0, -math.inf
        self._polled: tuple[object, Document] | None = None

    async def catch_up(self) -> None:
        if self.record is None:
            news: News | None = await self.exchange.news(-1)
        else:
            news = await self._patience.ask(lambda: self.exchange.news(self._position))
        if news is None or self._is_known(news):
            return
        async with self._deciding:
            try:
                await self._follow(news)
            except RedisError:
                if self.record is None:
                    raise

    async def decide(self, impressions: list[Any], *, inline: bool) -> tuple[list[Decision], int]:
        """The decisions, and the number of the plan that made them."""

        async def run(work: Callable[[Any], T], argument: Any) -> T:
            return work(argument) if inline else await run_in_threadpool(work, argument)

        async with self._deciding:
            desk = self._serving()
            batch = await run(partial(desk.decide, present=self._present()), impressions)
            wins: dict[Win, int] = await run(desk.wins, batch)
            for _ in range(MENDING_ROUNDS):
                self._note(wins)
                is_known = time.monotonic() - self._written < ACTIVE_SECONDS / 2
                if is_known and all(self._unshared[win] <= desk.allowance(win) for win in wins):
                    break
                news = await self._patience.ask(self._write_counts)
                if news is None or not self._take_in(news):
                    break
                if not (wins := await run(desk.mend, batch)):
                    break
            else:
                self._note(wins)
            self._keep(await run(desk.takings, batch))
            return batch.decisions, self.number

    async def policy(self, at: str | None) -> Document:
        async with self._polling:
            async with self._deciding:
                desk = self._serving()
                counts = desk.counts()
            seconds = desk.calendar.seconds(at, "/at") if at else self._present()
            state = desk, counts, desk.calendar.period(seconds), seconds // POLL_SECONDS
            if self._polled is None or self._polled[0] != state:
                made = await run_in_threadpool(lambda: Document.of(desk.polled(counts, seconds)))
                self._polled = state, made
            return self._polled[1]

    async def flush(self) -> None:
        if self._sightings:
            self._traffic.add(self._sightings)
            self._sightings = []
        if len(self._traffic) and not self._next.traffic:
            self._next.traffic, self._traffic = self._traffic.packed(), Traffic()
        if self._unconfirmed or self._next != Addition():
            await self._write_counts()

    async def _write_counts(self) -> News | None:
        async with self._writing:
            return await self._write()

    async def _write(self) -> News | None:
        """An addition whose fate is unknown is sent again as it was, before any other."""
        if self.record is None:
            return None
        for _ in range(2 if self._unconfirmed else 1):
            if self._unconfirmed is None:
                self._unconfirmed, self._next = self._next, Addition()
                self._writes += 1
            sent = self._unconfirmed
            news = await self.exchange.add(self.record.uid, self._writes, sent, self._position)
            self._unshared.subtract(sent.wins)
            self._unconfirmed, self._written = None, time.monotonic()
        self._unshared = Counter({win: n for win, n in self._unshared.items() if n})
        return news

    def _note(self, wins: dict[Win, int]) -> None:
        self._unshared.update(wins)
        for win, impressions in wins.items():
            self._next.wins[win] = self._next.wins.get(win, 0) + impressions

    def _keep(self, takings: Takings) -> None:
        self._next.market += takings.market
        self._next.unpriced += takings.unpriced
        self._sightings += takings.sightings
        if takings.latest is not None and takings.latest > (self._clock or 0):
            self._clock = self._next.clock = takings.latest

    def _present(self) -> float:
        assert self.record
        return self.record.present(self._clock)

    def _serving(self) -> Desk:
        if self._desk is None:
            detail = f"book {self._name!r} has no plan yet; wait for its first, or ask for one"
            raise RefusedError("conflict", detail)
        return self._desk

    def _is_known(self, news: News) -> bool:
        if self._next.clock is None and self._unconfirmed is None:
            self._clock = news.clock
        known = (self.record and self.record.uid, self._version, self._position)
        return news.uid is not None and (news.uid, news.version, news.position) == known

    def _take_in(self, news: News) -> bool:
        """False if the log does not reach back far enough."""
        behind = news.position - self._position
        if self.record is None or news.uid != self.record.uid or behind > len(news.entries):
            return False
        if behind > 0:
            for entry in news.entries[-behind:]:
                for bid, start, impressions in self.exchange.others_wins(entry):
                    if self._desk:
                        self._desk.count(bid, start, impressions)
            self._position = news.position
        return True

    async def _follow(self, news: News) -> None:
        if (
            news.version == self._version
            and news.position >= self._position
            and self._take_in(news)
        ):
            return
        # It may have been overtaken while it waited for the lock.
        news = await self.exchange.news(self._position)
        if news.uid is None:
            self.record = self._desk = None
            raise not_found("book", self._name)
        if (
            news.version == self._version
            and news.position >= self._position
            and self._take_in(news)
        ):
            return
        async with self._writing:
            if self.record is None or news.uid != self.record.uid:
                self._next, self._unconfirmed, self._unshared = Addition(), None, Counter()
                self._traffic, self._sightings, self._desk = Traffic(), [], None
            elif self._unconfirmed:
                with contextlib.suppress(RedisError):  # A full store still answers reads.
                    await self._write()
            await run_in_threadpool(self._load)

    def _load(self) -> None:
        book = self._store.books.snapshot(self._name, terms=False)
        desk = self._desk_for(book) if book.adoption else None
        self.record, self._desk, self.number = (
            book.record,
            desk,
            book.adoption.number if book.adoption else 0,
        )
        self._version, self._position = (
            int(book.live.get(f, 0)) for f in (b"version", b"position")
        )

    def _desk_for(self, book: Snapshot) -> Desk:
        assert book.adoption
        job, record = book.adoption.job, book.record
        if self._policy is None or self._policy[0] != job:
            self._policy = (
                job,
                Policy.model_validate_json(self._store.jobs.result(job, "policy").json()),
            )
        policy = self._policy[1]
        unshared: list[Counts] = [{bid: {start: n}} for (bid, start), n in self._unshared.items()]
        counts = added([book.counts, *unshared])
        stopped = {line.bid for line in policy.lines} - set(record.serving)
        return Desk(policy, record.counts, stopped, record.features, counts, self._desk)
