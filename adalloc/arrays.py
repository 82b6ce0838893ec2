"""Array types, and a few operations that numpy leaves awkward."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint64]
Codes = NDArray[np.integer[Any]]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def quotient(top: Any, bottom: Any, otherwise: Any = 0.0) -> Floats:
    """`top / bottom` where `bottom` is positive."""
    found = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise, np.float64)
    np.divide(top, bottom, out=found, where=bottom > 0)
    return found


def summed(group: NDArray[np.integer[Any]], amounts: Any, groups: int = 0) -> Floats:
    """Returns the sum of the amounts in each group, for at least `groups` groups."""
    return np.bincount(group, amounts, groups).astype(np.float64, copy=False)


def runs_from(starts: Ints, sizes: Ints) -> Ints:
    """`range(start, start + size)` for each, one after another."""
    runs: Ints = np.repeat(starts + sizes - sizes.cumsum(), sizes) + np.arange(sizes.sum())
    return runs


def spread_evenly(count: int) -> Floats:
    """Returns multiples of the golden ratio in [0, 1), of which every run is evenly spread."""
    return (0.5 + np.arange(count) * 0.6180339887498949) % 1


def packed(mask: Mask) -> Bits:
    octets = np.zeros(-(-len(mask) // 64) * 8, np.uint8)
    octets[: -(-len(mask) // 8)] = np.packbits(mask, bitorder="little")
    return octets.view(np.uint64)


def unpacked(bits: Bits) -> Mask:
    return np.unpackbits(
        np.ascontiguousarray(bits).view(np.uint8), axis=-1, bitorder="little"
    ).view(bool)


def grouped(columns: Iterable[Codes], rows: int) -> tuple[Ints, Ints]:
    """Numbers the distinct combinations of codes: each row's number, and a row for each number."""
    key, size = np.zeros(rows, np.int64), 1
    for codes in columns:
        count = int(codes.max(initial=0)) + 1
        if size * count >= 2**62:
            key, size = np.unique(key, return_inverse=True)[1], rows
        key *= count
        key += codes
        size *= count
    if size <= 4 * rows:  # counting is far quicker than sorting
        group = (np.cumsum(np.bincount(key) > 0) - 1)[key]
    elif size * rows < 2**62:  # sorting numbers is far quicker than sorting by them
        key <<= (bits := (rows - 1).bit_length())
        key |= np.arange(rows)
        key.sort()
        order = key & (2**bits - 1)
        key >>= bits
        group = np.empty(rows, np.int64)
        group[order] = np.cumsum(np.r_[False, key[1:] != key[:-1]][:rows], out=key)
        del order
    else:
        group = np.unique(key, return_inverse=True)[1]
    members = np.zeros(int(group.max(initial=-1)) + 1, np.int64)
    members[group] = np.arange(rows)
    return group, members
