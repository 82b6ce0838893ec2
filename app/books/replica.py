"""The books that this API replica decides for."""

import asyncio
import contextlib
import logging

from fastapi.concurrency import run_in_threadpool
from redis import RedisError

from adalloc.store import Store, keys
from adalloc.store.connection import Redis
from adalloc.store.failures import RefusedError
from adalloc.store.replicas import Announcement, announce
from app.books.live import LiveBook
from app.books.writer import FLUSH_SECONDS
from app.breaker import CircuitBreaker
from app.endings import listen
from app.offload.pool import Offload
from worker.logs import log

ANNOUNCE_SECONDS = 3
"""A request waits so long for the replicas, one of which may have died unnoticed."""


class Replica:
    def __init__(self, store: Store, redis: Redis, breaker: CircuitBreaker, pool: Offload) -> None:
        self._store, self._redis, self._breaker, self._pool = store, redis, breaker, pool
        self._books: dict[str, LiveBook] = {}
        self._preparing: set[asyncio.Task[None]] = set()

    async def current(self, name: str, seconds: float | None = None) -> LiveBook:
        """Gives the book as the store has it now, or as last known if the store cannot say."""
        if name not in self._books:
            self._books[name] = LiveBook(name, self._store, self._redis, self._breaker, self._pool)
        book = self._books[name]
        try:
            await book.catch_up(seconds)
        finally:
            if book.record is None:
                self._books.pop(name, None)
        self._books.setdefault(name, book)
        return book

    async def synchronise(self, name: str) -> None:
        """Returns once every replica has written its counts, and decides by what was last saved."""
        with contextlib.suppress(RedisError):
            if book := self._books.get(name):
                await book.flush()
            await run_in_threadpool(announce, self._store.redis, name, ANNOUNCE_SECONDS)

    async def listen(self) -> None:
        def hear(message: bytes) -> None:
            self._preparing.add(task := asyncio.create_task(self._prepare(message)))
            task.add_done_callback(self._preparing.discard)

        await listen(self._redis, keys.REPLICAS, hear)

    async def keep_flushing(self) -> None:
        while True:
            await asyncio.sleep(FLUSH_SECONDS)
            await self.flush()

    async def flush(self) -> None:
        for book in list(self._books.values()):
            try:
                await book.flush()
            except RedisError:
                pass  # The counts are kept for the next try.
            except Exception:
                log("unexpected error", level=logging.ERROR, trace=True)

    async def _prepare(self, message: bytes) -> None:
        reply_to, name, job, policy = Announcement.parse(message)
        with contextlib.suppress(RedisError, RefusedError):  # The book may have been deleted.
            if job or name in self._books:
                await (await self.current(name)).prepare(job, policy)
        with contextlib.suppress(RedisError):
            await self._redis.publish(reply_to, "ready")
