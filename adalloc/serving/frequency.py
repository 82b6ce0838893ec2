"""Which bids a user has seen as often as their frequency caps allow."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from adalloc.errors import Fault, InvalidInputError, pointer_to
from adalloc.schema.policy import WINDOWS, Caps

Seen = Mapping[str, float | Mapping[str, float]]
"""Bid id -> one count for all of its caps, or a count by window."""
Reader = Callable[[Any, list[str]], Any]
"""Checks a count, or a column of them, that lies at a path."""


def is_full(caps: Caps, bid: str, given: object, read: Reader) -> Any:
    """Whether any cap is reached. A window holds at least what any shorter one does."""
    if not isinstance(given, Mapping):
        return read(given, ["seen", bid]) >= min(caps.values(), default=np.inf)
    full: Any = False
    for window, count in given.items():
        if window not in WINDOWS:
            message = "unknown window; use `hour`, `day`, `week` or `flight`"
            raise InvalidInputError([Fault(message, pointer_to(["seen", bid, window]))])
        holding = [caps[each] for each in WINDOWS[WINDOWS.index(window) :] if each in caps]
        full = full | (read(count, ["seen", bid, window]) >= min(holding, default=np.inf))
    return full


def read_count(count: Any, path: list[str]) -> Any:
    if not (isinstance(count, int | float | np.number) and 0 <= count < np.inf):
        raise InvalidInputError([Fault("expected a count of 0 or more", pointer_to(path))])
    return count
