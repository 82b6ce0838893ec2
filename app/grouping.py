"""Requests that come while the store is busy with others share its next round trip."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

Item = TypeVar("Item")
Reply = TypeVar("Reply")


class Grouping(Generic[Item, Reply]):
    """`work` gives each item's reply or error. A group's items have a `size` of about `most`."""

    def __init__(
        self, work: Callable[[list[Item]], Awaitable[Sequence[Reply | Exception]]], most: int
    ) -> None:
        self._work, self._most = work, most
        self._waiting: list[tuple[Item, int, asyncio.Future[Reply]]] = []
        self._running: asyncio.Task[None] | None = None

    async def submit(self, item: Item, size: int) -> Reply:
        """The work is finished even if its caller goes away, since it changes counts."""
        future: asyncio.Future[Reply] = asyncio.get_running_loop().create_future()
        self._waiting.append((item, size, future))
        if self._running is None or self._running.done():
            self._running = asyncio.create_task(self._run())
        return await future

    async def _run(self) -> None:
        while self._waiting:
            count, size = 1, self._waiting[0][1]
            while count < len(self._waiting) and size + self._waiting[count][1] <= self._most:
                count, size = count + 1, size + self._waiting[count][1]
            group, self._waiting = self._waiting[:count], self._waiting[count:]
            try:
                replies = await self._work([item for item, _, _ in group])
            except Exception as error:
                # Those that wait would each meet a store that hangs, one time-out after another.
                group, self._waiting = group + self._waiting, []
                replies = [error] * len(group)
            for (_, _, future), reply in zip(group, replies, strict=True):
                if future.done():
                    continue
                if isinstance(reply, Exception):
                    future.set_exception(reply)
                else:
                    future.set_result(reply)
