"""The answer to a request."""

import math
from enum import IntEnum
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from adalloc.schema.policy import Priority

Reason = Literal["waterfall", "spare", "no_winner", "before_horizon", "after_horizon"]

PRIORITY_FLOOR = 1000.0
"""A winner that yields to no price has this CPM, which serves as a floor that no exchange meets."""


class Tier(IntEnum):
    """A candidate comes before all of a later tier. The first two also come before the market."""

    sponsorship = 0
    firm = 1
    price = 2
    house = 3


class _Decision(NamedTuple):
    bid: str | None
    """It is None if the market gets the impression."""
    channel: str | None
    """It is None if the channels leave the impression out, as a planned policy's never do."""
    reason: Reason


class Decision(_Decision):
    """A decision unpacks into bid, channel and reason."""

    cpm: float | None = None
    """The winner offers this, which is the floor for the exchange. It is None if nobody won."""
    priority: Priority | None = None
    """The winner is of this tier."""
    token: str | None = None
    """In a book that counts events, they name the impression by it."""

    def worth(self, cpm: float) -> Self:
        if cpm < math.inf:  # It is infinite in a policy that does not say.
            self.cpm = cpm
        return self


class _DecisionColumns(NamedTuple):
    bid: NDArray[np.object_]
    channel: NDArray[np.object_]
    reason: NDArray[np.object_]


class DecisionColumns(_DecisionColumns):
    """The fields of `Decision`, each as an array with one entry an impression."""

    cpm: NDArray[np.float64]
    """It is NaN where a decision's is None."""
