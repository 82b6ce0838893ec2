"""Replicas keep a book's counters in step: each adds its deltas to the totals and to a log."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import orjson

from adalloc.books.deciding import Win
from adalloc.books.present import RECENT_TIMES, Clock
from adalloc.clock import DAY
from adalloc.store import keys
from adalloc.store.books.ledger import count_field
from adalloc.store.books.records import Snapshot, read_clock
from adalloc.store.connection import Redis

LOG_LENGTH = 256
"""It holds some seconds of a few replicas. One that is further behind reads the totals instead."""
SERVING_SECONDS = 300
"""A replica that wrote within so long is expected to take its share of the book's traffic."""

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
        if #ARGV > 9 then
            for i = 10, #ARGV, 2 do redis.call('HINCRBY', KEYS[4], ARGV[i], ARGV[i + 1]) end
            redis.call('RPUSH', KEYS[2], ARGV[5])
            redis.call('LTRIM', KEYS[2], -{LOG_LENGTH}, -1)
            redis.call('HINCRBY', KEYS[1], 'position', 1)
        end
        redis.call('HINCRBYFLOAT', KEYS[1], 'market', ARGV[6])
        redis.call('HINCRBY', KEYS[1], 'unpriced', ARGV[7])
        if ARGV[8] ~= '' then
            local times, all = {{}}, (redis.call('HGET', KEYS[1], 'times') or '') .. ' ' .. ARGV[8]
            for time in string.gmatch(all, '%S+') do times[#times + 1] = time end
            local first = math.max(#times + 1 - {RECENT_TIMES}, 1)
            redis.call('HSET', KEYS[1], 'times', table.concat(times, ' ', first))
        end
        if ARGV[9] ~= '' then redis.call('RPUSH', KEYS[5], ARGV[9]) end
    end
    {_READ}
"""


@dataclass
class Delta:
    """A delta is what one replica's decisions add to a book between two writes."""

    wins: Counter[Win] = field(default_factory=Counter)
    market: float = 0
    unpriced: int = 0
    times: list[float] = field(default_factory=list)
    traffic: bytes = b""


class Status(NamedTuple):
    uid: str | None
    """It is None if there is no such book."""
    version: int
    position: int
    replicas: int
    clock: Clock
    entries: list[bytes]
    """These are the log's last entries, up to `position`."""


class CounterSync:
    """It serves one replica and one book. A `position` is how much of the log that knows, or -1."""

    def __init__(self, redis: Redis, name: str) -> None:
        self._redis, self._keys = redis, keys.BookKeys(name)
        self._read, self._write = map(redis.register_script, (_READ, _WRITE))
        self.writer = keys.new_id()

    async def read(self, position: int) -> Status:
        return _parse(await self._read([self._keys.live, self._keys.log], [position]))

    async def read_records(self) -> Snapshot:
        """Gives a snapshot with only the book's record and its adoption."""
        fields = b"record", b"adoption"
        held = await self._redis.hmget(self._keys.book, fields)
        return Snapshot({f: data for f, data in zip(fields, held, strict=True) if data})

    async def write(self, uid: str, number: int, delta: Delta, position: int) -> Status:
        at, wins = self._keys, [(*win, n) for win, n in delta.wins.items() if n]
        arguments = [position, uid, self.writer, number, orjson.dumps([self.writer, wins])]
        arguments += [delta.market, delta.unpriced, " ".join(map(str, delta.times)), delta.traffic]
        arguments += [each for bid, start, n in wins for each in (count_field("d", bid, start), n)]
        held = [at.live, at.log, at.writers, at.recent, at.inbox]
        return _parse(await self._write(held, arguments))


def _parse(reply: bytes) -> Status:
    uid, version, position, replicas, told, times, *log = reply.split(b"\n")
    numbers = int(version or 0), int(position or 0), int(replicas or 1)
    return Status(uid.decode() or None, *numbers, read_clock(told, times), log)
