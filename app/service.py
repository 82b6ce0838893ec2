"""All that one API process holds, which routes reach through `ServiceOf`."""

import asyncio
import shutil
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated

from fastapi import Depends, FastAPI, Request
from fastapi.concurrency import run_in_threadpool
from redis import RedisError

from adalloc.store import Store
from adalloc.store.connection import connect_async
from adalloc.store.failures import RefusedError
from app.books.replica import Replica
from app.breaker import CircuitBreaker
from app.endings import Endings
from app.front.books import PublicBooks
from app.front.front import Front
from app.metrics import Metrics
from app.offload.pool import Offload
from app.published import Published
from app.settings import Settings
from worker.logs import explain
from worker.settings import MB

STORE_TIMEOUT = 3


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings.store_url, STORE_TIMEOUT)
        self._redis = connect_async(settings.store_url, STORE_TIMEOUT)
        self.offload, breaker = Offload(), CircuitBreaker(self._redis)
        self.published = Published(self.store, self._redis, breaker, self.offload)
        self.books = Replica(self.store, self._redis, breaker, self.offload)
        self.endings = Endings(self._redis)
        self.metrics = Metrics(self.store)
        public = PublicBooks(self.books, self._redis, self.offload)
        self.front = Front(settings, self.books, public, self.metrics)
        self.draining = False

    @asynccontextmanager
    async def running(self, _: FastAPI) -> AsyncIterator[None]:
        listening = self.endings.listen(), self.books.listen(), self.front.books.listen()
        chores = list(map(asyncio.create_task, (*listening, self.books.keep_flushing())))
        await asyncio.gather(self.offload.start(), run_in_threadpool(self._check_rights))
        yield
        for chore in chores:
            chore.cancel()
        await asyncio.gather(*chores, return_exceptions=True)
        await self.books.flush()
        await self.offload.stop()
        await self._redis.aclose()
        self.store.close()

    def _check_rights(self) -> None:
        """It serves all the same: rights can be granted, and a store come up, while it runs."""
        try:
            self.store.check_rights()
        except RedisError as error:
            explain(error)

    def check_disk(self) -> None:
        """Refuse new data before the embedded store meets a full disk, on which it would exit."""
        folder, reserve = self.settings.data_dir, self.settings.min_free_disk_mb
        if folder and folder.is_dir() and shutil.disk_usage(folder).free < reserve * MB:
            detail = f"the store's disk is full: it has less than {reserve:,} MB free"
            raise RefusedError("store_full", detail)


async def _service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


ServiceOf = Annotated[Service, Depends(_service_of)]
