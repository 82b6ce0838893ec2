"""The replay's compiled loops."""

import numpy as np
from numba import njit
from numba.cpython.unsafe.numbers import trailing_zeros

from adalloc.arrays import Bits, Floats, Ints, Mask
from adalloc.engine.replay.layout import Steps

NONE, ONE = np.uint64(0), np.uint64(1)


@njit(cache=True, nogil=True)
def expected_flow(
    steps: Steps,
    first_word: Ints,
    matches: Bits,
    below: Bits,
    level: Ints,
    mass: Floats,
    places: Bits,
    waterfalls: Mask,
    barred: Floats,
) -> Floats:
    """What each step wins, in the masked waterfalls, of the mass at the masked places.

    `barred` is each step's chance of finding its bid excluded. After the steps comes what is sold
    at each price level.
    """
    won = np.zeros(len(steps.line) + below.shape[1] - 1)
    left, passed_over = np.empty(64), np.empty(64)
    for channel in range(len(first_word) - 1):
        for word in range(first_word[channel], first_word[channel + 1]):
            if not places[word]:
                continue
            for walk in range(steps.first_waterfall[channel], steps.first_waterfall[channel + 1]):
                if not waterfalls[walk]:
                    continue
                for place in range(64):
                    left[place] = mass[64 * word + place] * steps.fraction[walk]
                    passed_over[place] = 0
                alive, wholly_passed, partly_passed = places[word], NONE, NONE
                for step in range(steps.first_step[walk], steps.first_step[walk + 1]):
                    if step == steps.first_spare[walk]:
                        alive &= wholly_passed | partly_passed
                        for place in range(64):
                            if not wholly_passed >> np.uint64(place) & ONE:
                                left[place] = passed_over[place]
                    if not alive:
                        break
                    hit = matches[word, steps.line[step]] & below[word, steps.beats[step]] & alive
                    if not hit:
                        continue
                    bar = barred[step]
                    if bar == 1:
                        wholly_passed |= hit
                        continue
                    if bar > 0:
                        partly_passed |= hit
                    share = (1 - bar) * steps.rate[step]
                    if share == 1:
                        alive ^= hit
                    arriving = 0.0
                    while hit:
                        place = trailing_zeros(hit)  # type: ignore[call-arg]
                        hit &= hit - ONE
                        arriving += left[place]
                        won[len(steps.line) + level[64 * word + place]] += share * left[place]
                        passed_over[place] *= 1 - bar - share
                        passed_over[place] += bar * left[place]
                        left[place] *= 1 - share
                    won[step] += share * arriving
    return won


@njit(cache=True, nogil=True)
def walk_users(
    steps: Steps,
    first_word: Ints,
    matches: Bits,
    below: Bits,
    caps: Ints,
    user: Ints,
    place: Ints,
    weight: Floats,
    random: np.random.Generator,
    watched: int,
    arrived: Floats,
    refused: Floats,
) -> None:
    """Decide each user's impressions in turn. `caps` is by bid: -1 for none, 0 for a stopped bid.

    Adds up the weight that arrives at each step of the watched bid, and the part that is refused.
    """
    seen, seen_by = np.zeros(len(caps), np.int64), np.full(len(caps), -1)
    for visit in range(len(user)):
        word, bit = place[visit] >> 6, ONE << np.uint64(place[visit] & 63)
        channel = np.searchsorted(first_word, word, side="right") - 1
        draw = random.random()
        for walk in range(steps.first_waterfall[channel], steps.first_waterfall[channel + 1]):
            draw -= steps.fraction[walk]
            if draw >= 0:
                continue
            passed_over = False
            for step in range(steps.first_step[walk], steps.first_step[walk + 1]):
                if step == steps.first_spare[walk] and not passed_over:
                    break
                if not matches[word, steps.line[step]] & below[word, steps.beats[step]] & bit:
                    continue
                bid = steps.bid[step]
                count = seen[bid] if seen_by[bid] == user[visit] else 0
                if bid == watched:
                    arrived[step] += weight[visit]
                    refused[step] += weight[visit] * (count == caps[bid])
                if count == caps[bid]:
                    passed_over = True
                elif random.random() < steps.rate[step]:
                    seen[bid], seen_by[bid] = count + 1, user[visit]
                    break
            break
