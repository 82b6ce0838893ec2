"""The compiled loop over drawn users, whose counts run on from one period to the next."""

import numpy as np

from adalloc.arrays import Bits, Floats, Ints
from adalloc.engine.kernels.bits import ONE, kernel
from adalloc.engine.users.walks import BEATS, BID, CAP, LINE, UNCAPPED

FAINT = 1e-12
"""A chance below this is rounding."""
USER, FULL_UNTIL, COUNTS, WINDOW = 0, 1, 2, 6
"""These are a tally's columns. The last two each begin four, one for each kind of window."""


@kernel("void(i8[::1], i8[::1], i8[::1], i8, i8)")
def _count(tally: Ints, limits: Ints, lengths: Ints, user: int, hour: int) -> None:
    if tally[USER] != user:
        tally[:] = -1
        tally[USER] = user
    for kind in range(len(limits)):
        if limits[kind]:
            window = hour // lengths[kind]
            if tally[WINDOW + kind] != window:
                tally[WINDOW + kind], tally[COUNTS + kind] = window, 0
            tally[COUNTS + kind] += 1
            if tally[COUNTS + kind] >= limits[kind]:
                tally[FULL_UNTIL] = max(tally[FULL_UNTIL], (window + 1) * lengths[kind])


@kernel(
    "f8[:,::1](u8[:,:], u8[:,::1], i8[::1], i8[::1], f8[::1], i8[::1], i8[::1], i8[:,::1], f8[::1],"
    " i8[:,::1], i8[::1], f8[::1], i8[::1], i8[::1], i8[::1], i8[::1], i8[::1], f8[::1], i8)"
)
def meet(
    bits: Bits, below: Bits, first_word: Ints,
    first_waterfall: Ints, fraction: Floats, first_step: Ints, first_spare: Ints,
    steps: Ints, rate: Floats, limits: Ints, lengths: Ints, live: Floats,
    user: Ints, hour: Ints, winner: Ints, chosen: Ints, place: Ints, weight: Floats, seed: int,
) -> Floats:  # fmt: skip
    """Decides the `chosen` impressions, and notes in `winner` any capped bid that gets one.

    By step, it gives the weight that arrives within the cap, the weight that arrives past it, and
    the count of both. `live` is by bid: the share of the users for whom it has not stopped.
    """
    np.random.seed(seed)
    found, tallies = np.zeros((len(rate), 3)), np.full((len(limits), WINDOW + len(lengths)), -1)
    now, lateness = -1, 0.0
    for index, impression in enumerate(chosen):
        if user[impression] != now:
            now, lateness, first = user[impression], np.random.random(), impression
            while first > 0 and user[first - 1] == now:
                first -= 1
            for past in range(first, impression):
                bid = winner[past]
                if bid >= 0:
                    _count(tallies[bid], limits[bid], lengths, now, hour[past])
        word, bit = place[index] >> 6, ONE << np.uint64(place[index] & 63)
        channel = np.searchsorted(first_word, word, side="right") - 1
        draw, luck, won = np.random.random(), np.random.random(), -1
        for walk in range(first_waterfall[channel], first_waterfall[channel + 1]):
            is_drawn = (draw >= 0) & (draw < fraction[walk])
            draw -= fraction[walk]
            left, passed_over = 1.0, False
            for step in range(first_step[walk], first_step[walk + 1]):
                if step == first_spare[walk] and not passed_over:
                    break
                if not bits[steps[step, LINE], word] & below[word, steps[step, BEATS]] & bit:
                    continue
                bid, is_capped = steps[step, BID], steps[step, CAP] != UNCAPPED
                is_full = tallies[bid, USER] == now and tallies[bid, FULL_UNTIL] > hour[impression]
                found[step, 1 if is_full else 0] += weight[index] * left
                found[step, 2] += left * (weight[index] > 0)
                if is_full or lateness >= live[bid]:
                    passed_over = True
                    continue
                left *= 1 - rate[step]
                if is_drawn and left <= luck:
                    won = bid if is_capped else -1
                    is_drawn = False
                if left < FAINT:
                    break
        winner[impression] = won
        if won >= 0:
            _count(tallies[won], limits[won], lengths, now, hour[impression])
    return found
