"""What one period's waterfalls deliver, where every cap counts anew in each period."""

from typing import NamedTuple

import numpy as np

from adalloc import threads
from adalloc.arrays import Floats, quotient, summed
from adalloc.engine.inventory.audience import Audience
from adalloc.engine.kernels.bits import WORD
from adalloc.engine.users.walks import Places, Walks

LONG_VISIT = 32
"""It is in impressions. Past so many, one draw decides little of what a user goes on to see."""
LEAST_STATES = 32
"""A channel gets so many, however little traffic it has."""
NOISE = 0.25
"""Following errs by this share of what counting as many states would, and mostly by half."""


class Followed(NamedTuple):
    won: Floats
    """It holds what each step wins, if its waterfall is drawn."""
    refused: Floats
    """It holds, by step, what it would have won but for its cap."""
    sold: Floats
    """It holds what is sold at each place."""
    variance_factor: float
    """It is the variance of a delivery, over that delivery. Zero where it is exact."""


def follow(
    audience: Audience,
    places: Places,
    mass: Floats,
    walks: Walks,
    states: float,
    random: np.random.Generator,
) -> Followed:
    from adalloc.engine.users import visits  # slow to compile, and most books have no caps

    found, sold = np.zeros((len(walks.rate), 2)), np.zeros(len(mass))
    channels, ahead = len(places.first_word) - 1, audience.ahead
    effort = ahead * np.minimum(LONG_VISIT / np.arange(1, len(ahead) + 1), 1)
    channel_of = np.repeat(np.arange(channels), WORD * np.diff(places.first_word))
    supply = summed(channel_of, mass, channels)
    shares, seeds = quotient(supply, supply.sum()), random.integers(2**31, size=channels)

    def follow_channel(channel: int) -> bool:
        words = slice(*places.first_word[channel : channel + 2])
        own = slice(WORD * words.start, WORD * words.stop)
        low, high = walks.first_waterfall[channel : channel + 2]
        first, stop = walks.first_step[[low, high]]
        return bool(first < stop) and visits.follow(
            places.bits[:, words],
            places.below[words],
            mass[own],
            walks.fraction[low:high],
            walks.first_step[low : high + 1] - first,
            walks.first_spare[low:high] - first,
            walks.steps[first:stop],
            walks.rate[first:stop],
            ahead,
            effort,
            max(states * shares[channel], LEAST_STATES),
            seeds[channel],
            found[first:stop],
            sold[own],
        )

    drawn = threads.each(follow_channel, range(channels), len(walks.rate) * len(mass))
    variance_factor = any(drawn) * NOISE**2 * float(supply.sum()) / states
    return Followed(found[:, 0], found[:, 1], sold, variance_factor)
