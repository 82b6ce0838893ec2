"""Compiled passes over the bitsets.

Rows are packed 64 to a word, channel by channel. For each shape and word, `present` marks the rows
that have traffic, whose masses lie in `mass` from `offset` on; `even` is their common mass where
they share one, and a word is then weighed by counting its bits.
"""

import numpy as np

from adalloc.arrays import Bits, Floats, Ints, Mask
from adalloc.engine.inventory.bits import WORD, Indexes, kernel, lowest_bit, popcount
from adalloc.engine.inventory.lanes import masked_scale, masked_sum

BLOCK = 64
"""Words handled together: one block of every line's bitset stays in the cache."""
PROBE_RATE = 1e-9
"""Shows what reaches an entry, without taking any from those after it."""
ONE = np.uint64(1)
Traffic = tuple[Bits, Ints, Floats, Floats]
TRAFFIC = "u8[:,::1], i8[:,::1], f8[:,::1], f8[::1]"


@kernel("f8(u8, u8, i8, f8[::1])")
def _weigh(hit: np.uint64, present: np.uint64, offset: int, mass: Floats) -> float:
    total = 0.0
    while hit:
        below = hit - ONE
        total += mass[offset + popcount(present & below & ~hit)]
        hit &= below
    return total


@kernel(f"void(i8[::1], f8[::1], i8[::1], f8, {TRAFFIC})")
def pack_masses(
    places: Ints, masses: Floats, starts: Ints, tolerance: float,
    present: Bits, offset: Ints, even: Floats, mass: Floats,
) -> None:  # fmt: skip
    """Fills the four traffic arrays from each shape's ascending row places and their masses.

    A word whose masses differ by less than `tolerance` is evened out to their mean.
    """
    for shape in range(len(starts) - 1):
        entry = starts[shape]
        while entry < starts[shape + 1]:
            word, first = places[entry] // WORD, entry
            while entry < starts[shape + 1] and places[entry] // WORD == word:
                present[shape, word] |= ONE << np.uint64(places[entry] % WORD)
                entry += 1
            offset[shape, word] = first
            mass[first:entry] = held = masses[first:entry]
            if held.max() <= held.min() * (1 + tolerance):
                mass[first:entry] = even[shape, word] = held.mean()


@kernel(f"void(u8[:,::1], {TRAFFIC}, i8, i8, f8[:,::1])")
def weigh_sets(
    bits: Bits, present: Bits, offset: Ints, even: Floats, mass: Floats,
    first: int, stop: int, found: Floats,
) -> None:  # fmt: skip
    """Adds to `found[set, shape]` the mass of each bitset within a span of words."""
    shapes = len(present)
    if shapes == 1:
        for line in range(len(bits)):
            total = 0.0
            for word in range(first, stop):
                hit = bits[line, word] & present[0, word]
                total += popcount(hit) * even[0, word]
                if hit and not even[0, word]:
                    total += _weigh(hit, present[0, word], offset[0, word], mass)
            found[line, 0] += total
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
            hit = bits[line, word]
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


@kernel(f"void(u8[:,::1], {TRAFFIC}, i8, i8, i8[::1], i8[::1], i4[::1], f8[::1])")
def first_match(
    bits: Bits, present: Bits, offset: Ints, even: Floats, mass: Floats,
    first: int, stop: int, shapes: Ints, starts: Ints, lines: Indexes, taken: Floats,
) -> None:  # fmt: skip
    """For waterfalls on one channel, adds to `taken` the mass that each of their lines wins."""
    alive, hits = np.empty(BLOCK, np.uint64), np.empty(BLOCK, np.uint64)
    for low in range(first, stop, BLOCK):
        size = min(BLOCK, stop - low)
        for waterfall in range(len(shapes)):
            shape = shapes[waterfall]
            here, weight = present[shape, low : low + size], even[shape, low : low + size]
            left, uneven = np.uint64(0), False
            for word in range(size):
                alive[word] = here[word]
                left |= here[word]
                uneven |= (here[word] != 0) & (weight[word] == 0)
            for entry in range(starts[waterfall], starts[waterfall + 1]):
                if not left:
                    break
                wanted = bits[lines[entry], low : low + size]
                total, left, won = 0.0, np.uint64(0), np.uint64(0)
                for word in range(size):
                    hits[word] = hit = alive[word] & wanted[word]
                    alive[word] ^= hit
                    left |= alive[word]
                    won |= hit
                    total += popcount(hit) * weight[word]
                if won and uneven:
                    for word in range(size):
                        if hits[word] and not weight[word]:
                            total += _weigh(hits[word], here[word], offset[shape, low + word], mass)
                taken[entry] += total


@kernel(f"void(u8[:,::1], {TRAFFIC}, i8, i8, i8[::1], i8[::1], i4[::1], f8[::1], f8[::1], f8[::1])")
def throttled_match(
    bits: Bits, present: Bits, offset: Ints, even: Floats, mass: Floats,
    first: int, stop: int, shapes: Ints, starts: Ints, lines: Indexes,
    wanted: Floats, rates: Floats, taken: Floats,
) -> None:  # fmt: skip
    """`first_match` where a line takes only a share of what reaches it.

    The share is its entry in `rates`, which is lowered where it would take more than `wanted`.
    """
    size = stop - first
    alive, touched = np.empty(size, np.uint64), np.empty(size, np.uint64)
    # Once a word is touched, `left` has what remains of each of its rows.
    left, slow = np.zeros(size * WORD + 8), np.empty(size, np.uint64)
    left = left[-np.int64(left.ctypes.data) // 8 % 8 :]  # from the start of a cache line
    for waterfall in range(len(shapes)):
        shape = shapes[waterfall]
        here, weight = present[shape, first:stop], even[shape, first:stop]
        for word in range(size):
            alive[word] = here[word]
            touched[word] = rest = np.uint64(0) if weight[word] else here[word]
            row = offset[shape, first + word]
            while rest:
                left[word * WORD + lowest_bit(rest)] = mass[row]
                rest, row = rest & (rest - ONE), row + 1
        for entry in range(starts[waterfall], starts[waterfall + 1]):
            if wanted[entry] <= 0:
                rates[entry] = 0
                continue
            matched, arriving, some = bits[lines[entry], first:stop], 0.0, np.uint64(0)
            for word in range(size):
                hit = alive[word] & matched[word]
                arriving += popcount(hit & ~touched[word]) * weight[word]
                some |= hit & touched[word]
            count = 0
            for word in range(size if some else 0):
                slow[count] = word
                count += alive[word] & matched[word] & touched[word] != 0
            for at in slow[:count]:
                arriving += masked_sum(left, at, alive[at] & matched[at] & touched[at])
            if arriving * rates[entry] > wanted[entry] * (1 + 1e-10):
                rates[entry] = wanted[entry] / arriving
            taken[entry] = arriving * rates[entry]
            if rates[entry] <= PROBE_RATE:
                continue
            passed = 1 - rates[entry]
            if passed == 0:
                for word in range(size):
                    alive[word] &= ~matched[word]
                continue
            count = 0
            for word in range(size):
                slow[count] = word
                count += alive[word] & matched[word] != 0
            for at in slow[:count]:
                if not touched[at]:
                    for lane in range(WORD):
                        left[np.int64(at) * WORD + lane] = weight[at]
                touched[at] |= alive[at] & matched[at]
                masked_scale(left, at, alive[at] & matched[at], passed)


@kernel("Tuple((i8[::1], i4[::1]))(i8[::1], i4[::1], b1[:,::1])")
def lists_by_channel(starts: Ints, lines: Indexes, reach: Mask) -> tuple[Ints, Indexes]:
    """For each channel in turn, every given list without the lines that cannot reach it."""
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
