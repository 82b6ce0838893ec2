"""Transactions that must work in a full store: those that only read or delete.

Past its `maxmemory`, Redis 7.0 refuses every command inside MULTI, so these run as one script.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import orjson
from redis import WatchError
from redis.commands.core import CoreCommands

from adalloc.store.connection import Pipeline, Redis, until_committed

T = TypeVar("T")

_RUN = r"""
    for i, read in ipairs(cjson.decode(ARGV[1])) do
        local reply = redis.call(unpack(read)) or ''
        if type(reply) == 'table' then reply = table.concat(reply, '\n') end
        if reply ~= ARGV[2 + i] then return false end
    end
    local replies = {}
    for i, command in ipairs(cjson.decode(ARGV[2])) do replies[i] = redis.call(unpack(command)) end
    return replies
"""


class _Batch(CoreCommands):
    """Used as a pipeline is, with text for arguments. In place of WATCH, what was read before
    `multi()`, text or a list of it, must still be the same when the rest runs.
    """

    def __init__(self, redis: Redis, flag: str) -> None:
        self._redis, self._script = redis, f"#!lua flags={flag}{_RUN}"
        self._reads: dict[tuple[str, ...], bytes] = {}
        self._commands: list[tuple[str, ...]] | None = None

    def multi(self) -> None:
        self._commands = []

    def execute_command(self, *args: Any, **_: Any) -> Any:
        words = tuple(arg.decode() if isinstance(arg, bytes) else str(arg) for arg in args)
        if self._commands is not None:
            self._commands.append(words)
            return self
        reply = self._redis.execute_command(*words)
        self._reads[words] = b"\n".join(reply) if isinstance(reply, list) else reply or b""
        return reply

    def execute(self) -> list[Any]:
        scripted = map(orjson.dumps, (list(self._reads), self._commands or []))
        replies: list[Any] | None = self._redis.eval(
            self._script, 0, *scripted, *self._reads.values()
        )
        if replies is None:
            raise WatchError
        return replies


def remove(client: Redis, change: Callable[[Pipeline], T]) -> T:
    """Commits a change that frees memory, like `transact`. All that it reads is watched."""

    def run() -> T:
        batch = _Batch(client, "allow-oom")  # type: ignore[abstract]
        outcome = change(batch)
        batch.execute()
        return outcome

    return until_committed(run)


def at_once(client: Redis, *, deletes: bool = False) -> Pipeline:
    """Returns a pipeline that runs in one step. Replies are raw: a hash is a list, for `pairs`.

    One that only reads also works where the store cannot write to its disk.
    """
    batch = _Batch(client, "allow-oom" if deletes else "no-writes")  # type: ignore[abstract]
    batch.multi()
    return batch


def pairs(reply: list[bytes]) -> dict[bytes, bytes]:
    return dict(zip(reply[::2], reply[1::2], strict=True))
