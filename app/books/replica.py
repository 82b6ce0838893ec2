"""The books that this API replica decides for."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable

from fastapi.concurrency import run_in_threadpool
from redis import RedisError

from adalloc.store import Store, keys
from adalloc.store.books.records import BookRecord
from adalloc.store.connection import Redis
from adalloc.store.failures import RefusedError
from adalloc.store.replicas import Announcement, announce
from app.books.live import LiveBook
from app.books.server import BookServer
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
        self._books: dict[str, BookServer] = {}
        self._preparing: set[asyncio.Task[None]] = set()
        self.followers: list[Callable[[str, BookRecord | None], Awaitable[None]]] = []
        """Each is told of an announced book: its record, or None if that is not loaded."""

    async def current(self, name: str, seconds: float | None = None) -> LiveBook:
        """Gives the book as the store has it now, or as last known if the store cannot say."""
        if name not in self._books:
            book = LiveBook(name, self._store, self._redis, self._breaker, self._pool)
            self._books[name] = BookServer(book, self._breaker)
        server = self._books[name]
        try:
            await server.book.catch_up(seconds)
        finally:
            if server.book.record is None:
                self._books.pop(name, None)
        return self._books.setdefault(name, server).book

    async def find(self, name: str) -> BookServer:
        """A book that is loaded catches up by itself, once for all the requests that wait."""
        while (server := self._books.get(name)) is None or server.book.record is None:
            await self.current(name)
        return server

    async def synchronise(self, name: str) -> None:
        """Returns once every replica has written its counts, and decides by what was last saved."""
        with contextlib.suppress(RedisError):
            if server := self._books.get(name):
                await server.book.flush()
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
        for server in list(self._books.values()):
            try:
                await server.book.flush()
            except RedisError:
                pass  # The counts are kept for the next try.
            except Exception:
                log("unexpected error", level=logging.ERROR, trace=True)

    async def _prepare(self, message: bytes) -> None:
        reply_to, name, job, policy = Announcement.parse(message)
        with contextlib.suppress(RedisError, RefusedError):  # The book may have been deleted.
            if job or name in self._books:
                await (await self.current(name)).prepare(job, policy)
        for follow in self.followers:
            with contextlib.suppress(RefusedError):
                await follow(name, self._books[name].book.record if name in self._books else None)
        with contextlib.suppress(RedisError):
            await self._redis.publish(reply_to, "ready")
