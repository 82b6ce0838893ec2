"""How much traffic there is now, as a multiple of the usual week."""

import numpy as np

from adalloc.arrays import Floats, quotient

SLOW_HALF_LIFE = 7
"""Sites and audiences drift, so a day counts half as much as one this many days newer."""
FAST_HALF_LIFE = 1
"""For a change too gradual to be a step, two days bring three quarters of it."""
HALF_WEIGHT_VARIANCES = 8
"""The fast level counts half at this many daily variances from the slow one: near 3 deviations."""
NOISE_DAYS = 28
"""These are enough days to measure noise, and few enough that it is today's."""


def recency(days: int, half_life: float = SLOW_HALF_LIFE) -> Floats:
    """Age counts the file's own days, so that a stray date cannot outweigh the rest."""
    return np.asarray(0.5 ** (np.arange(days)[::-1] / half_life))


def level_of(actual: Floats, usual: Floats, is_daily: bool) -> Floats:
    """Returns, by series, from days x series, a slow mean, or a fast one as far as it is not noise.

    Weekly or monthly figures hide the noise, so they only get the slow one.
    """
    slow, fast = (
        quotient(weights @ actual, weights @ usual)
        for weights in (recency(len(actual)), recency(len(actual), FAST_HALF_LIFE))
    )
    if not is_daily:
        return slow
    change = fast - slow
    return slow + change * quotient(
        change**2, change**2 + HALF_WEIGHT_VARIANCES * noise_of(actual, usual) ** 2
    )


def noise_of(actual: Floats, usual: Floats) -> Floats:
    """Returns the standard deviation of a day's level. Usually thin days count for little."""
    level, usual = quotient(actual, usual)[-NOISE_DAYS:], usual[-NOISE_DAYS:]
    weights = np.minimum(usual[1:], usual[:-1])
    steps = quotient((weights * abs(np.diff(level, axis=0))).sum(axis=0), weights.sum(axis=0))
    return np.asarray(steps * np.sqrt(np.pi) / 2)
