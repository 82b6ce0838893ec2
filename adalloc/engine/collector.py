"""Keeps Python's full garbage collections out of a solve."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

NEVER = 2**30


@contextmanager
def young_collections_only() -> Iterator[None]:
    """A large problem is millions of lasting objects, which a full collection walks in vain."""
    young, middle, old = gc.get_threshold()
    if old == NEVER:  # another solve will put it back
        yield
        return
    gc.set_threshold(young, middle, NEVER)
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)
