"""Connections that fail fast, and transactions on them."""

import random
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import redis
import redis.asyncio
from redis.backoff import NoBackoff
from redis.retry import Retry

from adalloc.errors import AdallocError

# redis-py types every reply as "text, bytes or an awaitable", which would need a cast per call.
Redis: TypeAlias = Any
Pipeline: TypeAlias = Any
T = TypeVar("T")

CONNECT_TIMEOUT = 2
PIECE = 2**18
"""This many bytes must leave within one timeout: a slow link passes, and a hung store shows."""
SLOWEST_DISK = 4 * 2**20
"""It is in bytes a second. The store replies only once what it was sent is on its disk."""
MAX_CONFLICTS = 200
"""Each means that another writer won, so this is far more than can be in flight on one key."""
MAX_LOST_REPLIES = 1
"""One more run finds out whether the commit was made. After that the store counts as down."""


class _SizedTimeouts:
    """It extends a redis-py connection, whose own timeout covers a whole send of any size."""

    _sock: Any
    socket_timeout: float

    def send_packed_command(self, command: Sequence[bytes], check_health: bool = True) -> None:
        views = [memoryview(part) for part in command]
        pieces = [view[at : at + PIECE] for view in views for at in range(0, len(view), PIECE)]
        if self._sock:
            self._sock.settimeout(self.socket_timeout)
        super().send_packed_command(pieces, check_health)  # type: ignore[misc]
        self._sock.settimeout(self.socket_timeout + sum(map(len, views)) / SLOWEST_DISK)


def connect(url: str, timeout: float) -> Redis:
    """Returns a client that does not back off and retry: its callers know better what to do."""
    try:
        client = redis.Redis.from_url(
            url,
            socket_timeout=timeout,
            socket_connect_timeout=CONNECT_TIMEOUT,
            retry=Retry(NoBackoff(), 0),
        )
    except ValueError:
        # The URL may hold a password, so it is not repeated.
        raise AdallocError(
            "ADALLOC_REDIS_URL is not a valid redis://, rediss:// or unix:// address"
        ) from None
    pool = client.connection_pool  # whose kind of connection follows the URL's scheme
    pool.connection_class = type("Connection", (_SizedTimeouts, pool.connection_class), {})
    return client


def connect_async(url: str, timeout: float) -> Redis:
    return redis.asyncio.Redis.from_url(
        url,
        socket_timeout=timeout,
        socket_connect_timeout=CONNECT_TIMEOUT,
        max_connections=10_000,  # one for each request in flight
        # One retry replaces a connection that went stale while the store restarted.
        retry=redis.asyncio.retry.Retry(NoBackoff(), 1),
    )


def transact(client: Redis, change: Callable[[Pipeline], T], *watched: str) -> T:
    """Runs `change` until it commits with none of the watched keys changed under it.

    It reads first, then calls `multi()` and writes. A commit whose reply was lost runs it again.
    """

    def run() -> T:
        with client.pipeline() as pipe:
            pipe.watch(*watched)
            outcome = change(pipe)
            pipe.execute()
            return outcome

    return until_committed(run)


def until_committed(run: Callable[[], T]) -> T:
    lost = 0
    for conflicts in range(MAX_CONFLICTS):
        try:
            return run()
        except redis.WatchError as error:
            # redis-py reports a timeout or a lost connection under WATCH as a conflict.
            lost += "while watching" in str(error)
            if lost > MAX_LOST_REPLIES:
                raise redis.ConnectionError(str(error)) from error
        time.sleep(random.uniform(0, min(conflicts, 10) / 1000))  # so that rivals fall out of step
    raise redis.TimeoutError(f"a transaction met {MAX_CONFLICTS} conflicts running")


def clock(client: Redis) -> float:
    """Returns the store's time: the one clock that all machines share."""
    seconds, microseconds = client.time()
    return float(seconds + microseconds / 1e6)
