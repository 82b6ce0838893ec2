"""Reading an impression against a policy. A batch is read whole before any of it is decided."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from adalloc.clock import WEEK_HOURS
from adalloc.errors import Fault, InvalidInputError, pointer_to
from adalloc.limits import MAX_NUMBER
from adalloc.schema import Policy
from adalloc.schema.policy import frequency_caps
from adalloc.serving.calendar import Calendar
from adalloc.serving.conditions import Tests
from adalloc.serving.frequency import is_full, read_count
from adalloc.serving.routing import Router

IMPRESSION_FIELDS = frozenset({"features", "time", "exclude", "seen", "market_cpm"})


class Request(NamedTuple):
    """A request holds all that ranking needs to know of one impression."""

    time: float
    """The time is in seconds since 1970."""
    passed: int
    """Each of the policy's tests that the impression passes is one bit."""
    channel: int | None
    excluded: Collection[str]
    market_cpm: float | None


class RequestReader:
    def __init__(self, policy: Policy, calendar: Calendar) -> None:
        self._calendar, self.caps = calendar, frequency_caps(policy, calendar.step)
        self.tests = tests = Tests(calendar.derived)
        self.conditions = [
            tests.condition(line.targeting, f"/lines/{index}/targeting")
            for index, line in enumerate(policy.lines)
        ]
        self.channels = [
            tests.condition(channel.targeting, f"/channels/{index}/targeting")
            for index, channel in enumerate(policy.channels)
        ]
        self._router = Router(self.channels)
        self._passed_in_hour = [
            sum(
                tests.features[name].bits(value)
                for name, value in calendar.features(hour).items()
                if name in tests.features
            )
            for hour in range(WEEK_HOURS if calendar.derived else 0)
        ]

    def read(
        self, features: Any, time: float, exclude: object, seen: object, price: Any
    ) -> Request:
        if type(features) is not dict and not isinstance(features, Mapping):
            raise InvalidInputError([Fault("expected an object", "/features")])
        is_number = isinstance(price, int | float | np.number) and type(price) is not bool
        if price is not None and not (is_number and 0 <= price <= MAX_NUMBER):
            raise InvalidInputError([Fault("expected a price of 0 or more", "/market_cpm")])
        excluded = self._read_exclusions(exclude, seen) if exclude or seen else ()
        passed = self.tests.passed_by(features)
        if self._passed_in_hour:
            passed |= self._passed_in_hour[self._calendar.hour_of_week(time)]
        return Request(time, passed, self._router.find(passed), excluded, price)

    def read_many(
        self, impressions: Iterable[Mapping[str, Any]], present: float | None = None
    ) -> list[Request]:
        """Reads impressions as they are on the wire. `present` is their default time."""
        requests: list[Request] = []
        try:
            for impression in impressions:
                if type(impression) is not dict or not impression.keys() <= IMPRESSION_FIELDS:
                    _check_fields(impression)
                field, time = impression.get, impression.get("time")
                time = present if time is None and present else self._calendar.seconds(time)
                limits = field("exclude"), field("seen"), field("market_cpm")
                requests.append(self.read(field("features", {}), time, *limits))
        except InvalidInputError as error:
            place = f"/impressions/{len(requests)}"
            faults = [replace(fault, pointer=place + fault.pointer) for fault in error.faults]
            raise InvalidInputError(faults) from None
        return requests

    def _read_exclusions(self, exclude: object, seen: object) -> Collection[str]:
        excluded = read_bid_ids(exclude)
        if not seen:
            return excluded
        if not isinstance(seen, Mapping):
            raise InvalidInputError([Fault("expected an object of bid id: count", "/seen")])
        capped = [
            bid
            for bid, given in seen.items()
            if is_full(self.caps.get(bid, {}), bid, given, read_count)
        ]
        return excluded.union(capped) if capped else excluded


def read_bid_ids(exclude: object) -> set[str] | frozenset[str]:
    if isinstance(exclude, set | frozenset):  # It is used as it is, so a large one costs nothing.
        return exclude
    if not exclude:
        return frozenset()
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
