"""Reading columns of features and times. Each distinct value is read only once."""

from collections import defaultdict
from collections.abc import Iterator, Sized
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adalloc.errors import Fault, InvalidInputError
from adalloc.serving.calendar import Calendar
from adalloc.serving.conditions import Feature

Array = NDArray[Any]
FEW_VALUES = 8
"""Up to so many, comparing a column with each is quicker than sorting it."""


def as_column(given: object, pointer: str, size: int | None = None) -> Array:
    """A list, or anything that NumPy can view as an array, such as a data frame's column."""
    if isinstance(given, list | tuple):
        column = np.fromiter(given, object, len(given))
    else:
        column = np.asarray(given)
    if not column.ndim or (size is not None and len(column) != size):
        count = "" if size is None else f" of {size:,} entries, like the first"
        raise InvalidInputError([Fault(f"expected a list or an array{count}", pointer)])
    return column if column.ndim == 1 else np.fromiter(column, object, len(column))


def is_column(given: object) -> bool:
    return isinstance(given, Sized) and not isinstance(given, str)


def distinct(column: Array) -> tuple[list[Any], Array]:
    """The column's values, and each entry's index into them."""
    if column.dtype.kind in "OT":
        entries = keys = column.tolist()
        if not set(map(type, entries)) <= {str, type(None)}:
            keys = [(type(v), v) if isinstance(v, str | int | float) else id(v) for v in entries]
        values = dict(zip(keys, entries, strict=True))
        index = {key: number for number, key in enumerate(values)}
        return list(values.values()), np.fromiter(map(index.__getitem__, keys), np.intp, len(keys))
    # Comparing with a few values is far quicker than sorting.
    numbers = _as_integers(column)
    few, firsts = np.unique(numbers[:1024], return_index=True)
    if len(few) <= FEW_VALUES:
        codes = np.zeros(len(column), np.uint8)
        for number, value in enumerate(few, 1):
            codes += (numbers == value).view(np.uint8) * np.uint8(number)
        if codes.all():
            return column[firsts].tolist(), codes - np.uint8(1)
    found, inverse = np.unique(column, return_inverse=True)
    return found.tolist(), inverse


def _as_integers(column: Array) -> Array:
    """Entries that are equal where the column's are, and where possible are quick to compare."""
    if column.itemsize in (1, 2, 4, 8):
        return column.view(f"u{column.itemsize}")
    width = column.itemsize // 4
    if column.dtype.kind != "U" or not 0 < width <= 8:
        return column
    letters = np.ascontiguousarray(column).view(np.uint32)
    if letters.max(initial=0) > 255:
        return column
    # With one byte a letter, an entry is the first `width` bytes of the integer that starts at it.
    narrow, size = np.empty(len(letters) + 8, np.uint8), 4 if width <= 4 else 8
    narrow[: len(letters)] = letters
    overlapping: Array = np.ndarray(len(column), f"<u{size}", narrow, strides=(width,))
    return np.asarray(overlapping & (256**width - 1))


def passing(feature: Feature, values: list[Any], codes: Array) -> Iterator[tuple[int, Array]]:
    """Each test that some entry passes, with those entries as packed bits."""
    values_passing = defaultdict(list)
    for number, value in enumerate(values):
        for test in feature.tests_passed(value):
            values_passing[test].append(number)
    for test, numbers in values_passing.items():
        if len(numbers) == 1:
            yield test, np.packbits(codes == numbers[0])
        else:
            passes = np.zeros(len(values), bool)
            passes[numbers] = True
            yield test, np.packbits(passes.take(codes))


def seconds_of(calendar: Calendar, time: object, size: int) -> Array:
    """From one time, or a column of times, or an array of seconds since 1970."""
    if not is_column(time):
        return np.full(size, calendar.seconds(time))
    column = as_column(time, "/time", size)
    if column.dtype.kind in "iufM" and not np.isfinite(column).all():
        raise InvalidInputError([Fault("some times are missing", "/time")])
    if column.dtype.kind in "iuf":
        return column.astype(float)
    moments: list[datetime | str | None]
    moments, codes = distinct(column.astype("M8[s]") if column.dtype.kind == "M" else column)
    return np.array([calendar.seconds(moment) for moment in moments], float).take(codes)
