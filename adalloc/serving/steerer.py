"""The library's face on a server that steers by its own counts."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from random import Random
from typing import Any

import numpy as np

from adalloc.arrays import Floats
from adalloc.errors import Fault, InvalidInputError, pointer_to
from adalloc.schema import Policy
from adalloc.serving.dispatcher import Decider
from adalloc.serving.opening import open_policy
from adalloc.serving.pacing.offers import carry_multipliers
from adalloc.serving.polling import write_polled_policy
from adalloc.serving.server import Server


class Steerer(Decider):
    """A steerer decides from a policy's `steering`, and counts each winner as delivered.

    Threads that share one need a lock. `after` is the steerer of the plan before, whose counts and
    lags this one takes over. A decision stands for `weight` impressions, or what a cap leaves.
    """

    def __init__(
        self,
        policy: Policy | Mapping[str, Any],
        *,
        after: "Steerer | None" = None,
        seed: int | None = None,
        weight: int = 1,
    ) -> None:
        self._policy = open_policy(policy)
        self._server = server = Server.open(self._policy, "decisions")
        server.random, server.weight = Random(seed).random, weight
        assert server.ledger
        self._ledger, self._plan = server.ledger, server.ledger.plan
        if after is not None:
            self._ledger.take_over(after._ledger)
            self._plan.multiplier = carry_multipliers(after._ledger, self._plan)

    @property
    def delivered(self) -> dict[str, list[float]]:
        """This maps each bid's id to its impressions by period, as `progress` takes them."""
        return dict(zip(self._plan.index, self._ledger.delivered.tolist(), strict=True))

    def update(self, delivered: Mapping[str, Sequence[float]]) -> None:
        """Replaces these bids' counts, by period. Bids that the plan does not serve are ignored."""
        counts = self._ledger.delivered
        for bid, given in delivered.items():
            if (index := self._plan.index.get(bid)) is not None:
                counts[index] = _read_counts(bid, given, counts.shape[1])
        self._ledger.reset(counts)

    def count(self, bid: str, period: int, impressions: float) -> None:
        """Adds what another server delivered; or, if negative, takes decisions back."""
        if bid in self._plan.index and 0 <= period < self._plan.calendar.periods:
            self._ledger.record(self._plan.index[bid], period, impressions)

    def left(self, period: int) -> dict[str, float]:
        """Maps each bid's id to what its caps leave it in a period; negative once past one."""
        return {bid: self._ledger.room(index, period) for bid, index in self._plan.index.items()}

    def policy(self, time: datetime | str | None = None) -> Policy:
        """Writes an ordinary policy, for an ad server that polls, with the offers at `time`."""
        seconds = self._plan.calendar.seconds(time)
        return write_polled_policy(self._policy, self._ledger, self._server.pacing, seconds)


def _read_counts(bid: str, counts: Sequence[float], periods: int) -> Floats:
    try:
        given = np.array(counts, float)
        if given.ndim == 1 and np.isfinite(given).all() and (given >= 0).all():
            return np.pad(given, (0, periods - len(given)))
    except (TypeError, ValueError):
        pass
    message = f"expected a count of 0 or more for each of up to {periods} periods"
    raise InvalidInputError([Fault(message, pointer_to(["delivered", bid]), bid)])
