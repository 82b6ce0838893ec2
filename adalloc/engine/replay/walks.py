"""The replay's compiled loop."""

import numpy as np

from adalloc.arrays import Bits, Floats, Ints, Mask
from adalloc.engine.kernels.bits import ONE, kernel, lowest_bit

NONE = np.uint64(0)


@kernel(
    "f8[::1](i8[::1], f8[::1], i8[::1], i8[::1], i8[::1], f8[::1], i8[::1],"
    " i8[::1], u8[:,::1], u8[:,::1], i8[::1], f8[::1], u8[::1], b1[::1], f8[::1])"
)
def expected_flow(
    first_waterfall: Ints, fraction: Floats, first_step: Ints, first_spare: Ints,
    line: Ints, rate: Floats, beats: Ints,
    first_word: Ints, matches: Bits, below: Bits, level: Ints, mass: Floats,
    places: Bits, waterfalls: Mask, barred: Floats,
) -> Floats:  # fmt: skip
    """Returns what each step wins, in the masked waterfalls, of the mass at the masked places.

    `barred` is each step's chance of finding its bid excluded. After the steps comes what is sold
    at each price level.
    """
    won = np.zeros(len(line) + below.shape[1] - 1)
    left, passed_over = np.empty(64), np.empty(64)
    for channel in range(len(first_word) - 1):
        for word in range(first_word[channel], first_word[channel + 1]):
            if not places[word]:
                continue
            for walk in range(first_waterfall[channel], first_waterfall[channel + 1]):
                if not waterfalls[walk]:
                    continue
                for place in range(64):
                    left[place] = mass[64 * word + place] * fraction[walk]
                    passed_over[place] = 0
                alive, wholly_passed, partly_passed = places[word], NONE, NONE
                for step in range(first_step[walk], first_step[walk + 1]):
                    if step == first_spare[walk]:
                        alive &= wholly_passed | partly_passed
                        for place in range(64):
                            if not wholly_passed >> np.uint64(place) & ONE:
                                left[place] = passed_over[place]
                    if not alive:
                        break
                    hit = matches[word, line[step]] & below[word, beats[step]] & alive
                    if not hit:
                        continue
                    bar = barred[step]
                    if bar == 1:
                        wholly_passed |= hit
                        continue
                    if bar > 0:
                        partly_passed |= hit
                    share = (1 - bar) * rate[step]
                    if share == 1:
                        alive ^= hit
                    arriving = 0.0
                    while hit:
                        place = lowest_bit(hit)
                        hit &= hit - ONE
                        arriving += left[place]
                        won[len(line) + level[64 * word + place]] += share * left[place]
                        passed_over[place] *= 1 - bar - share
                        passed_over[place] += bar * left[place]
                        left[place] *= 1 - share
                    won[step] += share * arriving
    return won
