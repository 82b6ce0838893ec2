"""Lets requests wait for a job or a quote to end, on one subscription for the whole process."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import TypeVar

from fastapi.concurrency import run_in_threadpool
from redis import RedisError

from adalloc.store import keys
from adalloc.store.connection import Redis

T = TypeVar("T")

RECHECK_SECONDS = 1.0
"""A message can be missed while the subscription reconnects."""


async def listen(redis: Redis, channel: str, hear: Callable[[bytes], None]) -> None:
    async def keep(message: T) -> T:
        """The default handler formats each message for a log, which stalls on a large one."""
        return message

    while True:
        with contextlib.suppress(RedisError):
            subscription = redis.pubsub(ignore_subscribe_messages=True, push_handler_func=keep)
            async with subscription:
                await subscription.subscribe(channel)
                while True:
                    if message := await subscription.get_message(timeout=30):
                        hear(message["data"])
        await asyncio.sleep(RECHECK_SECONDS)


class Endings:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._waiting: dict[str, set[asyncio.Event]] = {}

    async def listen(self) -> None:
        def hear(item: bytes) -> None:
            for event in self._waiting.get(item.decode(), ()):
                event.set()

        await listen(self._redis, keys.ENDINGS, hear)

    async def wait(
        self, item: str, read: Callable[[], T], ended: Callable[[T], bool], seconds: float
    ) -> T:
        """What `read` gives once `ended` holds of it, or once the time is up."""
        deadline, event = time.monotonic() + seconds, asyncio.Event()
        self._waiting.setdefault(item, set()).add(event)
        try:
            while True:
                event.clear()
                state, left = await run_in_threadpool(read), deadline - time.monotonic()
                if ended(state) or left <= 0:
                    return state
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(event.wait(), min(left, RECHECK_SECONDS))
        finally:
            self._waiting[item].discard(event)
            if not self._waiting[item]:
                del self._waiting[item]
