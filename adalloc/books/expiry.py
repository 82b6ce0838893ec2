"""The warning that a policy runs out, or has."""

from datetime import datetime
from typing import Literal, NamedTuple

from adalloc.clock import DAY
from adalloc.schema.notice import warning


class Expiry(NamedTuple):
    kind: Literal["running_out", "ran_out"]
    detail: str


def expiry_of(end: str, length: float, present: float) -> Expiry | None:
    """`length` is the horizon's, in seconds."""
    left, when = datetime.fromisoformat(end).timestamp() - present, end[:16].replace("T", " at ")
    if left <= 0:
        text = f"The policy ran out on {when}, so every impression goes to the market."
        return Expiry("ran_out", warning("policy_expired", text))
    if left < min(2 * DAY, length / 4):  # Two days' notice is enough for a weekend.
        return Expiry("running_out", warning("policy_expiring", f"The policy runs out on {when}."))
    return None
