"""The dispatch rule for a large batch: every impression takes its next step at the same time."""

from collections.abc import Collection, Mapping
from itertools import repeat
from typing import Any, get_args

import numpy as np

from adalloc.errors import Fault, InvalidInputError, pointer_to
from adalloc.limits import MAX_NUMBER
from adalloc.schema.policy import UNBEATEN
from adalloc.serving.column_values import Array, as_column, distinct, is_column, passing, seconds_of
from adalloc.serving.conditions import ALWAYS, NEVER, Condition
from adalloc.serving.decision import PRIORITY_FLOOR, DecisionColumns, Reason, Tier
from adalloc.serving.frequency import is_full
from adalloc.serving.waterfalls import CompiledPolicy, Waterfall

REASONS = np.array(get_args(Reason), object)
WATERFALL, SPARE, NO_WINNER, BEFORE_HORIZON, AFTER_HORIZON = range(len(REASONS))
STEPS_BETWEEN_SWEEPS = 4
"""Dropping the decided impressions copies the rest, which pays only every few steps."""
MAX_CHUNK = 2**17
"""Impressions at a time, which bounds the memory of a large batch."""
MAX_CHUNK_BITS = 2**30
"""Impressions are decided in chunks, each with a bit for every line and test."""


class Columnar:
    """The policy's waterfalls and spare lists, end to end in one array of steps.

    Each closes with the market: one more line, which matches everything and is never excluded.
    """

    def __init__(self, policy: CompiledPolicy) -> None:
        reader, cells = policy.reader, [cell for channel in policy.channels for cell in channel]
        self._calendar, self._tests, self._caps = policy.calendar, reader.tests, reader.caps
        self._lines, self._channels = [*policy.conditions, ALWAYS], reader.channels
        self._bids = np.array([*policy.bids, None], object)
        self._channel_ids = np.array([*policy.channel_ids, None], object)
        self._market = len(policy.bids)
        steps = [(self._market, int(Tier.price), np.inf, 1.0)]

        def add_steps(waterfall: Waterfall) -> int:
            first, rates = len(steps), waterfall.rates or repeat(1.0)
            steps.extend([*zip(*waterfall[:3], rates, strict=False), steps[0]])
            return first

        # Cell s, which is a channel in a period, spreads its waterfalls over the draws s to s + 1.
        ends = [s + min(end, 1) for s, cell in enumerate(cells) for end in (*cell.ends, 1)]
        starts = [start for cell in cells for start in (*map(add_steps, cell.waterfalls), 0)]
        self._ends, self._starts = np.array(ends), np.array([*starts, 0])
        self._spares = np.array([add_steps(cell.spare) for cell in cells], np.intp)
        self._mean = np.array([*(cell.market_cpm or 0 for cell in cells), 0.0])
        self._line, tier, self._cpm, self._rate = map(np.array, zip(*steps, strict=True))
        self._cpm[tier < Tier.price] = UNBEATEN

    def decide(
        self,
        features: Mapping[str, Any],
        time: object,
        exclude: Collection[str],
        seen: Mapping[str, Any],
        market_cpm: object,
        random: np.random.Generator,
    ) -> DecisionColumns:
        columns, size = {}, None
        for name, given in features.items():
            columns[name] = as_column(given, pointer_to(["features", name]), size)
            size = len(columns[name])
        if size is None:
            size = len(as_column(time, "/time")) if is_column(time) else 0
        seconds = seconds_of(self._calendar, time, size)
        capped = {bid: self._at_cap(bid, seen[bid], size) for bid in seen if bid in self._caps}
        market = _prices(market_cpm, size)
        found = np.empty((3, size), np.intp)
        chunk = min(MAX_CHUNK, MAX_CHUNK_BITS // (len(self._lines) + len(self._tests)))
        for start in range(0, size, chunk):
            part = slice(start, start + chunk)
            found[:, part] = self._decide_chunk(
                self._passed({name: c[part] for name, c in columns.items()}, seconds[part]),
                seconds[part],
                self._barred(exclude, {b: c[part] for b, c in capped.items()}, len(seconds[part])),
                market[part],
                random,
            )
        step, channel, reason = found
        bids = self._bids[self._line[step]]
        decisions = DecisionColumns(bids, self._channel_ids[channel], REASONS[reason])
        cpm = self._cpm[step]
        decisions.cpm = np.select([cpm == np.inf, cpm >= UNBEATEN], [np.nan, PRIORITY_FLOOR], cpm)
        return decisions

    def _at_cap(self, bid: str, given: object, size: int) -> Array:
        def column(counts: Any, path: list[str]) -> Array:
            found = as_column(np.asarray(counts), pointer_to(path), size)
            if found.dtype.kind not in "iuf" or not (found >= 0).all():
                raise InvalidInputError([Fault("expected counts of 0 or more", pointer_to(path))])
            return found

        return np.broadcast_to(is_full(self._caps[bid], bid, given, column), size)

    def _passed(self, columns: dict[str, Array], seconds: Array) -> Array:
        """Tests x impressions, as packed bits."""
        tests, calendar = self._tests, self._calendar
        passed = np.zeros((len(tests), -(-len(seconds) // 8)), np.uint8)
        for name, column in columns.items():
            if feature := tests.sent_as(name):
                try:
                    for test, bits in passing(feature, *distinct(column)):
                        passed[test] |= bits
                except ValueError as error:
                    fault = Fault(str(error), pointer_to(["features", name]))
                    raise InvalidInputError([fault]) from None
        if derived := tests.features.keys() & calendar.derived:
            minutes, codes = distinct(seconds // 60)
            hours, hour = np.unique(
                [calendar.hour_of_week(60 * minute) for minute in minutes], return_inverse=True
            )
            for name in derived:
                values = [calendar.features(int(each))[name] for each in hours]
                for test, bits in passing(tests.features[name], values, hour[codes]):
                    passed[test] = bits
        return passed

    def _barred(self, exclude: Collection[str], capped: dict[str, Array], size: int) -> Array:
        """Lines x impressions, as packed bits: where the line's bid is excluded."""
        barred = np.zeros((len(self._lines), -(-size // 8)), np.uint8)
        for line, bid in enumerate(self._bids[:-1]):
            if bid in exclude:
                barred[line] = 255
            elif bid in capped:
                barred[line] = np.packbits(capped[bid])
        return barred

    def _decide_chunk(
        self,
        passed: Array,
        seconds: Array,
        barred: Array,
        market: Array,
        random: np.random.Generator,
    ) -> tuple[Array, Array, Array]:
        """Each impression's winning step, channel and reason."""
        size, periods = len(seconds), self._calendar.periods
        failed = ~passed
        channel = np.full(size, len(self._channels))
        for index, condition in reversed(list(enumerate(self._channels))):
            inside = np.unpackbits(_holding(condition, passed, failed), count=size)
            channel[np.flatnonzero(inside.view(bool))] = index
        period = np.searchsorted(self._calendar.edges, seconds, side="right") - 1
        reason = np.select(
            [period < 0, period >= periods], [BEFORE_HORIZON, AFTER_HORIZON], NO_WINNER
        )
        matches = np.stack([_holding(line, passed, failed) for line in self._lines])
        cell = channel * periods + period
        market = np.where(np.isnan(market), self._mean.take(cell, mode="clip"), market)
        market[market == 0] = -1  # Then a line that is worth nothing still wins.
        winner, passed_over = np.zeros(size, np.intp), np.zeros(size, bool)

        def walk(rows: Array, step: Array, why: int) -> None:
            while len(rows):
                byte, bit = rows >> 3, (128 >> (rows & 7)).astype(np.uint8)
                for _ in range(STEPS_BETWEEN_SWEEPS):
                    place = self._line.take(step, mode="clip") * matches.shape[1] + byte
                    hit = np.flatnonzero((matches.take(place) & bit) != 0)
                    hit = hit[self._cpm[step[hit]] > market[rows[hit]]]
                    excluded = (barred.take(place[hit]) & bit[hit]) != 0
                    passed_over[rows[hit[excluded]]] = True
                    won = hit[~excluded & (random.random(len(hit)) < self._rate[step[hit]])]
                    winner[rows[won]] = step[won]
                    bit[won] = 0  # it matches nothing more, and the next sweep drops it
                    step += 1
                going = np.flatnonzero(bit != 0)
                rows, step = rows[going], step[going]
            reason[(reason == NO_WINNER) & (self._line[winner] != self._market)] = why

        rows = np.flatnonzero((reason == NO_WINNER) & (channel < len(self._channels)))
        # Rounding must not carry a draw into the next cell.
        draws = np.minimum(cell[rows] + random.random(len(rows)), np.nextafter(cell[rows] + 1, 0))
        walk(rows, self._starts[np.searchsorted(self._ends, draws, side="right")], WATERFALL)
        rows = np.flatnonzero(passed_over & (reason == NO_WINNER))
        walk(rows, self._spares[cell[rows]], SPARE)
        return winner, channel, reason


def _prices(given: object, size: int) -> Array:
    if given is None:
        return np.full(size, np.nan)
    try:
        prices = np.broadcast_to(np.asarray(given, float), size)
    except (TypeError, ValueError):
        prices = None
    if prices is None or ((prices < 0) | (prices > MAX_NUMBER)).any():
        message = "expected a price of 0 or more, or one for each impression"
        raise InvalidInputError([Fault(message, "/market_cpm")])
    return prices


def _holding(condition: Condition, passed: Array, failed: Array) -> Array:
    """The impressions for which a condition holds, as packed bits."""
    found = np.full(passed.shape[1], 0 if condition == NEVER else 255, np.uint8)
    for test in condition.tests():
        found &= passed[test] if condition.want >> test & 1 else failed[test]
    for veto in condition.vetoes:
        found &= ~_holding(veto, passed, failed)
    return found
