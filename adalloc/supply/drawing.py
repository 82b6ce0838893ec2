"""Draws a weighted sample of independent features, with extra rows inside narrow boxes."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from adalloc import threads
from adalloc.arrays import Bits, Codes, Floats, Ints, runs_from, summed
from adalloc.supply.narrow import Boxes
from adalloc.supply.rows import Column, PackedColumn
from adalloc.supply.sobol import SOBOL_RANGE, Draws, SobolPoints

WORTHWHILE = 1 / 5
"""It is a share of the plain rows that a box expects. Fewer of its own would only cost time."""
SURE_ROWS = 16
"""A box that expects fewer plain rows might get none, so it always has one of its own."""
FEW_CELLS = 8
"""Up to here, a bitset for each is smaller than a byte for each row."""
FEW_EDGES = 16
"""Up to here, comparing with each is quicker than a binary search."""
WORDS_AT_ONCE = 2**18
"""This many words of boxes' bitsets stay in the cache."""
SPAN_WORDS = 2**11


def draw_rows(
    columns: Mapping[str, Column],
    shares: Mapping[str, Floats],
    boxes: Boxes,
    base: int,
    seed: list[int],
) -> tuple[dict[str, Column], Floats]:
    """Returns the columns of `base` plain rows (a power of two), and then of the boxes' own rows.

    Also each row's mass, which undoes its chance of being drawn.
    """
    sizes = _rows_for(boxes, base)
    # Largest first, so that each box gets an aligned, and so evenly spread, run of points.
    order = np.argsort(-sizes, kind="stable")
    starts = np.zeros(len(sizes), np.int64)
    starts[order] = base + np.cumsum(sizes[order]) - sizes[order]
    total, found = base + int(sizes.sum()), {}
    points, holders = SobolPoints(len(shares), total, seed), _holders(boxes, sizes)
    for index, (name, odds) in enumerate(shares.items()):
        dimension, codes = points.dimension(index), np.empty(total, np.min_scalar_type(len(odds)))
        for span, draws in dimension.runs():
            codes[span] = _pick(odds, draws)
        for literal, own in holders[name]:
            rows = runs_from(starts[own], sizes[own])
            cells = np.flatnonzero(boxes.literals[literal].allowed)
            codes[rows] = cells[_pick(odds[cells], dimension.at(rows)) if len(cells) > 1 else 0]
        kind = PackedColumn if len(odds) <= FEW_CELLS else Column
        found[name] = kind(columns[name].cells, codes)
    inside = np.empty((len(boxes.literals), -(-total // 64)), np.uint64)
    for name, held in holders.items():
        for literal, _ in held:
            inside[literal] = found[name].bits_in(boxes.literals[literal].allowed)
    mass = _added_density(inside, boxes, sizes / boxes.chance)[:total]
    np.reciprocal(np.add(mass, base, out=mass), out=mass)
    return found, np.divide(mass, mass.sum(), out=mass)


def _rows_for(boxes: Boxes, base: int) -> Ints:
    """Shares half of `base` by claim, in powers of two. Every box is all but sure to be seen."""
    due = np.minimum(boxes.claim * base / 2 / (boxes.claim.sum() or 1), base / 4)
    sizes: Ints = 2 ** np.log2(np.maximum(due, 1)).astype(np.int64)
    expected = boxes.chance * base
    return sizes * ((sizes >= WORTHWHILE * expected) | (expected < SURE_ROWS))


def _holders(boxes: Boxes, sizes: Ints) -> dict[str, list[tuple[int, Ints]]]:
    """Maps each feature to its literals, with the boxes that hold each and have rows."""
    owner = np.repeat(np.arange(len(sizes)), np.diff(boxes.starts))
    order = np.argsort(boxes.held, kind="stable")
    order = order[sizes[owner[order]] > 0]
    literals, firsts = np.unique(boxes.held[order], return_index=True)
    found = defaultdict(list)
    for literal, own in zip(literals.tolist(), np.split(owner[order], firsts)[1:], strict=True):
        found[boxes.literals[literal].feature].append((literal, own))
    return found


def _pick(shares: Floats, draws: Draws) -> Codes:
    edges = (np.cumsum(shares)[:-1] / shares.sum() * SOBOL_RANGE).astype(np.uint32)
    if not 0 < len(edges) <= FEW_EDGES:
        return np.searchsorted(edges, draws, side="right")
    codes: NDArray[np.uint8] = (draws >= edges[0]).view(np.uint8)
    for edge in edges[1:]:
        codes += (draws >= edge).view(np.uint8)
    return codes


def _added_density(inside: Bits, boxes: Boxes, extra: Floats) -> Floats:
    """Sums `extra` by row, over the boxes that hold it. `inside` is literals x words."""
    lengths = np.diff(boxes.starts) * (extra > 0)
    alike = [np.flatnonzero(lengths == length) for length in np.unique(lengths[lengths > 0])]

    density = np.zeros(64 * inside.shape[1])

    def in_span(first: int) -> None:
        words = np.ascontiguousarray(inside[:, first : first + SPAN_WORDS])
        own = density[64 * first : 64 * (first + SPAN_WORDS)]
        at_once = WORDS_AT_ONCE // words.shape[1]
        for group in alike:
            for some in np.split(group, range(at_once, len(group), at_once)):
                held = words[boxes.held[boxes.starts[some]]]
                for place in range(1, lengths[some[0]]):
                    held &= words[boxes.held[boxes.starts[some] + place]]
                places = _set_bits(held.ravel())
                box = places // len(own)
                own += summed(places - box * len(own), extra[some].take(box), len(own))

    spans = range(0, inside.shape[1], SPAN_WORDS)
    threads.each(in_span, spans, len(boxes.held) * inside.shape[1])
    return density


def _set_bits(bits: Bits) -> Ints:
    """Returns the places of the set bits, where they are few."""
    words = np.flatnonzero(bits != 0)
    octets = bits.take(words).view(np.uint8)
    occupied = np.flatnonzero(octets != 0)
    ones = np.flatnonzero(np.unpackbits(octets.take(occupied), bitorder="little").view(bool))
    octet = words.take(occupied >> 3) << 3 | occupied & 7
    places: Ints = octet.take(ones >> 3) << 3 | ones & 7
    return places
