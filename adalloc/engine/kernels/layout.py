"""Lays rows out for the passes: channel by channel, 64 to a word.

For each shape and word, `present` marks the rows that have traffic, whose masses lie in `mass`
from `offset` on; `even` is their common mass where they share one, and a word is then weighed by
counting its bits.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from adalloc.arrays import Bits, Floats, Ints
from adalloc.engine.kernels.bits import ONE, WORD, kernel, lowest_bit, popcount
from adalloc.errors import SolverError
from adalloc.supply.rows import Rows

SAMPLE_ROUNDING = 0.02
"""Sample weights this close may be evened out, which is far below the noise of sampling."""
Traffic = tuple[Bits, Ints, Floats, Floats]
"""`present`, `offset`, `even` and `mass`."""
TRAFFIC = "u8[:,::1], i8[:,::1], f8[:,::1], f8[::1]"


class Layout(NamedTuple):
    rows: Rows
    """It holds their masses alone. Each channel is padded to whole words."""
    order: Ints
    """It holds the row that stands in each place."""
    edges: Ints
    """It holds the word at which each channel starts."""
    traffic: Traffic


@kernel("u2[::1](u8[:,::1], i8)")
def _channel_of(channels: Bits, rows: int) -> NDArray[np.uint16]:
    """Returns each row's channel, or nothing unless each row is in just one."""
    found = np.empty(channels.shape[1] * WORD, np.uint16)
    for word in range(channels.shape[1]):
        left = ~np.uint64(0) >> np.uint64(max((word + 1) * WORD - rows, 0))
        real = left
        for channel in range(len(channels)):
            rest = channels[channel, word] & real
            if rest & ~left:
                return found[:0]
            left ^= rest
            while rest:
                found[word * WORD + lowest_bit(rest)] = channel
                rest &= rest - ONE
        if left:
            return found[:0]
    return found[:rows]


@kernel("UniTuple(i8[::1], 2)(i8[::1], u2[::1], i8[::1])")
def _place_rows(ranked: Ints, channel_of: NDArray[np.uint16], edges: Ints) -> tuple[Ints, Ints]:
    """Returns the row in each place, and the place of each row."""
    order, place = np.zeros(edges[-1] * WORD, np.int64), np.empty(len(ranked), np.int64)
    free = edges * WORD
    for row in ranked:
        order[free[channel_of[row]]], place[row] = row, free[channel_of[row]]
        free[channel_of[row]] += 1
    return order, place


@kernel(f"void(i8[::1], f8[::1], i8[::1], f8, {TRAFFIC})")
def _pack_masses(
    places: Ints, masses: Floats, starts: Ints, tolerance: float,
    present: Bits, offset: Ints, even: Floats, mass: Floats,
) -> None:  # fmt: skip
    """Fills the traffic from each shape's row places and their masses, and sorts those places.

    A word whose masses differ by less than `tolerance` is evened out to their mean.
    """
    for shape in range(len(starts) - 1):
        here, firsts, entry = present[shape], offset[shape], starts[shape]
        for place in places[starts[shape] : starts[shape + 1]]:
            here[place >> 6] |= ONE << np.uint64(place & 63)
        for word in range(len(here)):
            firsts[word], entry = entry, entry + popcount(here[word])
        for entry in range(starts[shape], starts[shape + 1]):
            word, below = places[entry] >> 6, (ONE << np.uint64(places[entry] & 63)) - ONE
            mass[firsts[word] + popcount(here[word] & below)] = masses[entry]
        for word in range(len(here)):
            rest, entry, least, most, total = here[word], firsts[word], np.inf, 0.0, 0.0
            while rest:
                places[entry] = word * WORD + lowest_bit(rest)
                least, most = min(least, mass[entry]), max(most, mass[entry])
                rest, entry, total = rest & (rest - ONE), entry + 1, total + mass[entry]
            if here[word] and most <= least * (1 + tolerance):
                mass[firsts[word] : entry] = even[shape, word] = total / (entry - firsts[word])


def lay_out(rows: Rows, channels: Bits) -> Layout:
    channel_of, old = _channel_of(channels, len(rows)), rows.shapes
    if len(channel_of) != len(rows):
        raise SolverError("the channels do not partition the traffic")
    sizes = np.bincount(channel_of, minlength=len(channels))
    edges = np.concatenate([[0], np.cumsum(-(-sizes // WORD))])
    ranked = _alike_together(rows) if rows.sampled else np.arange(len(rows))
    order, place = _place_rows(ranked, channel_of, edges)
    size, places, mass = (old.shape[0], edges[-1]), place[old.indices], np.empty(old.nnz)
    traffic = np.zeros(size, np.uint64), np.zeros(size, np.int64), np.zeros(size), mass
    starts, tolerance = old.indptr.astype(np.int64), SAMPLE_ROUNDING * rows.sampled
    _pack_masses(places, old.data, starts, tolerance, *traffic)
    shapes: Any = csr_array((mass, places, starts), shape=(old.shape[0], len(order)))
    return Layout(replace(rows, columns={}, shapes=shapes), order, edges, traffic)


def _alike_together(rows: Rows) -> Ints:
    """Orders a sample so that rows of one daypart and of nearly equal weight share words."""
    shapes, weights = rows.shapes, np.full(len(rows), np.finfo(np.float32).tiny)
    weights[shapes.indices] = np.maximum(shapes.data, weights[0])
    steps = (np.log(weights.max()) - np.log(weights)) * (4 / SAMPLE_ROUNDING)
    if shapes.shape[0] == 1:
        return np.argsort(steps.astype(np.uint16), kind="stable")
    shape = np.zeros(len(rows), np.uint16)
    shape[shapes.indices] = np.repeat(np.arange(shapes.shape[0]), np.diff(shapes.indptr))
    return np.lexsort((steps.astype(np.uint16), shape))
