"""Who gets the impressions that a bid matches but does not get, from probes of the policy."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from adalloc.arrays import Bits, Floats, Ints, Mask
from adalloc.engine.inventory.bits import WORD, Indexes, kernel, lowest_bit, popcount
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.policy.reading import columns_in
from adalloc.engine.terms.model import Model
from adalloc.schema import Policy

PROBES = 100_000
"""Impressions looked at, over all bids."""
PROBES_EACH = (24, 4_000)
"""The least find a main rival; the most find a thousandth of a bid's supply."""
MAX_RIVALS = 3
"""As many as a sentence can name."""
NOTABLE_SHARE = 0.05
"""Of what a bid loses. A smaller share could be one stray probe."""
MARKET = -1


@dataclass(frozen=True)
class Losses:
    """Impressions that one bid matches and does not get. Each stands for a `weight` of them."""

    weight: Floats
    period: Ints
    holder: Ints
    """A bid, or `MARKET`."""
    price: Floats
    """What the rest of the plan would lose by giving it up, above the market's lowest price."""
    market: Floats
    """What the market would pay for it, above its lowest price."""

    def share(self, these: Mask, of: Mask) -> float:
        return float(self.weight @ (these & of) / (self.weight @ of or 1))

    def rivals(self, these: Mask) -> list[int]:
        """The bids that hold most of these."""
        held: Counter[int] = Counter()
        for bid, weight in zip(
            self.holder[these].tolist(), self.weight[these].tolist(), strict=True
        ):
            held[bid] += weight
        ranked, least = (
            sorted(held, key=lambda bid: (-held[bid], bid)),
            NOTABLE_SHARE * held.total(),
        )
        return ranked[:1] + [bid for bid in ranked[1:MAX_RIVALS] if held[bid] >= least]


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


@kernel("i8[::1](u8[:,::1], i8[::1], i8[::1], f8[:,::1], i8[::1], i4[::1], f8[::1], i8[::1])")
def _winners(
    bits: Bits, rows: Ints, waterfalls: Ints, draws: Floats,
    starts: Ints, lines: Indexes, rates: Floats, caps: Ints,
) -> Ints:  # fmt: skip
    """For each row, the entry of its waterfall that takes it, or -1.

    Its draws are a number in [0, 1) for the rates, and how many impressions its user had before.
    """
    winners = np.full(len(rows), -1)
    for index, row in enumerate(rows):
        luck, earlier = draws[index, 0], draws[index, 1]
        words, bit, passed = bits[:, row // WORD], np.uint64(row % WORD), 1.0
        for entry in range(starts[waterfalls[index]], starts[waterfalls[index] + 1]):
            matches = words[lines[entry]] >> bit & np.uint64(1)
            if not draws[index, 1]:  # no cap can be full, so nothing need branch on a match
                passed *= 1 - rates[entry] * np.int64(matches)
                if passed < 1 - luck:
                    winners[index] = entry
                    break
            elif matches:
                rate, cap = rates[entry], caps[lines[entry]] or np.inf
                if luck < rate and earlier * rate < cap:
                    winners[index] = entry
                    break
                luck = luck / rate if luck < rate else (luck - rate) / (1 - rate)
                earlier -= min(earlier * rate, cap)
    return winners


def losses_of(
    bids: Ints, model: Model, policy: Policy, prices: Floats, served: Floats
) -> dict[int, Losses]:
    """`bids` have lines, `prices` is by slot, and `served` is bids x periods."""
    if not len(bids):
        return {}
    inventory, lines, random = model.inventory, model.inventory.lines, np.random.default_rng(0)
    asker, row, period, weight = _probes(bids, inventory, random)
    columns, fractions = columns_in(policy, model)
    # Lines that get nothing in an epoch are listed there only for when the forecast is wrong.
    serves = (served @ (inventory.epoch_of[:, None] == np.arange(inventory.epochs))) > 0
    epoch = np.repeat(columns.pool % inventory.epochs, columns.sizes)
    columns = columns.with_entries(serves[lines.bid[columns.line], epoch])
    columns, fractions = columns.filled(fractions, inventory.pools)

    channel = np.searchsorted(inventory.bitsets.edges, row // WORD, side="right") - 1
    pool = channel * inventory.epochs + inventory.epoch_of[period]
    draw = np.searchsorted(fractions.cumsum(), pool + random.random(len(row)), side="right")
    waterfall = np.minimum(draw, len(columns) - 1)
    ahead = lines.audience.ahead if lines.audience else np.array([1.0, 0.0])
    draws = random.random((len(row), 2))
    draws[:, 1] = np.searchsorted(1 - ahead, draws[:, 1], side="right") - 1
    assert columns.rate is not None
    bits, lists = inventory.bitsets.bits, (columns.starts, columns.line, columns.rate, lines.cap)
    near, winners = np.lexsort((waterfall, row // (8 * WORD))), np.empty_like(row)  # for the cache
    winners[near] = _winners(bits, row[near], waterfall[near], draws[near], *lists)
    slot = np.append(columns.slot, -1)[winners]
    holder = np.append(lines.slot_bid, MARKET)[slot]
    holder[model.book.is_level[holder]] = MARKET

    market = np.zeros(len(row))
    for line in np.flatnonzero(lines.is_level):
        is_there = bits[line, row // WORD] >> (row % WORD).astype(np.uint64) & np.uint64(1)
        market[is_there > 0] = model.book.price[lines.bid[line]] - model.book.market
    price = np.maximum(np.append(prices, 0)[slot], market)
    lost = (holder != asker) & (weight > 0)
    edges = np.searchsorted(asker[lost], [bids, bids + 1])
    kept = [each[lost] for each in (weight, period, holder, price, market)]
    return {
        bid: Losses(*(each[first:stop] for each in kept))
        for bid, first, stop in zip(bids.tolist(), *edges, strict=True)
    }


def _probes(
    bids: Ints, inventory: Inventory, random: np.random.Generator
) -> tuple[Ints, Ints, Ints, Floats]:
    """Each probe's bid, row and period, and the impressions of that row then."""
    lines, bitsets, rows = inventory.lines, inventory.bitsets, inventory.bitsets.rows
    live = np.bitwise_or.reduce(bitsets.traffic[0], axis=0)
    count = int(np.clip(PROBES // len(bids), *PROBES_EACH))
    found, periods = [], []
    for first, stop in zip(*np.searchsorted(lines.bid, [bids, bids + 1]), strict=True):
        own = _some_rows(np.bitwise_or.reduce(bitsets.bits[first:stop], axis=0) & live, count)
        found.append(np.tile(own, count // max(len(own), 1)))
        periods.append(random.choice(np.flatnonzero(lines.slot_of[first] >= 0), len(found[-1])))
    row, period = np.concatenate(found), np.concatenate(periods)
    mass = bitsets.mass_of(rows.shape_of[period], row)
    return np.repeat(bids, list(map(len, found))), row, period, mass * rows.scale[period]
