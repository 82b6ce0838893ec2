"""What one replica keeps for the books that browsers call."""

import asyncio
import contextlib
import time

import orjson
from redis import RedisError

from adalloc.store import keys
from adalloc.store.books.records import BookRecord
from adalloc.store.connection import Redis
from adalloc.store.failures import RefusedError
from app.books.replica import Replica
from app.endings import listen
from app.front.catalogue import Catalogue
from app.front.traces import Recorder, Traces, merge
from app.offload.pool import Offload

RETRY_SECONDS = 2
GATHER_SECONDS = 3
"""A look at the traces waits so long for the replicas, one of which may have died unnoticed."""


class PublicBook:
    def __init__(self, uid: str, pool: Offload) -> None:
        self.uid, self._pool, self.recorder = uid, pool, Recorder()
        self._catalogue: Catalogue | None = None
        self._revision, self._retry_at = 0, 0.0
        self._loading: asyncio.Task[None] | None = None

    async def find_catalogue(self, record: BookRecord, *, waits: bool = False) -> Catalogue:
        """The last one serves while another process reads the next, or the store is down."""
        while self._revision < record.revision and time.monotonic() > self._retry_at:
            if not self._loading or self._loading.done():
                self._loading = asyncio.create_task(self._load(record))
            if self._catalogue and not waits:
                break
            await asyncio.shield(self._loading)
        if not self._catalogue:
            raise RefusedError("unavailable", "the book's creatives could not be loaded; try again")
        return self._catalogue

    async def _load(self, record: BookRecord) -> None:
        try:
            catalogue, revision = await self._pool.load("catalogue", name=record.name)
            self._catalogue = catalogue.follow(self._catalogue)
            self._revision = max(revision, record.revision)
        except RefusedError:
            self._retry_at = time.monotonic() + RETRY_SECONDS


class PublicBooks:
    def __init__(self, replica: Replica, redis: Redis, pool: Offload) -> None:
        self._replica, self._redis, self._pool = replica, redis, pool
        self._books: dict[str, PublicBook] = {}
        self._telling: set[asyncio.Task[None]] = set()
        replica.followers.append(self._follow)

    def get(self, record: BookRecord) -> PublicBook:
        if (book := self._books.get(record.name)) is None or book.uid != record.uid:
            book = self._books[record.name] = PublicBook(record.uid, self._pool)
        return book

    def has(self, name: str | None) -> bool:
        return name in self._books

    def note_refusal(self, name: str, origin: str, detail: str) -> None:
        if book := self._books.get(name):
            book.recorder.note_refusal(origin, detail)

    async def gather_traces(self, record: BookRecord, bid: str | None) -> Traces:
        """Asks every replica, this one too. Nothing of them is ever stored."""
        reply_to, parts = f"{keys.TRACES}:{keys.new_id()}", list[Traces]()
        async with self._redis.pubsub() as replies:
            await replies.subscribe(reply_to)
            await replies.get_message(timeout=GATHER_SECONDS)  # This confirms the subscription.
            ((_, replicas),) = await self._redis.pubsub_numsub(keys.TRACES)
            question = orjson.dumps([reply_to, record.name, record.uid, bid])
            await self._redis.publish(keys.TRACES, question)
            while len(parts) < replicas and (
                reply := await replies.get_message(timeout=GATHER_SECONDS)
            ):
                parts.append(Traces.model_validate_json(reply["data"]))
        return merge(parts)

    async def listen(self) -> None:
        def hear(message: bytes) -> None:
            self._telling.add(task := asyncio.create_task(self._tell(*orjson.loads(message))))
            task.add_done_callback(self._telling.discard)

        await listen(self._redis, keys.TRACES, hear)

    async def _tell(self, reply_to: str, name: str, uid: str, bid: str | None) -> None:
        with contextlib.suppress(RedisError, RefusedError):
            traces = merge([])
            if (book := self._books.get(name)) and book.uid == uid:
                signer = (await self._replica.find(name)).book.signer
                traces = await asyncio.to_thread(book.recorder.describe, signer, bid)
            await self._redis.publish(reply_to, traces.model_dump_json())

    async def _follow(self, name: str, record: BookRecord | None) -> None:
        """An edit's reply waits for this, so its creatives are what is served next."""
        if record is None:
            self._books.pop(name, None)
        elif record.sites:
            await self.get(record).find_catalogue(record, waits=True)
