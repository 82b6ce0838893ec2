"""A published policy is served as a book is, but with a pinned plan and no counts."""

import asyncio
from collections import defaultdict
from typing import NamedTuple

from fastapi.concurrency import run_in_threadpool
from redis import RedisError

from adalloc.serving.server import Server
from adalloc.store import Store, keys
from adalloc.store.connection import Redis
from adalloc.store.failures import not_found
from adalloc.store.records import Document, Publication
from app.breaker import CircuitBreaker
from app.offload.pool import Offload


class Loaded(NamedTuple):
    publication: Publication
    document: Document
    server: Server


class Published:
    def __init__(self, store: Store, redis: Redis, breaker: CircuitBreaker, pool: Offload) -> None:
        self._store, self._redis, self._breaker, self._pool = store, redis, breaker, pool
        self._loaded: dict[str, Loaded] = {}
        self._loading = defaultdict[str, asyncio.Lock](asyncio.Lock)

    async def current(self, name: str) -> Loaded:
        """Gives the policy now published, or the last one loaded if the store cannot say."""
        if (loaded := self._loaded.get(name)) is None:
            return await self.refresh(name)
        stored = await self._breaker.call(lambda: self._redis.hmget(keys.POLICIES, [name]))
        try:
            if stored and (not stored[0] or _parse(stored[0]) != loaded.publication):
                return await self.refresh(name)
        except RedisError:
            pass
        return loaded

    async def refresh(self, name: str) -> Loaded:
        """Loads what is published, however long the store takes."""
        if (stored := await self._redis.hget(keys.POLICIES, name)) is None:
            self.forget(name)
            raise not_found("policy", name)
        async with self._loading[name]:
            if name not in self._loaded or self._loaded[name].publication != _parse(stored):
                publication, policy = await run_in_threadpool(self._store.policies.current, name)
                server = await self._pool.load("open_server", policy.gzipped, is_book=False)
                self._loaded[name] = Loaded(publication, policy, server)
            return self._loaded[name]

    def forget(self, name: str) -> None:
        self._loaded.pop(name, None)


_parse = Publication.model_validate_json
