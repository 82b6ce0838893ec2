"""Asking the store on behalf of a decision, which must go on if the store is down or hangs."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import TypeVar

from redis import RedisError

from adalloc.store.connection import Redis

T = TypeVar("T")

PATIENCE = 0.5
"""Seconds that a request waits for the store before what is loaded answers it."""


class Patience:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._probe: asyncio.Task[None] | None = None

    async def ask(self, question: Callable[[], Awaitable[T]]) -> T | None:
        """None if the store does not answer."""
        if self._store_hangs:
            return None
        try:
            async with asyncio.timeout(PATIENCE):
                return await question()
        except TimeoutError:
            # A store that hangs must not cost every request the wait.
            if not self._store_hangs:
                self._probe = asyncio.create_task(self._await_store())
        except RedisError:
            pass
        return None

    @property
    def _store_hangs(self) -> bool:
        return self._probe is not None and not self._probe.done()

    async def _await_store(self) -> None:
        while True:
            with contextlib.suppress(RedisError):
                await self._redis.ping()
                return
            await asyncio.sleep(PATIENCE)
