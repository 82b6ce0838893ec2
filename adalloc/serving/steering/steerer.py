"""Deciding from live counts: one waterfall in order of price, sorted again as they come in."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from random import Random
from typing import Any

import numpy as np

from adalloc.arrays import Floats, summed
from adalloc.errors import Fault, InvalidInputError, pointer_to
from adalloc.schema import Policy
from adalloc.schema.policy import Waterfall
from adalloc.serving.conditions import Condition, any_holds
from adalloc.serving.decider import Decider
from adalloc.serving.decision import Decision
from adalloc.serving.frequency import Seen
from adalloc.serving.opening import NO_MARKET
from adalloc.serving.polling import polled
from adalloc.serving.steering.course import WHOLE, Course
from adalloc.serving.steering.mixes import Mixes
from adalloc.serving.steering.offers import Helm, Offering
from adalloc.serving.steering.ranks import Ranks

DECISIONS_PER_LOOK = 100
"""Making the offers costs as much as some tens of decisions."""
SECONDS_PER_LOOK = 300
"""In thin traffic, the schedule moves on even while counts do not."""

_Offer = tuple[int, int, tuple[Condition, ...], int]
"""A condition's fields, then the line."""


class Steerer(Decider):
    """Decides from a policy's `steering`, and counts each winner as delivered.

    Threads that share one need a lock. `after` is the steerer of the plan before, whose counts
    this one takes over. A decision stands for `weight` impressions, or what a cap leaves of them.
    """

    def __init__(
        self,
        policy: Policy | Mapping[str, Any],
        *,
        after: "Steerer | None" = None,
        seed: int | None = None,
        weight: int = 1,
    ) -> None:
        super().__init__(policy)
        self._course = course = Course(self._policy)
        self._helm: Offering = Helm(self._policy, course, self._calendar)
        self._mixes = Mixes(self._policy, course, self._conditions)
        self._has_mixes, self._random = bool(len(self._mixes.lines)), Random(seed).random
        self._counts = course.delivered.copy()
        self._totals: Floats = self._counts.sum(axis=1)
        self._bid_of = course.line_bid.tolist()
        self._ids = [line.bid for line in self._policy.lines]
        self._ranks = Ranks(course)
        self._rates: list[float | None] = []
        self._entries = [(*condition, line) for line, condition in enumerate(self._conditions)]
        self._channels = [
            (
                channel.id,
                [period.market_cpm or course.steering.market_cpm for period in channel.periods],
            )
            for channel in self._policy.channels
        ]
        self._weight, self._won = weight, defaultdict[int, float](float)
        """What each line has won since the last look, all in `_period`."""
        self._period, self._looked, self._until_look = -1, -np.inf, 0
        if after is not None:
            self._take_over(after)

    def decide(
        self,
        features: Mapping[str, Any],
        time: datetime | str | None = None,
        exclude: Collection[str] | None = (),
        seen: Seen | None = None,
        market_cpm: float | None = None,
    ) -> Decision:
        """As `Dispatcher.decide`, but spent bids need not be excluded."""
        seconds, passed, excluded = self._read(features, time, exclude, seen, market_cpm)
        found, period = self._router.find(passed), self._calendar.period(seconds)
        channel, means = (None, None) if found is None else self._channels[found]
        if not 0 <= period < self._calendar.periods:
            return Decision(None, channel, "before_horizon" if period < 0 else "after_horizon")
        self._until_look -= 1
        if (
            self._until_look < 0
            or period != self._period
            or seconds > self._looked + SECONDS_PER_LOOK
        ):
            self._look(period, seconds)
        if self._has_mixes:
            self._mixes.see(passed)
        if market_cpm is None and means:
            market_cpm = means[period]
        market = market_cpm or NO_MARKET
        for mask, want, vetoes, line in self._waterfall:
            if passed & mask == want and not (vetoes and any_holds(vetoes, passed)):
                if self._cpms[line] <= market:
                    break
                rate = self._rates[line]
                if self._ids[line] not in excluded and (rate is None or self._random() < rate):
                    self._count_win(line)
                    return Decision(self._ids[line], channel, "waterfall").worth(self._cpms[line])
        return Decision(None, channel, "no_winner")

    @property
    def delivered(self) -> dict[str, list[float]]:
        """Bid id -> impressions by period, as `progress` takes them."""
        self._add_wins()
        return dict(zip(self._course.index, self._counts.tolist(), strict=True))

    def update(self, delivered: Mapping[str, Sequence[float]]) -> None:
        """Replaces these bids' counts, by period. Bids that the plan does not serve are ignored."""
        self._add_wins()
        for bid, counts in delivered.items():
            if (index := self._course.index.get(bid)) is not None:
                self._counts[index] = self._by_period(bid, counts)
        self._totals, self._until_look = self._counts.sum(axis=1), 0

    def count(self, bid: str, period: int, impressions: float) -> None:
        """Adds what another server delivered; or, if negative, takes decisions back."""
        if (
            index := self._course.index.get(bid)
        ) is not None and 0 <= period < self._course.periods:
            self._counts[index, period] += impressions
            self._totals[index] += impressions
            self._until_look = 0

    def left(self, period: int) -> dict[str, float]:
        """Bid id -> the impressions that its caps leave it in a period; negative once past one."""
        self._add_wins()
        left = self._course.left(self._counts, self._totals, period)[0]
        return dict(zip(self._course.index, left.tolist(), strict=True))

    def policy(self, time: datetime | str | None = None) -> Policy:
        """An ordinary policy, for an ad server that polls: the offers as they stand at `time`."""
        seconds = self._calendar.seconds(time)
        now, waterfall = self._calendar.period(seconds), None
        self._add_wins()
        if 0 <= now < self._calendar.periods:
            self._look(now, seconds)
            lines = [entry[-1] for entry in self._waterfall]
            rates = [self._rates[line] or 1 for line in lines]
            waterfall = Waterfall(
                fraction=1,
                lines=lines,
                rates=rates if min(rates, default=1) < 1 else None,
                cpms=[self._cpms[line] for line in lines],
            )
        spent = self._course.stop - self._totals < 1 - WHOLE
        gone = {bid for bid, index in self._course.index.items() if spent[index]}
        return polled(self._policy, gone, now, waterfall)

    def _look(self, period: int, seconds: float) -> None:
        self._add_wins()
        if period == self._period:
            seconds = max(seconds, self._looked)  # impressions come a little out of order
        self._period, self._looked, self._until_look = period, seconds, DECISIONS_PER_LOOK
        cpm, room = self._helm.offers(self._counts, self._totals, period, seconds)
        line_room = np.full(len(cpm), np.inf)
        if self._has_mixes:
            line_room[self._mixes.lines] = np.floor(self._mixes.room(self._course.most[:, period]))
        has_room = (room[self._course.line_bid] >= 1) & (line_room >= 1)
        cpm, self._rates = self._ranks.ranked(cpm), self._ranks.rates(has_room)
        serving = np.flatnonzero(has_room)
        order = serving[np.argsort(-cpm[serving], kind="stable")]
        self._waterfall: list[_Offer] = [self._entries[line] for line in order.tolist()]
        self._cpms: list[float] = cpm.tolist()
        self._room, self._line_room = room.tolist(), line_room.tolist()

    def _count_win(self, line: int) -> None:
        bid = self._bid_of[line]
        won = min(self._weight, self._room[bid])
        self._won[line] += won
        self._room[bid] -= won
        self._line_room[line] -= won
        if self._room[bid] < 1 or self._line_room[line] < 1:
            self._until_look = 0

    def _add_wins(self) -> None:
        if self._won:
            by_line = summed(np.array(list(self._won)), list(self._won.values()), len(self._ids))
            by_bid = summed(self._course.line_bid, by_line, len(self._totals))
            self._counts[:, self._period] += by_bid
            self._totals += by_bid
            self._mixes.got += by_line[self._mixes.lines]
            self._won.clear()

    def _by_period(self, bid: str, counts: Sequence[float]) -> Floats:
        periods = self._course.periods
        try:
            given = np.array(counts, float)
            if given.ndim == 1 and np.isfinite(given).all() and (given >= 0).all():
                return np.pad(given, (0, periods - len(given)))
        except (TypeError, ValueError):
            pass
        message = f"expected a count of 0 or more for each of up to {periods} periods"
        raise InvalidInputError([Fault(message, pointer_to(["delivered", bid]), bid)])

    def _take_over(self, earlier: "Steerer") -> None:
        """Periods are matched by their start, since a book's horizon rolls."""
        earlier._add_wins()
        _, own, theirs = np.intersect1d(
            self._calendar.edges[:-1], earlier._calendar.edges[:-1], return_indices=True
        )
        for bid, index in self._course.index.items():
            if (known := earlier._course.index.get(bid)) is not None:
                counted = earlier._counts[known, theirs]
                self._counts[index, own] = np.maximum(self._counts[index, own], counted)
        self._totals = self._counts.sum(axis=1)
        self._mixes.resume(earlier._mixes)
