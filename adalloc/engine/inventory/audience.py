"""The users whom frequency caps count. All of a user's impressions have the same features."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from adalloc.arrays import Floats, Ints
from adalloc.book import Book
from adalloc.supply.rows import Rows

STATES_PER_SECOND = 2**13
"""Of the time limit, so that one measurement takes a few hundredths of it."""
STATES = (2**15, 2**19)
"""Over the horizon. With the most, a value is measured to about 0.1%."""
LEAST_STATES = 500
"""In a period, however many periods there are."""


@dataclass(frozen=True)
class Audience:
    cap: Ints
    """By bid; 0 for none."""
    per_user: Mapping[int, float]
    effort: float
    """How many states of users a careful measurement follows, over the horizon."""

    @classmethod
    def of(cls, book: Book, rows: Rows) -> Self | None:
        """None where no bid has a frequency cap."""
        cap = np.array([bid.frequency_cap or 0 for bid in book.bids], np.int64)
        return (
            cls(cap, rows.impressions_per_user or {1: 1}, effort_for(book)) if cap.any() else None
        )

    @cached_property
    def ahead(self) -> Floats:
        """For n from 0: the share of impressions that follow a user's first n. It ends with 0."""
        users = np.bincount(list(self.per_user), list(self.per_user.values()))
        staying = np.trim_zeros(users, "b")[:0:-1].cumsum()
        return np.append(staying.cumsum()[::-1] / staying.sum(), 0)

    def reach(self, cap: Ints) -> Floats:
        """The most that a bid gets, as a share of the supply that it matches."""
        return np.where(cap > 0, 1 - self.ahead[np.minimum(cap, len(self.ahead) - 1)], 1)

    def states(self, periods: int, care: float = 1) -> float:
        """For each of so many periods."""
        return max(care * self.effort / max(periods, 1), LEAST_STATES)


def effort_for(book: Book) -> float:
    return float(np.clip(STATES_PER_SECOND * book.problem.options.time_limit, *STATES))
