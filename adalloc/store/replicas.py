"""Telling every API replica that a book has changed, and waiting until each is ready for it."""

import time
from collections.abc import Callable
from typing import NamedTuple, Self

from adalloc.store import keys
from adalloc.store.connection import Redis


class Announcement(NamedTuple):
    reply_to: str
    book: str
    job: str
    policy: bytes
    """The job's gzipped policy is about to be adopted. It is empty for any other change."""

    @classmethod
    def parse(cls, message: bytes) -> Self:
        head, _, policy = message.partition(b"\n")
        reply_to, book, job = head.decode().split(" ")
        return cls(reply_to, book, job, policy)


def announce(
    redis: Redis,
    book: str,
    seconds: float,
    job: str = "",
    policy: bytes = b"",
    may_wait: Callable[[], bool] = lambda: True,
) -> None:
    """A replica that is not ready within `seconds` finds the change at its next decision."""
    reply_to, deadline = f"{keys.REPLICAS}:{keys.new_id()}", time.monotonic() + seconds
    with redis.pubsub() as replies:
        replies.subscribe(reply_to)
        replies.get_message(timeout=seconds)  # This confirms the subscription.
        ((_, waiting),) = redis.pubsub_numsub(keys.REPLICAS)
        redis.publish(keys.REPLICAS, f"{reply_to} {book} {job}\n".encode() + policy)
        while waiting and time.monotonic() < deadline and may_wait():
            waiting -= replies.get_message(timeout=0.1) is not None
