"""Deciding for a book in one process: its plan, the counts known here, the bids that stopped."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import orjson

from adalloc.books.periods import Counts
from adalloc.books.terms import Counting
from adalloc.books.traffic import Sighting
from adalloc.clock import DAY, HOUR
from adalloc.errors import InvalidInputError
from adalloc.schema import Policy
from adalloc.serving import Dispatcher, Steerer
from adalloc.serving.calendar import Calendar
from adalloc.serving.decider import bid_ids
from adalloc.serving.decision import Decision
from adalloc.serving.frequency import Seen
from adalloc.serving.polling import polled
from adalloc.serving.steering.course import WHOLE
from adalloc.targeting import fold

UNSHARED_SHARE, UNSHARED_LEAST = 0.005 / 4, 20 / 4
"""What one replica may answer before the others know: a quarter of how far a cap may be passed."""
MAX_FEATURES_BYTES = 2_000
"""An impression with more is remembered without its features, so that traffic stays bounded."""
REMEMBERED_NAMES = 1_000

Win = tuple[str, int]
"""A bid, and the start of the period in which it won."""


@dataclass
class Batch:
    impressions: list[Any]
    decisions: list[Decision]
    seconds: list[float]


@dataclass
class Takings:
    """What a batch showed, beside its wins."""

    sightings: list[Sighting] = field(default_factory=list)
    market: float = 0
    """What the unsold impressions that came with a price earned."""
    unpriced: int = 0
    """The other unsold impressions."""
    latest: float | None = None


class Desk:
    """It needs a lock. `features` are the folded names of those that the supply has."""

    def __init__(
        self,
        policy: Policy,
        counting: Counting,
        stopped: Collection[str],
        features: Collection[str],
        counts: Counts,
        after: "Desk | None" = None,
    ) -> None:
        assert policy.steering is not None
        bids = [
            bid.model_copy(update={"stop": 0}) if bid.id in stopped else bid
            for bid in policy.steering.bids
        ]
        self._steering = policy.steering.model_copy(update={"bids": bids})
        self._policy = policy.model_copy(update={"steering": self._steering})
        self.calendar = Calendar(policy)
        self._counts_decisions = counting == "decisions"
        self._counts = {bid.id: [0.0] * self.calendar.periods for bid in bids}
        for bid in self._counts.keys() & counts.keys():
            for start, impressions in counts[bid].items():
                if (period := self._period(start)) < self.calendar.periods:
                    self._counts[bid][period] += impressions
        self._steerer: Steerer = Steerer(self._policy, after=after._steerer if after else None)
        self._steerer.update(self.counts())
        self._decider = (
            self._steerer if self._counts_decisions else _Reported(self._policy, self._steerer)
        )
        self._features, self._is_feature = set(features), dict[str, bool]()
        self._allowances: dict[Win, float] = {}

    def decide(self, impressions: list[Any], present: float = 0) -> Batch:
        """`present` is the default time. A batch with a fault counts for nothing."""
        now = datetime.fromtimestamp(present, UTC)
        for impression in impressions:
            if type(impression) is dict and impression.get("time") is None:
                impression["time"] = now
        try:
            decisions = self._decider.decide_many(impressions)
        except InvalidInputError:
            self._steerer.update(self.counts())
            raise
        seconds = [self.calendar.seconds(impression["time"]) for impression in impressions]
        return Batch(impressions, decisions, seconds)

    def wins(self, batch: Batch) -> Counter[Win]:
        """Notes a new batch's wins, and returns them."""
        wins = Counter(win for win in self._wins(batch) if win)
        for (bid, start), impressions in wins.items():
            self._counts[bid][self._period(start)] += impressions
        return wins

    def count(self, bid: str, start: int, impressions: float) -> None:
        """Adds what another replica decided."""
        if bid in self._counts and (period := self._period(start)) < self.calendar.periods:
            self._counts[bid][period] += impressions
            self._steerer.count(bid, period, impressions)

    def allowance(self, win: Win) -> float:
        """How many of these wins may be answered before the other replicas know of them."""
        if win not in self._allowances:
            bid, period = self._bids[win[0]], self._period(win[1])
            caps = [bid.stop, bid.most[period - bid.first] if bid.most else None]
            own = [max(UNSHARED_SHARE * cap, UNSHARED_LEAST) for cap in caps if cap is not None]
            self._allowances[win] = min([*own, self._shared.get(bid.id, math.inf)])
        return self._allowances[win]

    def mend(self, batch: Batch) -> dict[Win, int]:
        """Decides again the wins that passed a cap, now that others' counts are in.

        Returns the change to the counts, which is empty if no cap was passed.
        """
        wins, change = self._wins(batch), Counter[Win]()
        again: list[int] = []
        left: dict[int, dict[str, float]] = {}
        for (bid, start), won in Counter(win for win in wins if win).items():
            if start not in left:
                left[start] = self._steerer.left(self._period(start))
            if (excess := -left[start][bid] - WHOLE) > 0:
                taken = min(math.ceil(excess), won)
                again += [at for at, win in enumerate(wins) if win == (bid, start)][-taken:]
                self.count(bid, start, -taken)
                change[bid, start] -= taken
                left.clear()  # caps may be shared
        second = self.decide([batch.impressions[at] for at in sorted(again)])
        for at, decision in zip(sorted(again), second.decisions, strict=True):
            batch.decisions[at] = decision
        change.update(self.wins(second))
        return change

    def takings(self, batch: Batch) -> Takings:
        takings, edges = Takings(), self.calendar.edges
        now, origin = datetime.now(UTC).timestamp(), int(edges[0]) % HOUR
        for impression, decision, seconds in zip(
            batch.impressions, batch.decisions, batch.seconds, strict=True
        ):
            if not (edges[0] <= seconds < edges[-1] or abs(seconds - now) < DAY):
                continue  # a trial, with a time that the book will never plan
            # A price of 0 says that the exchange has not been asked yet.
            cpm = impression.get("market_cpm") or None
            if decision.reason == "no_winner":
                takings.market += (cpm or 0) / 1000
                takings.unpriced += cpm is None
            if self._features:
                hour = int(seconds - origin) // HOUR * HOUR + origin
                takings.sightings.append((hour, self._spelt(impression.get("features", {})), cpm))
            takings.latest = max(seconds, takings.latest or seconds)
        return takings

    def counts(self) -> dict[str, list[float]]:
        return {bid: [max(n, 0) for n in counts] for bid, counts in self._counts.items()}

    def polled(self, counts: Mapping[str, list[float]], seconds: float) -> Policy:
        """It shares nothing with deciding, so it needs only a lock of its own."""
        steerer, period = self._poller, self.calendar.period(seconds)
        steerer.update(counts)
        if self._counts_decisions:
            return steerer.policy(datetime.fromtimestamp(seconds, UTC))
        spent = {
            bid.id
            for bid in self._steering.bids
            if bid.stop is not None and bid.stop - sum(counts[bid.id]) < 1 - WHOLE
        }
        resting = _spent(steerer, period) if 0 <= period < self.calendar.periods else ()
        return polled(self._policy, spent, period, resting=resting)

    @cached_property
    def _poller(self) -> Steerer:
        return Steerer(self._policy)

    @cached_property
    def _bids(self) -> dict[str, Any]:
        return {bid.id: bid for bid in self._steering.bids}

    @cached_property
    def _shared(self) -> dict[str, float]:
        """By bid: its part of the allowance of the caps that it shares."""
        parts: dict[str, float] = {}
        for cap in self._steering.caps:
            for bid, _, _, each in cap.sum:
                part = max(UNSHARED_SHARE * cap.most / each, UNSHARED_LEAST) / len(cap.sum)
                parts[bid] = min(part, parts.get(bid, part))
        return parts

    def _wins(self, batch: Batch) -> list[Win | None]:
        calendar = self.calendar
        return [
            (decision.bid, int(calendar.edges[calendar.period(seconds)]))
            if decision.bid is not None and self._counts_decisions
            else None
            for decision, seconds in zip(batch.decisions, batch.seconds, strict=True)
        ]

    def _period(self, start: float) -> int:
        """Earlier counts go into the first period, as they do in the plan."""
        return max(self.calendar.period(start), 0)

    def _spelt(self, features: Mapping[str, Any]) -> bytes:
        kept = {}
        for name, held in features.items():
            if (is_feature := self._is_feature.get(name)) is None:
                is_feature = fold(name) in self._features
                if len(self._is_feature) < REMEMBERED_NAMES:
                    self._is_feature[name] = is_feature
            if is_feature and _is_plain(held):
                kept[name] = held
        spelt = orjson.dumps(kept, option=orjson.OPT_SORT_KEYS)
        return spelt if len(spelt) <= MAX_FEATURES_BYTES else b"{}"


def _is_plain(held: object) -> bool:
    """A feature that no bid tests has not been checked."""
    values: Iterable[object] = held if isinstance(held, list) else (held,)
    return type(held) is str or not any(isinstance(value, list | dict) for value in values)


def _spent(steerer: Steerer, period: int) -> frozenset[str]:
    return frozenset(bid for bid, left in steerer.left(period).items() if left < 1 - WHOLE)


class _Reported(Dispatcher):
    """The plan's own waterfalls, without the bids that reports show as spent or at their pace."""

    def __init__(self, policy: Policy, caps: Steerer) -> None:
        super().__init__(policy)
        self._limits, self._spent = caps, dict[int, frozenset[str]]()

    def decide(
        self,
        features: Mapping[str, Any],
        time: datetime | str | None = None,
        exclude: Collection[str] | None = (),
        seen: Seen | None = None,
        market_cpm: float | None = None,
    ) -> Decision:
        period = self._calendar.period(self._calendar.seconds(time))
        if 0 <= period < self._calendar.periods:
            if period not in self._spent:
                self._spent[period] = _spent(self._limits, period)
            exclude = self._spent[period] | bid_ids(exclude) if exclude else self._spent[period]
        return super().decide(features, time, exclude, seen, market_cpm)
