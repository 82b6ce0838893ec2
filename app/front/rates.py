"""Limits on how much one client may send to one process."""

import ipaddress
from collections import OrderedDict
from time import monotonic

from adalloc.clock import HOUR

BURST_SECONDS = 600
"""A client may spend at once what it is allowed in so long."""
MAX_CLIENTS = 100_000
"""Past it, the clients that were seen longest ago are forgotten."""


class RateLimit:
    """It is a token bucket for each client, kept as the time at which that is full again."""

    def __init__(self, per_hour: float) -> None:
        self._seconds_each = min(HOUR / per_hour, BURST_SECONDS) if per_hour else 0
        self._full_at = OrderedDict[str, float]()

    def take(self, client: str, count: int = 1) -> bool:
        now = monotonic()
        full_at = max(self._full_at.pop(client, now), now)
        is_allowed = not count or full_at < now + BURST_SECONDS
        self._full_at[client] = full_at + count * self._seconds_each * is_allowed
        if len(self._full_at) > MAX_CLIENTS:
            self._full_at.popitem(last=False)
        return is_allowed


def name_client(address: str) -> str:
    """One subscriber has a whole /64 of IPv6."""
    if ":" not in address:
        return address[:40]
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return ""
    return str(parsed.ipv4_mapped or int(parsed) >> 64)
