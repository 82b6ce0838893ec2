"""Replicas keep a book's counters in step: each adds its deltas to the totals and to a log."""

import secrets
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import orjson

from adalloc.books.deciding import Win
from adalloc.books.present import RECENT_TIMES, Clock
from adalloc.clock import DAY
from adalloc.serving.pages.tokens import SECRET_BYTES
from adalloc.store import keys
from adalloc.store.books.ledger import count_field
from adalloc.store.books.records import Snapshot, read_clock
from adalloc.store.connection import Redis

LOG_LENGTH = 2048
"""It holds some seconds of a few replicas. One that is further behind reads the totals instead."""
SERVING_SECONDS = 300
"""A replica that wrote within so long is expected to take its share of the book's traffic."""

APPEND_TO_LOG = f"""
    redis.call('RPUSH', KEYS[2], entry)
    redis.call('LTRIM', KEYS[2], -{LOG_LENGTH}, -1)
    redis.call('HINCRBY', KEYS[1], 'position', 1)
"""
# A book's secret is made when it is first needed, so books of earlier releases get one too.
_READ_RECORDS = """
    local held = redis.call('HMGET', KEYS[1], 'record', 'adoption', 'secret')
    if held[1] and not held[3] and redis.pcall('HSET', KEYS[1], 'secret', ARGV[1]) == 1 then
        held[3] = ARGV[1]
    end
    return held
"""
# It gives one string of lines, since every decision asks, and a list is far slower to read.
_READ = r"""
    local live = redis.call(
        'HMGET', KEYS[1], 'uid', 'version', 'position', 'replicas', 'clock', 'times')
    local behind = tonumber(live[3] or 0) - tonumber(ARGV[1])
    for i = 1, 6 do live[i] = live[i] or '' end
    if behind > 0 and ARGV[1] ~= '-1' then
        local entries = redis.call('LRANGE', KEYS[2], -behind, -1)
        for i, entry in ipairs(entries) do live[6 + i] = entry end
    end
    return table.concat(live, '\n')
"""
# A replica numbers its deltas, so that one whose reply was lost can be sent again.
_WRITE = f"""
    local writer, number = ARGV[3], tonumber(ARGV[4])
    local last = string.match(redis.call('HGET', KEYS[3], writer) or '0', '%d+')
    if redis.call('HGET', KEYS[1], 'uid') == ARGV[2] and tonumber(last) < number then
        local now, replicas = redis.call('TIME')[1], 0
        redis.call('HSET', KEYS[3], writer, number .. ' ' .. now)
        local writers = redis.call('HGETALL', KEYS[3])
        for i = 1, #writers, 2 do
            local silent = now - string.match(writers[i + 1], ' (%d+)')
            if silent > {DAY} then redis.call('HDEL', KEYS[3], writers[i]) end
            if silent <= {SERVING_SECONDS} then replicas = replicas + 1 end
        end
        redis.call('HSET', KEYS[1], 'replicas', replicas)
        for i = 11, #ARGV, 2 do redis.call('HINCRBY', KEYS[4], ARGV[i], ARGV[i + 1]) end
        local entry = ARGV[5]
        if entry ~= '' then {APPEND_TO_LOG} end
        redis.call('HINCRBYFLOAT', KEYS[1], 'market', ARGV[6])
        redis.call('HINCRBY', KEYS[1], 'unpriced', ARGV[7])
        if ARGV[8] ~= '' then
            local times, all = {{}}, (redis.call('HGET', KEYS[1], 'times') or '') .. ' ' .. ARGV[8]
            for time in string.gmatch(all, '%S+') do times[#times + 1] = time end
            local first = math.max(#times + 1 - {RECENT_TIMES}, 1)
            redis.call('HSET', KEYS[1], 'times', table.concat(times, ' ', first))
        end
        if ARGV[9] ~= '' then redis.call('RPUSH', KEYS[5], ARGV[9]) end
        if ARGV[10] ~= '' then redis.call('RPUSH', KEYS[6], ARGV[10]) end
    end
    {_READ}
"""


@dataclass
class Delta:
    """A delta is what one replica's decisions add to a book between two writes."""

    wins: Counter[Win] = field(default_factory=Counter)
    holds: Counter[Win] = field(default_factory=Counter)
    """These wins wait for their events. Only the log tells of them."""
    market: float = 0
    unpriced: int = 0
    times: list[float] = field(default_factory=list)
    traffic: bytes = b""
    sample: bytes = b""


class LogEntry(NamedTuple):
    """An entry of the log is one replica's delta, or else what some events added."""

    writer: str
    wins: Iterable[tuple[str, int, int]]
    holds: Iterable[tuple[str, int, int]] = ()
    events: Iterable[tuple[str, int, int, int, int]] = ()
    """Each is `second:group:bid`, its impressions, views and clicks, and the holds that it ends."""


class Status(NamedTuple):
    uid: str | None
    """It is None if there is no such book."""
    version: int
    position: int
    replicas: int
    clock: Clock
    entries: list[bytes]
    """These are the log's last entries, up to `position`."""

    @property
    def first(self) -> int:
        return self.position - len(self.entries)


class CounterSync:
    """It serves one replica and one book. A `position` is how much of the log that knows, or -1."""

    def __init__(self, redis: Redis, name: str) -> None:
        self._redis, self._keys = redis, keys.BookKeys(name)
        scripts = _READ, _WRITE, _READ_RECORDS
        self._read, self._write, self._read_records = map(redis.register_script, scripts)
        self.writer = keys.new_id()

    async def read(self, position: int) -> Status:
        return _parse(await self._read([self._keys.live, self._keys.log], [position]))

    async def read_records(self) -> Snapshot:
        """Gives a snapshot with only the book's record, its adoption and its secret."""
        fields = b"record", b"adoption", b"secret"
        held = await self._read_records([self._keys.book], [secrets.token_bytes(SECRET_BYTES)])
        return Snapshot({f: data for f, data in zip(fields, held, strict=True) if data})

    async def write(self, uid: str, number: int, delta: Delta, position: int) -> Status:
        at, times = self._keys, " ".join(map(str, delta.times))
        wins, holds = (
            [(*win, n) for win, n in each.items() if n] for each in (delta.wins, delta.holds)
        )
        # A replica of an earlier release reads only entries of two parts.
        entry = (
            orjson.dumps([self.writer, wins, holds][: 3 if holds else 2]) if wins or holds else b""
        )
        arguments = [position, uid, self.writer, number, entry]
        arguments += [delta.market, delta.unpriced, times, delta.traffic, delta.sample]
        arguments += [each for bid, start, n in wins for each in (count_field("d", bid, start), n)]
        held = [at.live, at.log, at.writers, at.recent, at.inbox, at.sample_inbox]
        return _parse(await self._write(held, arguments))


def _parse(reply: bytes) -> Status:
    uid, version, position, replicas, told, times, *log = reply.split(b"\n")
    numbers = int(version or 0), int(position or 0), int(replicas or 1)
    return Status(uid.decode() or None, *numbers, read_clock(told, times), log)
