"""Who gets the impressions that a bid matches but does not get, from probes of the policy."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from adalloc import threads
from adalloc.arrays import Bits, Floats, Ints, Mask, quotient, summed
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.kernels.bits import WORD, Indexes, kernel, lowest_bit, popcount
from adalloc.engine.policy.reading import read_columns
from adalloc.engine.terms.model import Model
from adalloc.schema import Policy

PROBES = 100_000
"""So many impressions are looked at, over all bids."""
PROBES_EACH = (24, 4_000)
"""The least find a main rival; the most find a thousandth of a bid's supply."""
MAX_RIVALS = 3
"""A sentence can name so many."""
NOTABLE_SHARE = 0.05
"""A rival is named if it holds this share of what a bid loses, which no stray probe does."""
MARKET = -1


@dataclass(frozen=True)
class Losses:
    """It is impressions that bids match and do not get. Each stands for a `weight` of them."""

    bids: int
    """It is how many the book has."""
    loser: Ints
    weight: Floats
    period: Ints
    holder: Ints
    """It holds a bid, or `MARKET`."""
    price: Floats
    """The rest of the plan would lose so much by giving it up, above the market's lowest price."""
    market: Floats
    """It holds what the market would pay for it, above its lowest price."""

    def total(self, these: Mask) -> Floats:
        """Adds these up by bid."""
        return summed(self.loser, self.weight * these, self.bids)

    def share(self, these: Mask, of: Mask) -> Floats:
        return quotient(self.total(these & of), self.total(of))

    def rivals(self, these: Mask) -> dict[int, list[int]]:
        """Returns, for each bid, those that hold most of these, of which the market has none."""
        pairs = self.loser[these] * self.bids + self.holder[these]
        pairs, pair_of = np.unique(pairs, return_inverse=True)
        held, (loser, holder) = summed(pair_of, self.weight[these]), np.divmod(pairs, self.bids)
        order = np.lexsort((-held, loser))
        place = np.arange(len(order)) - np.searchsorted(loser, loser)
        is_notable = held[order] >= NOTABLE_SHARE * self.total(these)[loser]
        kept = order[(place == 0) | (place < MAX_RIVALS) & is_notable]
        found = defaultdict(list)
        for bid, rival in zip(loser[kept].tolist(), holder[kept].tolist(), strict=True):
            found[bid].append(rival)
        return found


@kernel("i8[:,::1](u8[:,::1], u8[::1], i8[::1], i8[::1], i8)")
def _some_rows(bits: Bits, live: Bits, firsts: Ints, stops: Ints, count: int) -> Ints:
    """Returns, for each span of bitsets, `count` evenly spaced rows in any of them; -1 to fill up.

    Where the rows are fewer, each comes equally often.
    """
    found, words = np.full((len(firsts), count), -1), np.empty(len(live), np.uint64)
    for index, rows in enumerate(found):
        words[:], total = 0, 0
        for own in bits[firsts[index] : stops[index]]:
            for word in range(len(words)):
                words[word] |= own[word] & live[word]
        for word in range(len(words)):
            total += popcount(words[word])
        distinct, word, passed = min(count, total), 0, 0
        for place in range(distinct):
            wanted = place * total // distinct
            while passed + popcount(words[word]) <= wanted:
                word, passed = word + 1, passed + popcount(words[word])
            rest = words[word]
            for _ in range(wanted - passed):
                rest &= rest - np.uint64(1)
            rows[place : count - count % distinct : distinct] = word * WORD + lowest_bit(rest)
    return found


@kernel("i8[::1](u8[:,::1], i8[::1], i8[::1], f8[:,::1], i8[::1], i4[::1], f8[::1], i8[::1])")
def _winners(
    bits: Bits, rows: Ints, waterfalls: Ints, draws: Floats,
    starts: Ints, lines: Indexes, rates: Floats, caps: Ints,
) -> Ints:  # fmt: skip
    """Returns, for each row, the entry of its waterfall that takes it, or -1.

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


def losses_of(bids: Ints, model: Model, policy: Policy, prices: Floats, served: Floats) -> Losses:
    """`bids` are some that have lines, `prices` is by demand, and `served` is bids x periods."""
    inventory, lines, random = model.inventory, model.inventory.lines, np.random.default_rng(0)
    asker, row, period, weight = _probes(bids, inventory, random)
    columns, fractions = read_columns(policy, model)
    # Lines that get nothing in an epoch are listed there only for when the forecast is wrong.
    serves = (served @ (inventory.epoch_of[:, None] == np.arange(inventory.epochs))) > 0
    epoch = np.repeat(columns.pool % inventory.epochs, columns.sizes)
    columns = columns.with_entries(serves[lines.bid[columns.line], epoch])
    columns, fractions = columns.with_idle(fractions, inventory.pools)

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
    demand = np.append(columns.demand, -1)[winners]
    holder = np.append(lines.demand_bid, MARKET)[demand]
    holder[model.instance.is_level[holder]] = MARKET

    market = np.zeros(len(row))
    for line in np.flatnonzero(lines.is_level):
        is_there = bits[line, row // WORD] >> (row % WORD).astype(np.uint64) & np.uint64(1)
        market[is_there > 0] = model.instance.price[lines.bid[line]] - model.instance.market
    price = np.maximum(np.append(prices, 0)[demand], market)
    lost = (holder != asker) & (weight > 0)
    kept = (each[lost] for each in (asker, weight, period, holder, price, market))
    return Losses(len(model.instance.bids), *kept)


def _probes(
    bids: Ints, inventory: Inventory, random: np.random.Generator
) -> tuple[Ints, Ints, Ints, Floats]:
    """Returns each probe's bid, row and period, and the impressions of that row then."""
    lines, bitsets, rows = inventory.lines, inventory.bitsets, inventory.bitsets.rows
    live = np.bitwise_or.reduce(bitsets.traffic[0], axis=0)
    count = int(np.clip(PROBES // len(bids), *PROBES_EACH))
    firsts, stops = np.searchsorted(lines.bid, [bids, bids + 1])
    found = np.empty((len(bids), count), np.int64)

    def probe(start: int, stop: int) -> None:
        some = slice(start, stop)
        found[some] = _some_rows(bitsets.bits, live, firsts[some], stops[some], count)

    threads.in_spans(probe, len(bids), len(bids) * len(live))
    asker, row = np.nonzero(found >= 0)[0], found[found >= 0]
    is_open = lines.demand_of[firsts] >= 0
    spans = is_open.sum(axis=1)
    period = np.nonzero(is_open)[1][(spans.cumsum() - spans)[asker] + random.integers(spans[asker])]
    mass = bitsets.mass_of(rows.shape_of[period], row)
    return bids[asker], row, period, mass * rows.scale[period]
