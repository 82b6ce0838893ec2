"""What every way of deciding shares: opening a policy, and reading an impression against it."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from adalloc.errors import Fault, InvalidInputError, pointer_to
from adalloc.limits import MAX_NUMBER
from adalloc.schema import Policy
from adalloc.schema.policy import frequency_caps
from adalloc.serving.calendar import Calendar
from adalloc.serving.conditions import Tests
from adalloc.serving.decision import Decision
from adalloc.serving.frequency import Seen, is_full, one_count
from adalloc.serving.opening import open_policy
from adalloc.serving.routing import Router

IMPRESSION_FIELDS = frozenset({"features", "time", "exclude", "seen", "market_cpm"})
_NOBODY: frozenset[str] = frozenset()


class Decider(ABC):
    def __init__(self, policy: Policy | Mapping[str, Any]) -> None:
        self._policy = policy = open_policy(policy)
        self._calendar = calendar = Calendar(policy)
        self._caps = frequency_caps(policy, calendar.step)
        self._tests = tests = Tests(calendar.derived)
        self._conditions = [
            tests.condition(line.targeting, f"/lines/{index}/targeting")
            for index, line in enumerate(policy.lines)
        ]
        self._router = Router(
            [
                tests.condition(channel.targeting, f"/channels/{index}/targeting")
                for index, channel in enumerate(policy.channels)
            ]
        )
        self._passed_in_hour = [
            sum(
                tests.features[name].bits(value)
                for name, value in calendar.features(hour).items()
                if name in tests.features
            )
            for hour in range(7 * 24 if calendar.derived else 0)
        ]

    @abstractmethod
    def decide(
        self,
        features: Mapping[str, Any],
        time: datetime | str | None = None,
        exclude: Collection[str] | None = (),
        seen: Seen | None = None,
        market_cpm: float | None = None,
    ) -> Decision: ...

    def decide_many(self, impressions: Iterable[Mapping[str, Any]]) -> list[Decision]:
        """Decide impressions that each hold the arguments of `decide`, as on the wire."""
        decisions: list[Decision] = []
        try:
            for impression in impressions:
                if type(impression) is not dict or not impression.keys() <= IMPRESSION_FIELDS:
                    _check_fields(impression)
                field = impression.get
                decisions.append(
                    self.decide(
                        field("features", {}),
                        field("time"),
                        field("exclude"),
                        field("seen"),
                        field("market_cpm"),
                    )
                )
        except InvalidInputError as error:
            place = f"/impressions/{len(decisions)}"
            faults = [replace(fault, pointer=place + fault.pointer) for fault in error.faults]
            raise InvalidInputError(faults) from None
        return decisions

    def _read(
        self, features: Mapping[str, Any], time: object, exclude: object, seen: object, price: Any
    ) -> tuple[float, int, Collection[str]]:
        """The time in seconds, the tests passed, and the bids that may not serve."""
        if type(features) is not dict and not isinstance(features, Mapping):
            raise InvalidInputError([Fault("expected an object", "/features")])
        if price is not None and not (
            isinstance(price, int | float | np.number)
            and type(price) is not bool
            and 0 <= price <= MAX_NUMBER
        ):
            raise InvalidInputError([Fault("expected a price of 0 or more", "/market_cpm")])
        seconds = self._calendar.seconds(time)
        excluded = self._excluded(exclude, seen) if exclude or seen else _NOBODY
        passed = self._tests.passed_by(features)
        if self._passed_in_hour:
            passed |= self._passed_in_hour[self._calendar.hour_of_week(seconds)]
        return seconds, passed, excluded

    def _excluded(self, exclude: object, seen: object) -> Collection[str]:
        excluded = bid_ids(exclude)
        if not seen:
            return excluded
        if not isinstance(seen, Mapping):
            raise InvalidInputError([Fault("expected an object of bid id: count", "/seen")])
        capped = [
            bid
            for bid, given in seen.items()
            if is_full(self._caps.get(bid, {}), bid, given, one_count)
        ]
        return excluded.union(capped) if capped else excluded


def bid_ids(exclude: object) -> set[str] | frozenset[str]:
    if isinstance(exclude, set | frozenset):  # used as it is, so that a large one costs nothing
        return exclude
    if not exclude:
        return _NOBODY
    if isinstance(exclude, Iterable) and not isinstance(exclude, str):
        bids = list(exclude)
        if all(isinstance(bid, str) for bid in bids):
            return frozenset(bids)
    raise InvalidInputError([Fault("expected a list of bid ids", "/exclude")])


def _check_fields(impression: object) -> None:
    if not isinstance(impression, Mapping):
        raise InvalidInputError("expected an object")
    for name in impression:
        if name not in IMPRESSION_FIELDS:
            message = (
                "unknown field; it may have `features`, `time`, `exclude`, `seen`, `market_cpm`"
            )
            raise InvalidInputError([Fault(message, pointer_to([name]))])
