"""A policy and rows of traffic, as the flat arrays that the replay's kernels walk."""

from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

import numpy as np

from adalloc.arrays import Bits, Floats, Ints, Mask, packed, unpacked
from adalloc.schema import Policy
from adalloc.supply.distinctions import TestKey, key_of
from adalloc.supply.prices import MARKET, levels_of
from adalloc.supply.rows import Rows
from adalloc.targeting import Node, evaluate


class Steps(NamedTuple):
    """It is one period of a policy. A step is a line at one place in one waterfall.

    Each waterfall's steps end with its channel's spare lines.
    """

    first_waterfall: Ints
    """It has one for each channel, and one more for the end."""
    fraction: Floats
    first_step: Ints
    """It has one for each waterfall, and one more for the end."""
    first_spare: Ints
    line: Ints
    bid: Ints
    rate: Floats
    beats: Ints
    """It holds how many of the market's price levels the step is worth more than."""

    @classmethod
    def of(cls, policy: Policy, period: int, bid_of_line: Ints, levels: Floats) -> "Steps":
        entries = [channel.periods[period] for channel in policy.channels]
        walks = [(waterfall, entry) for entry in entries for waterfall in entry.waterfalls]
        first_step = _starts([len(w.lines) + len(entry.spare) for w, entry in walks])
        line = np.fromiter(chain.from_iterable(w.lines + s.spare for w, s in walks), np.int64)
        rate, cpm = np.ones(len(line)), np.full(len(line), np.inf)
        if len(levels):
            cpm = np.array([np.inf if n.cpm is None else n.cpm for n in policy.lines])[line]
        for start, (waterfall, entry) in zip(first_step, walks, strict=False):
            spare = start + len(waterfall.lines)
            if waterfall.rates:
                rate[start:spare] = waterfall.rates
            if waterfall.cpms:
                cpm[start:spare] = waterfall.cpms
            if entry.spare_cpms:
                cpm[spare : spare + len(entry.spare)] = entry.spare_cpms
        return cls(
            _starts([len(entry.waterfalls) for entry in entries]),
            np.array([waterfall.fraction for waterfall, _ in walks], float),
            first_step,
            first_step[:-1] + np.array([len(w.lines) for w, _ in walks], np.int64),
            line,
            bid_of_line[line],
            np.minimum(rate, 1),
            np.searchsorted(np.where(levels > 0, levels, -1), cpm) + (not len(levels)),
        )


def _starts(sizes: list[int]) -> Ints:
    return np.cumsum([0, *sizes], dtype=np.int64)


class Layout:
    """It is the rows sorted by channel into places, 64 to a word. No word spans two channels."""

    def __init__(self, policy: Policy, rows: Rows) -> None:
        matching = _matcher(rows, np.arange(len(rows)))
        unclaimed, members = np.ones(len(rows), bool), []
        for channel in policy.channels:
            inside = unpacked(matching(channel.targeting))[: len(rows)] & unclaimed
            unclaimed &= ~inside
            members.append(np.flatnonzero(inside))
        self.first_word = _starts([-(-len(inside) // 64) for inside in members])
        self._row = np.full(64 * self.first_word[-1], -1)
        for word, own in zip(self.first_word, members, strict=False):
            self._row[64 * word : 64 * word + len(own)] = own

        self._rows = rows
        matching = _matcher(rows, self._row)
        self.matches: Bits = np.empty((self.first_word[-1], len(policy.lines)), np.uint64)
        """It holds words x lines, so that walking a waterfall for one word stays in the cache."""
        for index, line in enumerate(policy.lines):
            self.matches[:, index] = matching(line.targeting)
        self.levels = levels_of(rows)
        priced = MARKET in rows.columns
        level = rows.columns[MARKET].codes[self._row] if priced else np.zeros(len(self._row))
        self.level: Ints = level.astype(np.int64)
        """It holds each place's price level. With no prices, every step beats the only one."""
        counts = range(max(len(self.levels), 1) + 1)
        self.below: Bits = np.stack([packed(self.level < count) for count in counts], axis=1)
        """It holds words x counts: the places at the lowest so many levels."""

    def mass_in(self, period: int) -> Floats:
        """Returns the impressions at each place."""
        return np.where(self._row >= 0, self._rows.mass_in(period)[self._row], 0)

    def matching(self, lines: Mask) -> Bits:
        """Returns the places that any of the masked lines matches."""
        found: Bits = np.bitwise_or.reduce(self.matches[:, np.flatnonzero(lines)], axis=1)
        return found


def _matcher(rows: Rows, order: Ints) -> Callable[[Node | None], Bits]:
    everything = packed(np.ones(len(order), bool))
    known: dict[TestKey, Bits] = {}

    def passing(test: Node) -> Bits:
        if (key := key_of(test)) not in known:
            known[key] = packed(rows.passing(test)[order])
        return known[key]

    return lambda targeting: evaluate(targeting, passing, everything)
