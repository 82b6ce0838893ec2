"""One period's waterfalls and traffic, as the flat arrays that the kernels walk."""

from typing import NamedTuple

from adalloc.arrays import Bits, Floats, Ints

LINE, BEATS, BID, CAP = range(4)
UNCAPPED = -1


class Walks(NamedTuple):
    """A step is a line at one place in one waterfall."""

    first_waterfall: Ints
    """It has one for each channel, and one more for the end."""
    fraction: Floats
    first_step: Ints
    """It has one for each waterfall, and one more for the end."""
    first_spare: Ints
    steps: Ints
    """It holds steps x (line, its column of `below`, bid, cap). A stopped bid has a cap of 0."""
    rate: Floats


class Places(NamedTuple):
    """It is rows sorted by channel, 64 to a word."""

    bits: Bits
    """It holds lines x words."""
    below: Bits
    """It holds words x columns: the places at which the market pays less than a step is worth."""
    first_word: Ints
    """It has one for each channel, and one more for the end."""
