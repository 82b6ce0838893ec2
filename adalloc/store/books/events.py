"""Users' records and events in the store. One script checks an event for a repeat and counts it."""

from collections.abc import Collection, Mapping

from adalloc.books.ad_requests import UserChange
from adalloc.books.events import CLICK, IMPRESSION, MARKET, REMEMBERED, VIEWABLE, ValidEvent
from adalloc.clock import HOUR
from adalloc.serving.pages import users
from adalloc.serving.pages.tokens import NO_USER
from adalloc.store import keys
from adalloc.store.books.counters import APPEND_TO_LOG
from adalloc.store.books.ledger import count_field
from adalloc.store.books.records import BookRecord
from adalloc.store.connection import Redis

AT_ONCE = 500
"""A script on so many events or users holds the store for a few milliseconds."""

# It gives back the place and the record of each user that another replica has changed meanwhile.
_CHANGE_USERS = """
    local conflicts = {}
    for i, key in ipairs(KEYS) do
        local record = redis.call('GET', key) or ''
        if record == ARGV[3 * i - 2] then
            local seconds = math.max(redis.call('TTL', key), tonumber(ARGV[3 * i]))
            redis.call('SET', key, ARGV[3 * i - 1], 'EX', seconds)
        else
            conflicts[#conflicts + 1] = {i, record}
        end
    end
    return conflicts
"""
# It gives back the bits that each event's token had before.
_COUNT = f"""#!lua
    if redis.call('HGET', KEYS[1], 'uid') ~= ARGV[1] then return false end
    local function has(bits, one) return bit.band(bits, one) > 0 end
    local function count(bits)
        local rendered = has(bits, {IMPRESSION})
        local clicked = has(bits, {CLICK}) and (rendered or not has(bits, {MARKET}))
        return {{rendered and 1 or 0, rendered and has(bits, {VIEWABLE}) and 1 or 0,
                clicked and 1 or 0}}
    end
    local function settle(key, held, is_delivered, seconds)
        local record = redis.call('GET', key) or ''
        for at = 1, #record, {users.ENTRY} do
            if record:sub(at, at + {users.ENTRY - 1}) == held then
                record = record:sub(1, at - 1) .. record:sub(at + {users.ENTRY})
                break
            end
        end
        if is_delivered then
            record = record .. held:sub(1, {-users.MARK - 1}) .. string.rep('\\0', {users.MARK})
        end
        if record == '' then return redis.call('DEL', key) end
        local left = redis.call('TTL', key)
        redis.call('SET', key, record, 'EX', math.max(left, is_delivered and seconds or 1))
    end
    local befores, totals, places, counted, market, unpriced = {{}}, {{}}, {{}}, {{}}, 0, 0
    for at = 2, #ARGV, 9 do
        local heard, serial = KEYS[tonumber(ARGV[at])], '#' .. ARGV[at + 1]
        local one = tonumber(ARGV[at + 2])
        local before = redis.call('BITFIELD', heard, 'GET', 'u4', serial)[1]
        befores[#befores + 1] = before
        local field, win, cpm, user = ARGV[at + 3], ARGV[at + 4], ARGV[at + 5], ARGV[at + 6]
        if not has(before, one) then
            redis.call('BITFIELD', heard, 'SET', 'u4', serial, before + one)
            if before == 0 and redis.call('TTL', heard) < 0 then
                redis.call('EXPIRE', heard, {REMEMBERED + HOUR})
            end
            if has(before, {IMPRESSION}) then cpm = 0 end
            if cpm == '?' then unpriced = unpriced + 1 else market = market + cpm / 1000 end
            if win ~= '' then
                local settles = one <= {MARKET} and not has(before, {IMPRESSION | MARKET})
                if not places[win] then
                    counted[#counted + 1] = {{win, 0, 0, 0, 0}}
                    places[win] = counted[#counted]
                end
                local sums, was, now = places[win], count(before), count(before + one)
                for i, kind in ipairs({{'i', 'v', 'c'}}) do
                    sums[1 + i] = sums[1 + i] + now[i] - was[i]
                    totals[kind .. field] = (totals[kind .. field] or 0) + now[i] - was[i]
                end
                if settles then sums[5] = sums[5] + 1 end
                if user ~= '' and (settles or one == {IMPRESSION}) then
                    local held, seconds = ARGV[at + 7], tonumber(ARGV[at + 8])
                    settle(KEYS[tonumber(user)], held, one == {IMPRESSION}, seconds)
                end
            end
        end
    end
    for field, n in pairs(totals) do
        if n ~= 0 then redis.call('HINCRBY', KEYS[3], field, n) end
    end
    if market > 0 then redis.call('HINCRBYFLOAT', KEYS[1], 'market', market) end
    if unpriced > 0 then redis.call('HINCRBY', KEYS[1], 'unpriced', unpriced) end
    if #counted > 0 then
        local entry = cjson.encode({{'', {{}}, {{}}, counted}})
        {APPEND_TO_LOG}
    end
    return befores
"""


class EventStore:
    """It serves one book. Its users' keys name its `uid`, so that they are no other book's."""

    def __init__(self, redis: Redis, record: BookRecord) -> None:
        self._redis, self._keys, self.record = redis, keys.BookKeys(record.name), record
        self._users = keys.users(record.uid).encode()
        self._change, self._count = map(redis.register_script, (_CHANGE_USERS, _COUNT))

    async def read_users(self, hashes: Collection[bytes]) -> dict[bytes, bytes]:
        records = await self._redis.mget([self._users + user for user in hashes])
        return {user: record or b"" for user, record in zip(hashes, records, strict=True)}

    async def change_users(self, changes: Mapping[bytes, UserChange]) -> dict[bytes, bytes]:
        """Gives the records that were not as the changes took them to be, and leaves those."""
        listed, conflicts = list(changes), dict[bytes, bytes]()
        for start in range(0, len(listed), AT_ONCE):
            some = listed[start : start + AT_ONCE]
            arguments = [each for user in some for each in changes[user]]
            found = await self._change([self._users + user for user in some], arguments)
            conflicts |= {some[place - 1]: record for place, record in found}
        return conflicts

    async def count(self, heard: list[ValidEvent]) -> list[int] | None:
        """Counts up to `AT_ONCE` events. It gives None if the book has been deleted."""
        at, uid, slots = self._keys, self.record.uid, self.record.periods.slots
        places: dict[str | bytes, int] = {at.live: 1, at.log: 2, at.recent: 3}
        arguments: list[object] = [uid]
        for token, bit, cpm in heard:
            bitmap = keys.events(uid, token.issuer)
            arguments += [places.setdefault(bitmap, len(places) + 1), token.serial, bit]
            paid = 0 if bit != MARKET or not token.awaits_events else "?" if cpm is None else cpm
            if not (token.bid and token.awaits_events):
                arguments += ["", "", paid, "", "", 0]
                continue
            field = count_field("", token.line or token.bid, slots.start(slots.at(token.second)))
            arguments += [field, f"{token.second}:{token.group}:{token.bid}", paid]
            if token.user == NO_USER:
                arguments += ["", "", 0]
                continue
            user = places.setdefault(self._users + token.user, len(places) + 1)
            arguments += [
                user,
                users.write_entry(token.bid, token.second, token.serial),
                token.keep,
            ]
        befores: list[int] | None = await self._count(list(places), arguments)
        return befores
