"""What one replica has decided for a book and the store does not know yet."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Iterable
from itertools import chain

from adalloc.books.deciding import Statistics, Win
from adalloc.books.page_sample import PageSample, SampleRow
from adalloc.books.present import RECENT_TIMES
from adalloc.books.traffic import Observation, Traffic
from adalloc.serving.ledger import Ledger
from adalloc.store.books.counters import CounterSync, Delta, Status

FLUSH_SECONDS = 0.5
"""Counts wait in memory so long. A kill must lose under a second of them, and each write is a
sync to disk, which holds up decisions."""
UNWRITTEN_SHARE, UNWRITTEN_LEAST = 0.005 / 4, 20 / 4
"""A replica may answer so much of a cap's room before the others know: a quarter of the leeway."""


class CountWriter:
    def __init__(self, sync: CounterSync, uid: str) -> None:
        self._sync, self._uid, self.lock = sync, uid, asyncio.Lock()
        self._next, self._traffic, self._observations = Delta(), Traffic(), list[Observation]()
        self._in_doubt: Delta | None = None
        """This delta was sent, and no reply came."""
        self._number, self.written_at = 0, -math.inf
        self.wins = Counter[Win]()
        self._unwritten = Counter[str]()
        self._sample, self._rows = PageSample(), list[SampleRow]()
        self.times: list[float] = []

    def add_wins(self, wins: Counter[Win], *, are_held: bool) -> None:
        for (bid, _), count in wins.items():
            self._unwritten[bid] += count
        for each in (self._next.holds,) if are_held else (self.wins, self._next.wins):
            each.update(wins)

    def add_statistics(self, statistics: Statistics) -> None:
        self._next.market += statistics.market
        self._next.unpriced += statistics.unpriced
        self._observations += statistics.observations
        self._rows += statistics.sample
        self.times = self._next.times = (self._next.times + statistics.times)[-RECENT_TIMES:]

    def may_wait(self, wins: Iterable[Win], ledger: Ledger) -> bool:
        """Tells whether these wins may be answered before the other replicas know of them."""
        for win in wins:
            bid, period = ledger.plan.index[win[0]], ledger.plan.calendar.period(win[1])
            allowance = max(UNWRITTEN_SHARE * ledger.room(bid, period), UNWRITTEN_LEAST)
            if self._unwritten[win[0]] > allowance / ledger.plan.sharers[bid]:
                return False
        return True

    def gather(self) -> bool:
        """Packs the traffic into the next delta, and tells whether there is anything to write."""
        if self._observations:
            self._traffic.add(self._observations)
            self._observations = []
        if len(self._traffic) and not self._next.traffic:
            self._next.traffic, self._traffic = self._traffic.pack(), Traffic()
        if self._rows:
            self._sample.add(self._rows)
            self._rows = []
        if len(self._sample) and not self._next.sample:
            self._next.sample, self._sample = self._sample.pack(), PageSample()
        return bool(self._in_doubt or self._next != Delta())

    async def write(self, position: int) -> Status:
        async with self.lock:
            await self.resolve_doubt()
            self._in_doubt, self._next, self._number = self._next, Delta(), self._number + 1
            return await self._send(self._in_doubt, position)

    async def resolve_doubt(self) -> None:
        """A delta whose fate is unknown is sent again as it was. The caller holds the lock."""
        if self._in_doubt:
            await self._send(self._in_doubt, -1)

    async def _send(self, delta: Delta, position: int) -> Status:
        status = await self._sync.write(self._uid, self._number, delta, position)
        for (bid, _), count in chain(delta.wins.items(), delta.holds.items()):
            self._unwritten[bid] -= count
        self.wins.subtract(delta.wins)
        self.wins = Counter({win: n for win, n in self.wins.items() if n})
        self._in_doubt, self.written_at, self.times = None, time.monotonic(), self._next.times
        return status
