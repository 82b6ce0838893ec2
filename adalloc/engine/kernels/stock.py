"""The traffic of a span of words, as waterfalls hand it out.

Rows that have their word's `weight` are in `plain`; the others are in `odd`, with their masses in
`left`. For each block, `occupied` marks the words that have any of the two kinds. A targeting
comes as its bitset, `matched`, with the same marks in `used`: most blocks of a narrow one are
skipped.
"""

import numpy as np

from adalloc.arrays import Bits, Floats, Ints
from adalloc.engine.kernels.bits import ONE, WORD, kernel, lowest_bit
from adalloc.engine.kernels.lanes import common_weight, masked_scale, masked_sum, meeting, remove

BLOCK = 64
"""So many words are handled at once. A span starts with a block."""
ALL = ~np.uint64(0)
STOCK = "u8[::1], u8[::1], u8[:,::1], f8[::1], f8[::1]"


@kernel(f"Tuple(({STOCK}))(i8)")
def room_for(words: int) -> tuple[Bits, Bits, Bits, Floats, Floats]:
    blocks = -(-words // BLOCK)
    size = blocks * BLOCK
    space = np.zeros(size * (WORD + 3) + 8)
    space = space[-np.int64(space.ctypes.data) // 8 % 8 :]  # from the start of a cache line
    plain, odd = space[:size].view(np.uint64), space[size : 2 * size].view(np.uint64)
    occupied = np.zeros((blocks, 2), np.uint64)
    return plain, odd, occupied, space[2 * size : 3 * size], space[3 * size :]


@kernel(f"void(i8, u8[::1], i8[::1], f8[::1], f8[::1], {STOCK})", inner=True)
def fill(
    skipped: int, present: Bits, offset: Ints, even: Floats, mass: Floats,
    plain: Bits, odd: Bits, occupied: Bits, weight: Floats, left: Floats,
) -> None:  # fmt: skip
    """Stocks it with one shape's traffic in the span, less its first `skipped` words."""
    for word in range(len(present)):
        weight[word] = even[word]
        own = present[word] if word >= skipped else np.uint64(0)
        plain[word] = own if even[word] else np.uint64(0)
        odd[word] = own ^ plain[word]
    for word in range(len(present), len(plain)):
        plain[word] = odd[word] = 0
    for block in range(len(occupied)):
        occupied[block, 0] = meeting(plain, plain, block, ALL)
        occupied[block, 1] = words = meeting(odd, odd, block, ALL)
        while words:
            word, words = block * BLOCK + lowest_bit(words), words & (words - ONE)
            rest, masses, rows, entry = odd[word], mass[offset[word] :], left[word * WORD :], 0
            if rest == ALL:
                for row in range(WORD):
                    rows[row] = masses[row]
                continue
            while rest:
                rows[lowest_bit(rest)] = masses[entry]
                rest, entry = rest & (rest - ONE), entry + 1


@kernel(f"f8(u8[::1], u8[::1], {STOCK})", inner=True)
def mass_in(
    matched: Bits, used: Bits, plain: Bits, odd: Bits, occupied: Bits, weight: Floats, left: Floats
) -> float:
    total = 0.0
    for block in range(len(used)):
        whole, words = occupied[block, 0] & used[block], occupied[block, 1] & used[block]
        if whole:
            total += common_weight(plain, matched, block, whole, weight)
        if words:
            words = meeting(odd, matched, block, words)
        while words:
            word, words = block * BLOCK + lowest_bit(words), words & (words - ONE)
            total += masked_sum(left, word, odd[word] & matched[word])
    return total


@kernel("b1(u8[::1], u8[::1], u8[::1], u8[::1], u8[:,::1])", inner=True)
def take_all(matched: Bits, used: Bits, plain: Bits, odd: Bits, occupied: Bits) -> bool:
    """Returns false once nothing is left."""
    some = np.uint64(0)
    for block in range(len(used)):
        if occupied[block, 0] & used[block]:
            occupied[block, 0] = remove(plain, matched, block, used[block])
        if occupied[block, 1] & used[block]:
            occupied[block, 1] = remove(odd, matched, block, used[block])
        some |= occupied[block, 0] | occupied[block, 1]
    return bool(some)


@kernel(f"void(u8[::1], u8[::1], f8, {STOCK})", inner=True)
def take_part(
    matched: Bits, used: Bits, passed: float,
    plain: Bits, odd: Bits, occupied: Bits, weight: Floats, left: Floats,
) -> None:  # fmt: skip
    for block in range(len(used)):
        there = (occupied[block, 0] | occupied[block, 1]) & used[block]
        if not there:
            continue
        changed = meeting(plain, matched, block, there)
        words = changed | meeting(odd, matched, block, there)
        while words:
            word, words = block * BLOCK + lowest_bit(words), words & (words - ONE)
            fresh = plain[word] & matched[word]
            odd[word] |= fresh
            masked_scale(left, word, odd[word] & matched[word], passed, fresh, weight[word])
        occupied[block, 0] = remove(plain, matched, block, there)
        occupied[block, 1] |= changed
