"""What a dispatcher answers."""

import math
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Reason = Literal["waterfall", "spare", "no_winner", "before_horizon", "after_horizon"]


class _Decision(NamedTuple):
    bid: str | None
    """None if the market gets the impression."""
    channel: str | None
    """None only if the policy's channels leave the impression out; a planned policy's never do."""
    reason: Reason


class Decision(_Decision):
    """It unpacks into bid, channel and reason."""

    cpm: float | None = None
    """What the winner is worth: the floor for the exchange. None if nobody won."""

    def worth(self, cpm: float) -> Self:
        if cpm < math.inf:  # infinite in a policy that does not say
            self.cpm = cpm
        return self


class _DecisionColumns(NamedTuple):
    bid: NDArray[np.object_]
    channel: NDArray[np.object_]
    reason: NDArray[np.object_]


class DecisionColumns(_DecisionColumns):
    """The fields of `Decision`, each as an array with one entry an impression."""

    cpm: NDArray[np.float64]
    """NaN where a decision's is None."""
