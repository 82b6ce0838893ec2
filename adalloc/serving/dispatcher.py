"""Which bid gets an impression: the rule of docs/dispatch.md."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Mapping
from datetime import datetime
from functools import cached_property
from itertools import accumulate
from random import Random
from typing import Any, NamedTuple

import numpy as np

from adalloc.errors import Fault, InvalidInputError
from adalloc.schema import Policy
from adalloc.schema.policy import PolicyPeriod
from adalloc.serving.columnar import Columnar
from adalloc.serving.conditions import Condition, any_holds
from adalloc.serving.decider import Decider, bid_ids
from adalloc.serving.decision import Decision, DecisionColumns
from adalloc.serving.frequency import Seen
from adalloc.serving.opening import NO_MARKET, worth_of

_Line = tuple[int, int, tuple[Condition, ...], str, float]
"""A condition's fields, then the bid and its worth. Plain tuples unpack fastest."""


class _Slot(NamedTuple):
    """One channel in one period."""

    ends: list[float]
    """The running total of the waterfalls' fractions."""
    waterfalls: list[tuple[list[_Line], list[float] | None, list[float] | None]]
    """Lines, rates and cpms."""
    spare: list[_Line]
    spare_cpms: list[float] | None
    market_cpm: float


class Dispatcher(Decider):
    """Decides from one policy. It counts nothing, and threads may share it.

    `seed` makes its choices repeatable. `random` replaces its source of draws from [0, 1).
    """

    def __init__(
        self,
        policy: Policy | Mapping[str, Any],
        *,
        seed: int | None = None,
        random: Callable[[], float] | None = None,
    ) -> None:
        super().__init__(policy)
        self._random = random or Random(seed).random
        lines = [
            (*condition, line.bid, worth_of(line))
            for condition, line in zip(self._conditions, self._policy.lines, strict=True)
        ]
        self._channels = [
            (channel.id, [_slot(period, lines) for period in channel.periods])
            for channel in self._policy.channels
        ]

    def decide(
        self,
        features: Mapping[str, Any],
        time: datetime | str | None = None,
        exclude: Collection[str] | None = (),
        seen: Seen | None = None,
        market_cpm: float | None = None,
    ) -> Decision:
        """Decide one impression.

        `time` is now by default; with no offset it is in the policy's zone. `exclude` holds the
        bids that may not serve. `seen` is how often this user has seen each bid: one count, or
        one for each of `hour`, `day`, `week` and `flight`. `market_cpm` is the best
        that the exchange offers for the impression.
        """
        seconds, passed, excluded = self._read(features, time, exclude, seen, market_cpm)
        calendar = self._calendar
        found = self._router.find(passed)
        channel, slots = (None, None) if found is None else self._channels[found]
        period = calendar.period(seconds)
        if not 0 <= period < calendar.periods:
            return Decision(None, channel, "before_horizon" if period < 0 else "after_horizon")
        if slots is None:
            return Decision(None, None, "no_winner")

        ends, waterfalls, spare, spare_cpms, mean = slots[period]
        market = (mean if market_cpm is None else market_cpm) or NO_MARKET
        drawn = bisect_right(ends, self._random())
        passed_over = False
        if drawn < len(ends):
            lines, rates, cpms = waterfalls[drawn]
            for place, (mask, want, vetoes, bid, worth) in enumerate(lines):
                if passed & mask == want and not (vetoes and any_holds(vetoes, passed)):
                    if (cpm := cpms[place] if cpms else worth) <= market:
                        continue
                    if bid in excluded:
                        passed_over = True
                    elif not rates or rates[place] >= 1 or self._random() < rates[place]:
                        return Decision(bid, channel, "waterfall").worth(cpm)
        if passed_over:
            for place, (mask, want, vetoes, bid, worth) in enumerate(spare):
                if (
                    passed & mask == want
                    and (cpm := spare_cpms[place] if spare_cpms else worth) > market
                    and bid not in excluded
                    and not any_holds(vetoes, passed)
                ):
                    return Decision(bid, channel, "spare").worth(cpm)
        return Decision(None, channel, "no_winner")

    def decide_columns(
        self,
        features: Mapping[str, Any],
        time: Any = None,
        exclude: Collection[str] | None = (),
        seen: Mapping[str, Any] | None = None,
        market_cpm: Any = None,
    ) -> DecisionColumns:
        """Decide a large batch, given as one list or NumPy array for each feature.

        `time` is one time, a column of times, or an array of seconds since 1970. `exclude` holds
        for the whole batch. `seen` gives a column of counts for each bid, or one by window.
        `market_cpm` is one price or a column, with NaN where there is none.
        """
        for name, given in (("features", features), ("seen", seen or {})):
            if not isinstance(given, Mapping):
                raise InvalidInputError([Fault("expected a mapping to columns", f"/{name}")])
        random = np.random.default_rng(int(self._random() * 2**53))
        return self._columnar.decide(
            features, time, bid_ids(exclude), seen or {}, market_cpm, random
        )

    @cached_property
    def _columnar(self) -> Columnar:
        return Columnar(self._policy, self._calendar, self._tests)


def _slot(period: PolicyPeriod, lines: list[_Line]) -> _Slot:
    return _Slot(
        list(accumulate(waterfall.fraction for waterfall in period.waterfalls)),
        [
            ([lines[i] for i in waterfall.lines], waterfall.rates, waterfall.cpms)
            for waterfall in period.waterfalls
        ],
        [lines[i] for i in period.spare],
        period.spare_cpms,
        period.market_cpm or 0,
    )
