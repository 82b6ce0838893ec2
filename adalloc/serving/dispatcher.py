"""The library's face on a server that counts nothing: the rule of docs/dispatch.md."""

from collections.abc import Callable, Collection, Iterable, Mapping
from datetime import datetime
from functools import cached_property
from random import Random
from typing import Any

import numpy as np

from adalloc.errors import Fault, InvalidInputError
from adalloc.schema import Policy
from adalloc.serving.columnar import Columnar
from adalloc.serving.decision import Decision, DecisionColumns
from adalloc.serving.frequency import Seen
from adalloc.serving.opening import open_policy
from adalloc.serving.requests import read_bid_ids
from adalloc.serving.server import Server


class Decider:
    """A decider takes impressions as its callers have them, and puts them to a server."""

    _server: Server

    def decide(
        self,
        features: Mapping[str, Any],
        time: datetime | str | None = None,
        exclude: Collection[str] | None = (),
        seen: Seen | None = None,
        market_cpm: float | None = None,
    ) -> Decision:
        """Decides one impression.

        `time` is now by default; with no offset it is in the policy's zone. `exclude` holds the
        bids that may not serve. `seen` is how often this user has seen each bid: one count, or
        one for each of `hour`, `day`, `week` and `flight`. `market_cpm` is the best
        that the exchange offers for the impression.
        """
        policy = self._server.policy
        seconds = policy.calendar.seconds(time)
        return self._server.decide(policy.reader.read(features, seconds, exclude, seen, market_cpm))

    def decide_many(self, impressions: Iterable[Mapping[str, Any]]) -> list[Decision]:
        """Decides impressions that each hold the arguments of `decide`, or else none of them."""
        return list(map(self._server.decide, self._server.policy.reader.read_many(impressions)))


class Dispatcher(Decider):
    """A dispatcher decides from one policy. It counts nothing, and threads may share it.

    `seed` makes its choices repeatable. `random` replaces its source of draws from [0, 1).
    """

    def __init__(
        self,
        policy: Policy | Mapping[str, Any],
        *,
        seed: int | None = None,
        random: Callable[[], float] | None = None,
    ) -> None:
        self._server = Server.open(open_policy(policy))
        self._server.random = random or Random(seed).random

    def decide_columns(
        self,
        features: Mapping[str, Any],
        time: Any = None,
        exclude: Collection[str] | None = (),
        seen: Mapping[str, Any] | None = None,
        market_cpm: Any = None,
    ) -> DecisionColumns:
        """Decides a large batch, given as one list or NumPy array for each feature.

        `time` is one time, a column of times, or an array of seconds since 1970. `exclude` holds
        for the whole batch. `seen` gives a column of counts for each bid, or one by window.
        `market_cpm` is one price or a column, with NaN where there is none.
        """
        for name, given in (("features", features), ("seen", seen or {})):
            if not isinstance(given, Mapping):
                raise InvalidInputError([Fault("expected a mapping to columns", f"/{name}")])
        random = np.random.default_rng(int(self._server.random() * 2**53))
        return self._columnar.decide(
            features, time, read_bid_ids(exclude), seen or {}, market_cpm, random
        )

    @cached_property
    def _columnar(self) -> Columnar:
        return Columnar(self._server.policy)
