"""The published policies that this process has loaded, checked against the store on every use."""

import asyncio
from dataclasses import dataclass

from fastapi.concurrency import run_in_threadpool
from redis import RedisError

from adalloc.schema import Policy
from adalloc.serving import Dispatcher
from adalloc.store import Store, keys
from adalloc.store.connection import Redis
from adalloc.store.failures import not_found
from adalloc.store.records import Document, Publication
from app.patience import Patience


@dataclass(frozen=True)
class Loaded:
    publication: Publication
    document: Document
    dispatcher: Dispatcher


class Published:
    def __init__(self, store: Store, redis: Redis, patience: Patience) -> None:
        self._store, self._redis, self._patience = store, redis, patience
        self._loaded: dict[str, Loaded] = {}
        self._loading: dict[str, asyncio.Lock] = {}

    async def current(self, name: str) -> Loaded:
        """The policy now published, or the last one loaded if the store cannot say."""
        loaded = self._loaded.get(name)
        if loaded is None:
            return await self._follow(name, await self._redis.hget(keys.POLICIES, name))
        stored = await self._patience.ask(lambda: self._redis.hmget(keys.POLICIES, [name]))
        try:
            return loaded if stored is None else await self._follow(name, stored[0])
        except RedisError:
            return loaded

    async def refresh(self, name: str) -> None:
        """Load what was just published, however long the store takes."""
        await self._follow(name, await self._redis.hget(keys.POLICIES, name))

    def forget(self, name: str) -> None:
        self._loaded.pop(name, None)

    async def _follow(self, name: str, stored: bytes | None) -> Loaded:
        if stored is None:
            self.forget(name)
            raise not_found("policy", name)
        wanted = Publication.model_validate_json(stored)
        loaded = self._loaded.get(name)
        if loaded and loaded.publication == wanted:
            return loaded
        async with self._loading.setdefault(name, asyncio.Lock()):
            loaded = self._loaded.get(name)
            if loaded is None or loaded.publication != wanted:
                loaded = self._loaded[name] = await run_in_threadpool(self._load, name)
            return loaded

    def _load(self, name: str) -> Loaded:
        publication, document = self._store.policies.current(name)
        return Loaded(
            publication, document, Dispatcher(Policy.model_validate_json(document.json()))
        )
