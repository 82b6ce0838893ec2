"""A bid's goal, which is its guarantee, else a bonus's threshold, else its cap."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from adalloc.arrays import Floats
from adalloc.compiled.instance import Instance

GoalKind = Literal["guarantee", "bonus", "cap"]


def goals_of(book: Instance, threshold: Floats | float = 0) -> Floats:
    """Returns each bid's goal; infinite if it has none. Only a `threshold` above 0 counts."""
    return np.where(book.owed > 0, book.owed, np.where(threshold > 0, threshold, book.cap))


def enough_for(goal: float, is_guarantee: bool) -> float:
    """Returns the count that meets a goal. Pacing can leave a guarantee a little short."""
    return goal * (0.99 if is_guarantee else 1 - 1e-6)


def thresholds(book: Instance) -> Iterator[tuple[int, float, float]]:
    """Yields each bonus's bid, impressions and payment; a campaign's once for each of its bids."""
    for index, bid in enumerate(book.bids):
        yield from ((index, bonus.impressions, bonus.payment) for bonus in bid.bonuses)
    for shared in (bonus for campaign in book.problem.campaigns for bonus in campaign.bonuses):
        yield from ((book.index[b], need, shared.payment) for b, need in shared.thresholds.items())
