"""Spreads work on arrays over the cores. Results never depend on how many there are."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

MIN_SHARED_WORK = 300_000
"""Below this many word operations, handing work to a thread costs more than it saves."""

_threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def use_threads(count: int) -> None:
    global _threads
    _threads = count
    _pool.cache_clear()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_threads)


os.register_at_fork(after_in_child=_pool.cache_clear)


def each(task: Callable[[Item], Outcome], items: Iterable[Item], work: float) -> list[Outcome]:
    if _threads == 1 or work < MIN_SHARED_WORK:
        return [task(item) for item in items]
    return list(_pool().map(task, items))


def in_spans(task: Callable[[int, int], None], count: int, work: float) -> None:
    """Calls `task(start, stop)` on spans that together cover `range(count)`."""
    parts = 1 if _threads == 1 or work < MIN_SHARED_WORK else min(count, 3 * _threads)
    each(lambda part: task(count * part // parts, count * (part + 1) // parts), range(parts), work)
