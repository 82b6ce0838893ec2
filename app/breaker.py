"""A circuit breaker for the store, since decisions must go on if that is down or hangs."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import TypeVar

from redis import RedisError

from adalloc.store.connection import Redis

T = TypeVar("T")

TIMEOUT = 0.5
"""A request waits so many seconds for the store before what is loaded answers it."""


class CircuitBreaker:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._probe: asyncio.Task[None] | None = None

    async def call(self, command: Callable[[], Awaitable[T]]) -> T | None:
        """Gives None if the store does not answer."""
        if self._is_open:
            return None
        try:
            async with asyncio.timeout(TIMEOUT):
                return await command()
        except TimeoutError:
            # A store that hangs must not cost every request the wait.
            if not self._is_open:
                self._probe = asyncio.create_task(self._await_store())
        except RedisError:
            pass
        return None

    @property
    def _is_open(self) -> bool:
        return self._probe is not None and not self._probe.done()

    async def _await_store(self) -> None:
        while True:
            with contextlib.suppress(RedisError):
                await self._redis.ping()
                return
            await asyncio.sleep(TIMEOUT)
