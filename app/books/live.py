"""One book on one API replica, kept in step with the store and with the other replicas."""

import asyncio
import gc
import math
import pickle
import secrets
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial
from itertools import count
from typing import Any, NamedTuple, TypeVar

import orjson
from fastapi.concurrency import run_in_threadpool
from redis import RedisError

from adalloc.books.deciding import Batch, ImpressionBatch, Session, Statistics, Win
from adalloc.serving import Decision
from adalloc.serving.pacing.offers import make_offers
from adalloc.serving.pages.server import PageServer
from adalloc.serving.pages.tokens import SECRET_BYTES, Signer
from adalloc.store import Store
from adalloc.store.books.counters import SERVING_SECONDS, CounterSync, LogEntry, Status
from adalloc.store.books.events import EventStore
from adalloc.store.books.records import BookRecord, Snapshot
from adalloc.store.connection import Redis
from adalloc.store.failures import RefusedError, not_found
from adalloc.store.records import Document
from app.books.writer import FLUSH_SECONDS, CountWriter
from app.breaker import CircuitBreaker
from app.offload.pool import Offload

T = TypeVar("T")

STORE_SECONDS = 0.015
"""A small request waits only so long for the store, which may be syncing a new plan to disk."""
POLL_SECONDS = 60
"""With no new counts, a polled policy changes only this often, so that its ETag is of use."""
LARGE_POLICY = 2**19
"""Walking a policy of more gzipped bytes in each full garbage collection would stall decisions."""


class _Plan(NamedTuple):
    job: str
    policy: bytes
    pages: PageServer


async def run(inline: bool, work: Callable[..., T], *arguments: Any) -> T:
    """Long work goes to a thread, so that other books' requests go on."""
    return work(*arguments) if inline else await run_in_threadpool(work, *arguments)


class LiveBook:
    """Its ledger holds the store's counts up to `_position`, and all that was decided here.

    A change that must act at once is quick to follow. Compiling a plan and counting reports are
    slow, so another process does them while decisions go on.
    """

    def __init__(
        self, name: str, store: Store, redis: Redis, breaker: CircuitBreaker, pool: Offload
    ) -> None:
        self._name, self._store, self._breaker, self._pool = name, store, breaker, pool
        self.sync, self._redis = CounterSync(redis, name), redis
        self.record: BookRecord | None = None
        self.signer: Signer | None = None
        self.events: EventStore | None = None
        self._writer, self._features = CountWriter(self.sync, ""), set[str]()
        self._plan: _Plan | None = None
        self._next_plan: _Plan | None = None
        self._status: Status | None = None
        self.number, self._version, self._position = 0, -1, -1
        self._heard, self._expired_at = 0, 0.0
        """The ledger has the holds of the log up to this position."""
        self._deciding, self._polling = asyncio.Lock(), asyncio.Lock()
        self._following: set[asyncio.Task[Exception | None]] = set()
        self._recount: asyncio.Task[None] | None = None
        self._wants_recount = self._lacks_counts = self._is_cut_off = False
        self._polled: tuple[object, Document] | None = None

    async def catch_up(self, seconds: float | None) -> None:
        """Follows the store. A book that can decide waits only so long, and follows meanwhile."""
        self._following.add(task := asyncio.create_task(self._read_and_follow()))
        task.add_done_callback(self._following.discard)
        await asyncio.wait(
            [task], timeout=None if self._lacks_counts or not self._plan else seconds
        )
        if task.done() and (error := task.result()) and not self._plan:
            raise error

    async def prepare(self, job: str, policy: bytes) -> None:
        """Finishes the work that is waiting, and compiles the plan that is to come."""
        await self.flush()
        if self._recount:
            await asyncio.shield(self._recount)
        if job:
            self._next_plan = await self._compile(job, policy)

    async def decide(self, impressions: list[Any], *, inline: bool) -> tuple[list[Decision], int]:
        """Gives the decisions, and the number of the plan that made them."""
        async with self.deciding() as session:
            batch = await run(inline, ImpressionBatch, session, impressions, self.find_present())
            await self.settle(batch, inline)
            return batch.decisions, self.number

    @asynccontextmanager
    async def deciding(self) -> AsyncIterator[Session]:
        """Neither the plan nor the counts change meanwhile, except by the caller."""
        async with self._deciding:
            pages, record = self._get_plan().pages, self.record
            assert record
            pages.server.weight, pages.expires_holds = self._find_weight(), not self._is_cut_off
            if (
                record.plan_every
                and pages.expires_holds
                and time.monotonic() > self._expired_at + 1
            ):
                pages.ledger.expire_holds(-math.inf, by_wall_clock=True)
                self._expired_at = time.monotonic()
            # A store that is full keeps no secret, and would count no event either.
            signer = self.signer or Signer(secrets.token_bytes(SECRET_BYTES))
            yield Session(
                pages, self._features, signer, record.counts == "events", record.line_keys
            )

    async def settle(
        self, batch: Batch, inline: bool, check: Callable[[int], Awaitable[bool]] | None = None
    ) -> None:
        """Confirms a batch once it is within the caps. `check` may decide some of it again."""
        pages, writer, added = self._get_plan().pages, self._writer, Counter[Win]()
        try:
            for attempt in count(1):
                wins = batch.count_wins()
                changes = Counter({win: wins[win] - added[win] for win in wins | added})
                writer.add_wins(changes, are_held=batch.awaits_events)
                if not writer.may_wait(added := wins, pages.ledger) and await self._agree(
                    batch, inline
                ):
                    continue
                if not (check and await check(attempt)):
                    break
        finally:
            writer.add_statistics(await run(inline, batch.confirm))

    async def _agree(self, batch: Batch, inline: bool) -> bool:
        """Tells the other replicas of the wins, and whether any then had to be decided again."""
        server, status = self._get_plan().pages.server, await self._breaker.call(self._write)
        self._is_cut_off = status is None
        if status and not self._take_in(status):
            self._start_recount()
        weight, server.weight = server.weight, self._find_weight()
        return await run(inline, partial(batch.reconcile, every_win=weight < server.weight))

    def add_statistics(self, statistics: Statistics, uid: str) -> None:
        if uid == self._uid:
            self._writer.add_statistics(statistics)

    def note_store_failure(self) -> None:
        self._is_cut_off = True

    async def policy(self, at: str | None) -> Document:
        async with self._polling:
            async with self._deciding:
                job, policy, pages = self._get_plan()
                server, ledger = pages.server, pages.ledger
                moment = ledger.plan.calendar.seconds(at, "/at") if at else self.find_present()
                key = job, ledger.resets, ledger.changes, moment // POLL_SECONDS
                if self._polled and self._polled[0] == key:
                    return self._polled[1]
                state = pickle.dumps((policy, ledger, server.pacing, moment))
            self._polled = key, await self._pool.load("write_polled_policy", state)
            return self._polled[1]

    async def flush(self) -> None:
        if self._writer.gather() or self._is_cut_off:
            await self._write()
        elif time.monotonic() - self._writer.written_at < SERVING_SECONDS:
            # It must know how many replicas there are before the store goes down, and must not
            # fall behind the log.
            await self._read_and_follow()

    @property
    def _uid(self) -> str:
        return self.record.uid if self.record else ""

    def _get_plan(self) -> _Plan:
        if self._plan is None:
            detail = f"book {self._name!r} has no plan yet; wait for its first, or ask for one"
            raise RefusedError("conflict", detail)
        if self._lacks_counts and self._position < 0:
            raise RefusedError("unavailable", "the book's counts could not be loaded; try again")
        return self._plan

    def _find_weight(self) -> int:
        """Cut off from the store, a replica takes the others to win as much as it does."""
        return self._status.replicas if self._is_cut_off and self._status else 1

    def find_present(self) -> float:
        assert self.record
        assert self._status
        clock = self._status.clock
        return self.record.find_present(clock._replace(times=(*clock.times, *self._writer.times)))

    async def _read_and_follow(self) -> Exception | None:
        """It returns its error, since nobody may be waiting for it any more."""
        read = partial(self.sync.read, self._position)
        try:
            if (status := await (self._breaker.call(read) if self.record else read())) is None:
                self._is_cut_off = True
                return None
            self._status = status
            if self.record and self.signer is None:  # The store was too full to keep a secret.
                self._adopt_secret(await self.sync.read_records())
            if status[:3] != (self._uid, self._version, self._position):
                async with self._deciding:
                    await self._follow(status)
            if self._wants_recount:
                self._start_recount()
            if self._lacks_counts and self._recount:
                await asyncio.shield(self._recount)
        except (RedisError, RefusedError) as error:
            return error
        return None

    async def _write(self) -> Status:
        self._status = status = await self._writer.write(self._position)
        if self._is_cut_off:
            # What the others were taken to win gives way to what they did, once they have written.
            asyncio.get_running_loop().call_later(3 * FLUSH_SECONDS, self._start_recount)
        self._is_cut_off = False
        return status

    async def _follow(self, status: Status) -> None:
        is_current = status[:2] == (self._uid, self._version) and status.position >= self._position
        if is_current and self._take_in(status):
            return
        status = await self.sync.read(self._position)  # It may have aged behind the lock.
        if status[:2] != (self._uid, self._version):
            await self._follow_change(status)
        if not self._lacks_counts and (
            status.position < self._position or not self._take_in(status)
        ):
            self._wants_recount = self._lacks_counts = True

    async def _follow_change(self, status: Status) -> None:
        book = await self.sync.read_records()
        if not book.book:
            self.record = self.signer = self._plan = None
            raise not_found("book", self._name)
        record, adoption = book.record, book.adoption
        is_new = record.uid != self._uid
        plan = earlier = None if is_new else self._plan
        if adoption and not (plan and plan.job == adoption.job):
            if (plan := self._next_plan) and plan.job == adoption.job:
                self._next_plan = None
            else:
                policy = await run_in_threadpool(self._store.jobs.result, adoption.job, "policy")
                plan = await self._compile(adoption.job, policy.gzipped)
            if earlier:
                plan.pages.ledger.take_over(earlier.pages.ledger)
        if is_new:
            self._writer, self.signer, self._heard = CountWriter(self.sync, record.uid), None, 0
            self._position, self._lacks_counts = -1 if plan else status.position, bool(plan)
        if plan:
            plan.pages.server.pacing = None if record.counts == "reports" else make_offers
            plan.pages.serves_capped_without_user = record.serve_capped_without_user
            plan.pages.ledger.pause_all_but(set(record.serving))
        self.events = EventStore(self._redis, record)
        self.record, self._features, self._plan = record, set(record.features), plan
        self.number, self._version = adoption.number if adoption else 0, status.version
        self._wants_recount = True
        self._adopt_secret(book)

    def _adopt_secret(self, book: Snapshot) -> None:
        if self.signer is None and b"secret" in book.book and book.record.uid == self._uid:
            self.signer = Signer(book.book[b"secret"], self._name)

    async def _compile(self, job: str, policy: bytes) -> _Plan:
        pages = await self._pool.load("open_server", policy, is_book=True)
        if len(policy) > LARGE_POLICY:
            gc.freeze()
        return _Plan(job, policy, pages)

    def _take_in(self, status: Status, *, own_too: bool = False) -> bool:
        """Records the log's new entries. It gives False if the log does not reach back to them."""
        if status.uid != self._uid:
            return False
        is_whole, first = status.position - self._position <= len(status.entries), status.first
        for position, data in enumerate(status.entries if self._plan else (), first + 1):
            is_new, has_holds = is_whole and position > self._position, position > self._heard
            if is_new or has_holds:
                self._record(LogEntry(*orjson.loads(data)), is_new, has_holds, own_too)
        if self._plan and status.entries:
            self._heard = max(status.position, self._heard)
        if is_whole:
            self._position = max(status.position, self._position)
        return is_whole

    def _record(self, entry: LogEntry, has_counts: bool, has_holds: bool, own_too: bool) -> None:
        """A recount replaces the counts and leaves the holds, so each is heard on its own."""
        assert self._plan
        ledger, is_own = self._plan.pages.ledger, entry.writer == self.sync.writer
        for bid, start, impressions in entry.wins if has_counts and (own_too or not is_own) else ():
            ledger.record_wins(bid, start, impressions)
        for bid, second, wins in entry.holds if has_holds and not is_own else ():
            ledger.hold(bid, second, wins)
        for win, impressions, viewable, clicks, ended in entry.events:
            moment, group, bid = win.split(":", 2)
            if has_counts:
                ledger.record_events(bid, int(moment), impressions, viewable, clicks)
            if has_holds:
                ledger.record_group(bid, int(group), impressions)
            if has_holds and ended:
                ledger.hold(bid, int(moment), -ended)

    def _start_recount(self) -> None:
        self._wants_recount = True
        if self._recount is None or self._recount.done():
            self._recount = asyncio.create_task(self._keep_recounting())

    async def _keep_recounting(self) -> None:
        while self._wants_recount:
            self._wants_recount = False
            try:
                await self._count_anew()
            except (RedisError, RefusedError):
                self._wants_recount = True  # The next request tries again.
                return

    async def _count_anew(self) -> None:
        if (plan := self._plan) is None:
            self._lacks_counts = False
            return
        ledger = plan.pages.ledger
        asked = pickle.dumps((ledger.plan.ids, ledger.plan.calendar.edges, ledger.plan.paid_events))
        counts, position = await self._pool.load("count_deliveries", asked, name=self._name)
        async with self._deciding, self._writer.lock:
            await self._breaker.call(self._writer.resolve_doubt)  # A full store still reads.
            read = partial(self.sync.read, min(position, self._heard))
            if (status := await self._breaker.call(read)) is None:
                raise RedisError
            if plan is not self._plan:
                self._wants_recount = True
                return
            ledger.reset(*counts)
            # If the log has moved past these counts, it decides by them until the next recount.
            self._wants_recount |= status.first > position
            self._position, self._lacks_counts = max(position, status.first), False
            self._heard = min(self._heard, status.position)  # The store may have been restored.
            self._take_in(status, own_too=True)
            for win, impressions in self._writer.wins.items():
                ledger.record_wins(*win, impressions)
