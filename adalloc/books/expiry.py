"""The warning that a policy runs out, or has."""

from datetime import datetime
from typing import Literal, NamedTuple

from adalloc.clock import DAY

NOTICE = 2 * DAY
"""Enough for a weekend. A short horizon gets a quarter of its length."""


class Expiry(NamedTuple):
    kind: Literal["running_out", "ran_out"]
    detail: str


def expiry_of(end: str, length: float, present: float) -> Expiry | None:
    """`length` is the horizon's, in seconds."""
    left, when = datetime.fromisoformat(end).timestamp() - present, end[:16].replace("T", " at ")
    if left <= 0:
        return Expiry(
            "ran_out", f"The policy ran out on {when}, so every impression goes to the market."
        )
    if left < min(NOTICE, length / 4):
        return Expiry("running_out", f"The policy runs out on {when}.")
    return None
