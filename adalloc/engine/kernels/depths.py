"""The pass over the bitsets where lines have frequency caps.

In one waterfall, a user sees the first line until its cap is full, then the second, and so on. So a
row is sold to a depth: so many impressions of each of its users. No policy gives a set of lines
more than their caps' total depth, which is why the order of price is still the best.
"""

import numpy as np

from adalloc.arrays import Bits, Floats, Ints
from adalloc.engine.kernels.bits import ONE, WORD, Indexes, kernel, lowest_bit
from adalloc.engine.kernels.layout import TRAFFIC


@kernel("f8(f8[::1], f8)")
def _beyond(ahead: Floats, depth: float) -> float:
    whole = int(depth)
    if whole >= len(ahead) - 1:
        return 0.0
    return float(ahead[whole] + (depth - whole) * (ahead[whole + 1] - ahead[whole]))


@kernel(
    f"void(i8[::1], f8[::1], u8[:,::1], u8[:,::1], {TRAFFIC}, i8, i8, i8[::1], i8[::1], i4[::1],"
    " f8[::1], f8[::1], f8[::1])"
)
def capped_match(
    caps: Ints, ahead: Floats,
    bits: Bits, _: Bits, present: Bits, offset: Ints, even: Floats, mass: Floats,
    first: int, stop: int, shapes: Ints, starts: Ints, lines: Indexes,
    wanted: Floats, rates: Floats, taken: Floats,
) -> None:  # fmt: skip
    """`throttled_match` with `caps` by line, 0 for none. `ahead[n]` is the share of impressions
    that follow a user's first n. A rate is a share of what the line could take.
    """
    size = stop - first
    alive, places = np.empty(size, np.uint64), np.empty(size * WORD, np.int64)
    held, depth, left = np.empty(size * WORD), np.empty(size * WORD), np.empty(size * WORD)
    for waterfall in range(len(shapes)):
        shape = shapes[waterfall]
        for word in range(size):
            alive[word] = rest = present[shape, first + word]
            entry = offset[shape, first + word]
            while rest:
                place = word * WORD + lowest_bit(rest)
                held[place], depth[place], left[place] = mass[entry], 0, 1
                rest, entry = rest & (rest - ONE), entry + 1
        for entry in range(starts[waterfall], starts[waterfall + 1]):
            if not rates[entry]:
                continue
            cap, matched = caps[lines[entry]] or len(ahead), bits[lines[entry], first:stop]
            arriving, count = 0.0, 0
            for word in range(size):
                hit = alive[word] & matched[word]
                while hit:
                    places[count] = place = word * WORD + lowest_bit(hit)
                    arriving += held[place] * (left[place] - _beyond(ahead, depth[place] + cap))
                    hit, count = hit & (hit - ONE), count + 1
            if arriving * rates[entry] > wanted[entry] * (1 + 1e-10):
                rates[entry] = wanted[entry] / arriving
            rate = rates[entry]
            taken[entry] = arriving * rate
            for place in places[:count]:
                if rate == 1:
                    depth[place] += cap
                    left[place] = _beyond(ahead, depth[place])
                    alive[place >> 6] ^= np.uint64(left[place] == 0) << np.uint64(place & 63)
                elif not caps[lines[entry]]:
                    held[place] *= 1 - rate
                else:
                    left[place] -= rate * (left[place] - _beyond(ahead, depth[place] + cap))
                    whole = int(depth[place])
                    while whole < len(ahead) - 2 and ahead[whole + 1] > left[place]:
                        whole += 1
                    layer = ahead[whole] - ahead[whole + 1]
                    depth[place] = whole + (ahead[whole] - left[place]) / layer
