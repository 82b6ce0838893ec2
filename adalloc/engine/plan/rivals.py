"""Who gets the impressions that a bid matches."""

import numpy as np

from adalloc.arrays import Bits, Floats, Ints, spread_evenly, summed
from adalloc.engine.inventory.bits import WORD, Indexes, kernel, lowest_bit, popcount
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.waterfalls.master import Allocation

PROBES = 60_000
"""Impressions looked at, over all bids."""
MAX_RIVALS = 3
"""As many as a sentence can name."""
NOTABLE_SHARE = 0.05
"""Of what a bid loses. A smaller share could be one stray probe."""


@kernel("i8[::1](u8[::1], i8)")
def _some_rows(bits: Bits, most: int) -> Ints:
    """Up to `most` of the set bits, evenly spaced."""
    total = 0
    for word in bits:
        total += popcount(word)
    rows, found, passed = np.empty(min(most, total), np.int64), 0, 0
    for index in range(len(bits)):
        count = popcount(bits[index])
        while found < len(rows) and found * total // len(rows) < passed + count:
            rest = bits[index]
            for _ in range(found * total // len(rows) - passed):
                rest &= rest - np.uint64(1)
            rows[found] = index * WORD + lowest_bit(rest)
            found += 1
        passed += count
    return rows


@kernel("i8[::1](u8[:,::1], i8[::1], i8[::1], i8[::1], i4[::1])")
def _winners(bits: Bits, rows: Ints, waterfalls: Ints, starts: Ints, lines: Indexes) -> Ints:
    """For each row, the first line of its waterfall that matches it, or -1."""
    winners = np.full(len(rows), -1)
    for index, row in enumerate(rows):
        for entry in range(starts[waterfalls[index]], starts[waterfalls[index] + 1]):
            if bits[lines[entry], row // WORD] >> np.uint64(row % WORD) & np.uint64(1):
                winners[index] = lines[entry]
                break
    return winners


def rivals_of(
    bids: Ints, inventory: Inventory, allocation: Allocation, delivered: Floats
) -> list[list[int]]:
    """For each of `bids`, the other bids that win most of its matching supply, from a few probes.

    `delivered` is by bid.
    """
    lines, bitsets = inventory.lines, inventory.bitsets
    order = np.argsort(allocation.columns.pool, kind="stable")
    columns, fractions = allocation.columns.select(order), allocation.fractions[order]
    if not len(bids) or not len(columns):
        return [[] for _ in bids]
    weight = bitsets.rows.overall()
    live = np.bitwise_or.reduce(bitsets.traffic[0], axis=0)
    count = int(np.clip(PROBES // len(bids), 12, 2_000))
    rows, epochs = [], []
    for first, stop in zip(*np.searchsorted(lines.bid, [bids, bids + 1]), strict=True):
        rows.append(
            _some_rows(np.bitwise_or.reduce(bitsets.bits[first:stop], axis=0) & live, count)
        )
        flown = inventory.epoch_of[lines.slot_of[first] >= 0]
        epochs.append(flown[(spread_evenly(len(rows[-1])) * len(flown)).astype(int)])
    asker, row = np.repeat(np.arange(len(bids)), list(map(len, rows))), np.concatenate(rows)
    pool = (
        np.searchsorted(bitsets.edges, row // WORD, side="right") - 1
    ) * inventory.epochs + np.concatenate(epochs)
    before = np.concatenate([[0], fractions.cumsum()])
    draw = before[np.searchsorted(columns.pool, pool)] + np.random.default_rng(0).random(len(row))
    waterfall = np.minimum(np.searchsorted(before, draw, side="right") - 1, len(columns) - 1)
    line = _winners(bitsets.bits, row, waterfall, columns.starts, columns.line)
    winner = lines.bid[line]
    lost = (
        (line >= 0)
        & (columns.pool[waterfall] == pool)
        & (winner != bids[asker])
        & (delivered[winner] > 0)
    )
    pairs, place = np.unique(np.stack([asker[lost], winner[lost]]), axis=1, return_inverse=True)
    mass = summed(place.ravel(), weight[row[lost]])
    found: list[list[int]] = [[] for _ in bids]
    all_lost = summed(pairs[0], mass, len(bids))
    for index in np.argsort(-mass):
        who, rival = pairs[:, index]
        if not found[who] or (
            len(found[who]) < MAX_RIVALS and mass[index] >= NOTABLE_SHARE * all_lost[who]
        ):
            found[who].append(int(rival))
    return found
