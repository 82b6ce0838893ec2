"""How replicas tell one another their counts: each adds to the totals and to a short log."""

from dataclasses import dataclass, field
from typing import NamedTuple

import orjson

from adalloc.books.desk import Win
from adalloc.store import keys
from adalloc.store.books.records import count_field
from adalloc.store.connection import Redis

LOG_LENGTH = 256
"""Some seconds of a few replicas. One that is further behind reads the totals instead."""
WRITER_SECONDS = 86_400
"""A replica that wrote nothing for so long is forgotten."""
ACTIVE_SECONDS = 10
"""A replica that wrote nothing for so long holds no counts: it writes before it answers again."""

# One string of lines, since every decision asks, and a list takes several times as long to read.
_NEWS = r"""
    local live = redis.call('HMGET', KEYS[1], 'uid', 'version', 'position', 'clock')
    local behind = tonumber(live[3] or 0) - tonumber(ARGV[1])
    for i = 1, 4 do live[i] = live[i] or '' end
    if behind > 0 and ARGV[1] ~= '-1' then
        local entries = redis.call('LRANGE', KEYS[2], -behind, -1)
        for i, entry in ipairs(entries) do live[4 + i] = entry end
    end
    return table.concat(live, '\n')
"""
# A replica numbers its additions, so that one whose reply was lost can be sent again.
_ADD = f"""
    local writer, number = ARGV[3], tonumber(ARGV[4])
    local last = string.match(redis.call('HGET', KEYS[3], writer) or '0', '%d+')
    if redis.call('HGET', KEYS[1], 'uid') == ARGV[2] and tonumber(last) < number then
        redis.call('HSET', KEYS[3], writer, ARGV[4] .. ' ' .. redis.call('TIME')[1])
        if #ARGV > 9 then
            for i = 10, #ARGV, 2 do redis.call('HINCRBY', KEYS[4], ARGV[i], ARGV[i + 1]) end
            redis.call('RPUSH', KEYS[2], ARGV[5])
            redis.call('LTRIM', KEYS[2], -{LOG_LENGTH}, -1)
            redis.call('HINCRBY', KEYS[1], 'position', 1)
        end
        redis.call('HINCRBYFLOAT', KEYS[1], 'market', ARGV[6])
        redis.call('HINCRBY', KEYS[1], 'unpriced', ARGV[7])
        if ARGV[8] ~= '' and tonumber(ARGV[8]) > tonumber(redis.call('HGET', KEYS[1], 'clock') or 0)
        then redis.call('HSET', KEYS[1], 'clock', ARGV[8]) end
        if ARGV[9] ~= '' then redis.call('RPUSH', KEYS[5], ARGV[9]) end
    end
    {_NEWS}
"""
_OTHERS = f"""
    local writers, now, others = redis.call('HGETALL', KEYS[1]), redis.call('TIME')[1], 0
    for i = 1, #writers, 2 do
        local silent = now - string.match(writers[i + 1], ' (%d+)')
        if silent > {WRITER_SECONDS} then
            redis.call('HDEL', KEYS[1], writers[i])
        elseif writers[i] ~= ARGV[1] and silent <= {ACTIVE_SECONDS} then
            others = others + 1
        end
    end
    return others
"""


@dataclass
class Addition:
    wins: dict[Win, int] = field(default_factory=dict)
    market: float = 0
    unpriced: int = 0
    clock: float | None = None
    traffic: bytes = b""


class News(NamedTuple):
    uid: str | None
    """None if there is no such book."""
    version: int
    position: int
    clock: float | None
    entries: list[bytes]
    """The log's last, up to `position`."""


class Exchange:
    """One replica's side, for one book. `position` is how much of the log it knows, or -1."""

    def __init__(self, redis: Redis, name: str) -> None:
        self._redis, self._keys = redis, keys.BookKeys(name)
        self._news, self._add = map(redis.register_script, (_NEWS, _ADD))
        self._writer = keys.new_id()

    async def news(self, position: int) -> News:
        return _read(await self._news([self._keys.live, self._keys.log], [position]))

    async def add(self, uid: str, number: int, addition: Addition, position: int) -> News:
        at, wins = self._keys, [(*win, n) for win, n in addition.wins.items() if n]
        arguments = [position, uid, self._writer, number, orjson.dumps([self._writer, wins])]
        arguments += [addition.market, addition.unpriced, addition.clock or "", addition.traffic]
        arguments += [each for bid, start, n in wins for each in (count_field(bid, start), n)]
        return _read(await self._add([at.live, at.log, at.writers, at.counts, at.inbox], arguments))

    async def has_company(self) -> bool:
        """Whether other replicas have decided for the book lately."""
        return bool(await self._redis.eval(_OTHERS, 1, self._keys.writers, self._writer))

    def others_wins(self, entry: bytes) -> list[tuple[str, int, int]]:
        writer, wins = orjson.loads(entry)
        return [] if writer == self._writer else wins


def _read(reply: bytes) -> News:
    uid, version, position, clock, *log = reply.split(b"\n")
    told = float(clock) if clock else None
    return News(uid.decode() or None, int(version or 0), int(position or 0), told, log)
