"""Compiled passes over the bitsets, whose rows are laid out as `layout` says."""

import numpy as np

from adalloc.arrays import Bits, Floats, Ints, Mask
from adalloc.engine.kernels.bits import ONE, WORD, Indexes, kernel, lowest_bit
from adalloc.engine.kernels.layout import TRAFFIC
from adalloc.engine.kernels.stock import BLOCK, STOCK, fill, mass_in, room_for, take_all, take_part

CACHED_WORDS = 8 * BLOCK
"""So much of every line's bitset stays in the cache from one waterfall to the next."""
PROBE_RATE = 1e-9
"""Shows what reaches an entry, without taking any from those after it."""
SETS = "u8[:,::1], u8[:,::1]"
"""Bitsets, and for each of their blocks a bit for each word that is in use."""
LISTS = "i4[::1], f8[::1], f8[::1], f8[::1]"


@kernel(f"void({SETS}, i8, i8, i8, i8, {LISTS}, {STOCK})", inner=True)
def _serve(
    bits: Bits, used: Bits, low: int, high: int,
    first: int, stop: int, lines: Indexes, wanted: Floats, rates: Floats, taken: Floats,
    plain: Bits, odd: Bits, occupied: Bits, weight: Floats, left: Floats,
) -> None:  # fmt: skip
    """Serves one waterfall's entries, on the words from `low` to `high`."""
    for entry in range(first, stop):
        if not rates[entry]:
            continue
        matched, marks = (
            bits[lines[entry], low:],
            used[lines[entry], low // BLOCK : -(-high // BLOCK)],
        )
        arriving = mass_in(matched, marks, plain, odd, occupied, weight, left)
        if len(wanted) and arriving * rates[entry] > wanted[entry] * (1 + 1e-10):
            rates[entry] = wanted[entry] / arriving
        taken[entry] += arriving * rates[entry]
        if arriving and rates[entry] == 1:
            if not take_all(matched, marks, plain, odd, occupied):
                return
        elif arriving and rates[entry] > PROBE_RATE:
            take_part(matched, marks, 1 - rates[entry], plain, odd, occupied, weight, left)


@kernel(f"void({SETS}, {TRAFFIC}, i8, i8, i8[::1], i8[::1], {LISTS})")
def throttled_match(
    bits: Bits, used: Bits, present: Bits, offset: Ints, even: Floats, mass: Floats,
    first: int, stop: int, shapes: Ints, starts: Ints, lines: Indexes,
    wanted: Floats, rates: Floats, taken: Floats,
) -> None:  # fmt: skip
    """For waterfalls on one channel, adds to `taken` the mass that each of their entries wins.

    Each takes the share in `rates` of what reaches it. That is lowered where it would take more
    than `wanted`, which may be empty.
    """
    start = first - first % BLOCK
    span = max(stop - start if len(wanted) else min(stop - start, CACHED_WORDS), 1)
    plain, odd, occupied, weight, left = room_for(span)
    for low in range(start, stop, span):
        high = min(low + span, stop)
        for waterfall, shape in enumerate(shapes):
            traffic = present[shape, low:high], offset[shape, low:high], even[shape, low:high]
            fill(first - low, *traffic, mass, plain, odd, occupied, weight, left)
            entries = starts[waterfall], starts[waterfall + 1], lines, wanted, rates, taken
            _serve(bits, used, low, high, *entries, plain, odd, occupied, weight, left)


@kernel(f"void({SETS}, u8[::1], {TRAFFIC}, i8, i8, f8[:,::1])")
def weigh_sets(
    bits: Bits, used: Bits, within: Bits, present: Bits, offset: Ints, even: Floats, mass: Floats,
    first: int, stop: int, found: Floats,
) -> None:  # fmt: skip
    """Adds to `found[set, shape]` the mass of each bitset's rows `within`, in a span of words."""
    shapes = len(present)
    if shapes == 1:
        low, blocks = first - first % BLOCK, slice(first // BLOCK, -(-stop // BLOCK))
        plain, odd, occupied, weight, left = room_for(stop - low)
        traffic = present[0, low:stop], offset[0, low:stop], even[0, low:stop]
        fill(first - low, *traffic, mass, plain, odd, occupied, weight, left)
        take_all(~within[low:stop], occupied[:, 0] | occupied[:, 1], plain, odd, occupied)
        for line in range(len(bits)):
            own = bits[line, low:], used[line, blocks]
            found[line, 0] += mass_in(*own, plain, odd, occupied, weight, left)
        return
    dense, live, sums = np.zeros((WORD, shapes)), np.empty(shapes, np.int64), np.empty(shapes)
    for word in range(first, stop):
        count = 0
        for shape in range(shapes):
            rest, entry = present[shape, word], offset[shape, word]
            if rest:
                live[count], dense[:, count] = shape, 0
                while rest:
                    dense[lowest_bit(rest), count] = mass[entry]
                    rest, entry = rest & (rest - ONE), entry + 1
                count += 1
        for line in range(len(bits)):
            hit = bits[line, word] & within[word]
            if not hit:
                continue
            sums[:count] = 0
            while hit:
                row = dense[lowest_bit(hit)]
                for index in range(count):
                    sums[index] += row[index]
                hit &= hit - ONE
            for index in range(count):
                found[line, live[index]] += sums[index]


@kernel("Tuple((i8[::1], i4[::1]))(i8[::1], i4[::1], b1[:,::1])")
def lists_by_channel(starts: Ints, lines: Indexes, reach: Mask) -> tuple[Ints, Indexes]:
    """Repeats the lists for each channel, without the lines that cannot reach it."""
    lists = len(starts) - 1
    new_starts = np.zeros(len(reach) * lists + 1, np.int64)
    size = 0
    for channel in range(len(reach)):
        for line in lines:
            size += reach[channel, line]
    kept, count = np.empty(size + 1, np.int32), 0
    for channel in range(len(reach)):
        for index in range(lists):
            for entry in range(starts[index], starts[index + 1]):
                kept[count] = lines[entry]
                count += reach[channel, lines[entry]]
            new_starts[channel * lists + index + 1] = count
    return new_starts, kept[:size]


@kernel("Tuple((i8[::1], i4[::1]))(i8[::1], i8[::1], i8[::1], i4[::1], i8)")
def lists_by_epoch(
    demands: Ints, demand_line: Ints, firsts: Ints, open_in: Indexes, epochs: int
) -> tuple[Ints, Indexes]:
    """Lists for each epoch the lines of those of these demands that are open in it, in order.

    Demand s is open in the epochs `open_in[firsts[s] : firsts[s + 1]]`.
    """
    starts = np.zeros(epochs + 1, np.int64)
    for demand in demands:
        for at in range(firsts[demand], firsts[demand + 1]):
            starts[open_in[at] + 1] += 1
    starts = starts.cumsum()
    lines, free = np.empty(starts[-1], np.int32), starts.copy()
    for demand in demands:
        for at in range(firsts[demand], firsts[demand + 1]):
            lines[free[open_in[at]]] = demand_line[demand]
            free[open_in[at]] += 1
    return starts, lines
