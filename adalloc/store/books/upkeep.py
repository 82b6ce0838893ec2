"""The upkeep of what decisions wrote: old counts are added up, and traffic is kept by day."""

from adalloc.books.traffic import DAYS_KEPT, Traffic
from adalloc.clock import DAY
from adalloc.store.batches import at_once
from adalloc.store.connection import Pipeline, Redis, transact
from adalloc.store.keys import BookKeys

FULL_INBOX = 120
"""Two minutes of one replica. Sorting it means repacking a whole day, so it is not done often."""

_SETTLE = """
    local fields, latest, sums = redis.call('HGETALL', KEYS[1]), {}, {}
    for i = 1, #fields, 2 do
        local colon = string.find(fields[i], ':', 1, true)
        local start, bid = string.sub(fields[i], 1, colon - 1), string.sub(fields[i], colon)
        if tonumber(start) < tonumber(ARGV[1]) then
            if tonumber(start) > tonumber(latest[bid] or -math.huge) then latest[bid] = start end
            sums[bid] = (sums[bid] or 0) + tonumber(fields[i + 1])
            redis.call('HDEL', KEYS[1], fields[i])
        end
    end
    for bid, start in pairs(latest) do
        redis.call('HSET', KEYS[1], start .. bid, string.format('%.0f', sums[bid]))
    end
"""


class Upkeep:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis

    def settle(self, name: str, before: float) -> None:
        """Keep each bid's counts before a moment as one figure."""
        self._redis.eval(_SETTLE, 1, BookKeys(name).counts, before)

    def traffic(self, name: str) -> list[bytes]:
        at = BookKeys(name)
        days, inbox = at_once(self._redis).hvals(at.traffic).lrange(at.inbox, 0, -1).execute()
        return [*days, *inbox]

    def inbox_is_full(self, name: str) -> bool:
        return bool(self._redis.llen(BookKeys(name).inbox) >= FULL_INBOX)

    def sort_inbox(self, name: str, present: float) -> None:
        """Add the inbox to its days, and forget the days that are too old."""
        at = BookKeys(name)

        def change(pipe: Pipeline) -> None:
            # Replicas only append to the inbox, so it needs no watching.
            inbox = pipe.lrange(at.inbox, 0, 10 * FULL_INBOX)
            days = {
                day: Traffic(filter(None, [pipe.hget(at.traffic, day), new])).pack()
                for day, new in Traffic(inbox).pack_by_day().items()
            }
            held = {*map(int, pipe.hkeys(at.traffic)), *days}
            old = sorted(day for day in held if day <= present // DAY)[:-DAYS_KEPT]
            pipe.multi()
            pipe.ltrim(at.inbox, len(inbox), -1)
            if days:
                pipe.hset(at.traffic, mapping=days)
            if old:
                pipe.hdel(at.traffic, *old)

        transact(self._redis, change, at.traffic, at.book)
