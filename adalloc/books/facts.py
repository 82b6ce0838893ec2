"""The one table that a book counts by: what a source said of a line over a span of time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from enum import IntFlag
from typing import Any, Self

import numpy as np
import orjson

from adalloc.arrays import Floats, Ints, Mask, grouped, runs_from, summed

FORMAT = 1
MEASURES = ("impressions", "viewable", "clicks")
_TYPES = (np.int64, np.int64, np.int64, float, float, float, np.uint8)
_LINE_STRIDE = 2**40
"""It is more seconds than any moment has, so that one number sorts by line and then by time."""

Row = tuple[int, float, float, float, float | None, float | None, int]
"""These are a fact's values, in the order of the fields of `Facts`."""


class Kind(IntFlag):
    PLAIN = 0
    TOTAL = 1
    """Newer facts tell of a part of its span, and only what they leave of it counts."""
    MERGED = 2
    """It is a total whose days are not known, so it lies on its last."""
    MIGRATED = 4
    """An earlier release counted it whatever the flight, so it still counts."""
    MIDNIGHT = 8
    """Its file had no time but this midnight, so it may be the first hour's and not the day's."""


@dataclass(frozen=True)
class Facts:
    """Each array has an entry for each fact. A measure that was not reported is NaN."""

    line: Ints
    start: Ints
    end: Ints
    """Spans are in seconds since 1970, and leave out their end."""
    impressions: Floats
    viewable: Floats
    clicks: Floats
    kind: Ints

    @classmethod
    def of(cls, rows: Sequence[Row] = ()) -> Self:
        table = np.array(rows, float).reshape(-1, len(_TYPES))
        return cls(*map(np.asarray, table.T, _TYPES))

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        columns = [part.columns for part in parts if len(part)] or [cls.of().columns]
        return cls(
            *(columns[0] if len(columns) == 1 else map(np.concatenate, zip(*columns, strict=True)))
        )

    @classmethod
    def unpack(cls, pages: Iterable[bytes]) -> Self:
        unpacked = list(map(_unpack, pages))
        ends = np.cumsum([0, *(rows for rows, _ in unpacked)]).tolist()
        columns: list[Any] = [np.empty(ends[-1], kind) for kind in _TYPES]
        for (rows, values), start in zip(unpacked, ends, strict=False):
            for column, own in zip(columns, values, strict=True):
                column[start : start + rows] = own
        return cls(*columns)

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, chosen: Mask | Ints) -> Self:
        if chosen.dtype == bool:
            if chosen.all():
                return self
            chosen = np.flatnonzero(chosen)
        return type(self)(*(column[chosen] for column in self.columns))

    @property
    def columns(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]

    @property
    def length(self) -> Ints:
        return self.end - self.start

    def has(self, kind: Kind) -> Mask:
        marked: Mask = self.kind & int(kind) > 0
        return marked

    def scale(self, shares: Floats) -> Self:
        return replace(self, **{name: getattr(self, name) * shares for name in MEASURES})

    def add_up(self) -> Self:
        """Makes one fact of those that share a line, a start and the measures that they have."""
        times = np.unique(self.start, return_inverse=True)[1]
        unknown = np.isnan(self.viewable) + 2 * np.isnan(self.clicks)
        number, members = grouped([times, self.line, unknown, self.kind], len(self))
        end = self.end[members].copy()
        np.maximum.at(end, number, self.end)
        sums: dict[str, Any] = {name: summed(number, getattr(self, name)) for name in MEASURES}
        return replace(self[members], end=end, **sums)

    def cut(self, edges: Ints) -> tuple[Self, Ints]:
        """Spreads each fact evenly over the slots that it spans, and gives each piece's fact."""
        first = self.find_slots(edges)
        slots = np.searchsorted(edges, self.end) - first
        fact, slot = np.repeat(np.arange(len(self)), slots), runs_from(first, slots)
        whole = self[fact]
        start, end = np.maximum(whole.start, edges[slot]), np.minimum(whole.end, edges[slot + 1])
        return replace(whole, start=start, end=end).scale((end - start) / whole.length), fact

    def find_slots(self, edges: Ints) -> Ints:
        """Gives the slot in which each fact starts. Earlier ones go into the first."""
        firsts = self._find_runs()
        slots = np.searchsorted(edges[1:], self.start[firsts], "right")
        return slots.repeat(np.diff(firsts, append=len(self)))

    def list_spans(self) -> tuple[Ints, Ints]:
        """Gives starts that include every fact's, each with the latest end of its run."""
        firsts = self._find_runs()
        return self.start[firsts], np.maximum.reduceat(self.end, firsts)

    def _find_runs(self) -> Ints:
        """Stored facts come day by day, so what depends on the start is worked out for few."""
        return np.flatnonzero(np.r_[True, self.start[1:] != self.start[:-1]][: len(self)])

    def find_overlaps(self, others: Self) -> tuple[Ints, Ints, Ints]:
        """Pairs the facts of one line that share some time: their places, and the seconds."""
        since, until = self.start.min(initial=_LINE_STRIDE), self.end.max(initial=0)
        near = np.flatnonzero((others.end > since) & (others.start < until))
        near = near[np.isin(others.line[near], self.line, kind="table")]
        keys = others.line[near] * _LINE_STRIDE + others.start[near]
        order, base = np.argsort(keys), self.line * _LINE_STRIDE
        longest = np.zeros(max(self.line.max(initial=0), others.line.max(initial=0)) + 1, np.int64)
        np.maximum.at(longest, others.line[near], others.end[near] - others.start[near])
        keys, bounds = keys[order], (self.start - longest[self.line] + 1, self.end)
        first, after = (np.searchsorted(keys, base + bound) for bound in bounds)
        counts = np.maximum(after - first, 0)
        own, other = np.repeat(np.arange(len(self)), counts), near[order[runs_from(first, counts)]]
        seconds = np.minimum(self.end[own], others.end[other])
        seconds -= np.maximum(self.start[own], others.start[other])
        return own[seconds > 0], other[seconds > 0], seconds[seconds > 0]

    def find_uncovered(self, others: Self) -> Floats:
        """Returns the seconds of each fact of which the others say nothing."""
        own, _, seconds = self.find_overlaps(others)
        return np.maximum(self.length - summed(own, seconds, len(self)), 0)

    def pack(self) -> bytes:
        """A column is one value where it has no other, and else as narrow as its values allow."""
        header: list[Any] = []
        body = []
        for column in self.columns:
            if np.array_equal(column, np.full_like(column, column[0]), equal_nan=True):
                header.append(float(column[0]))
                continue
            is_whole = (column >= 0).all() and (column == np.floor(column)).all()
            kind = np.min_scalar_type(int(column.max())) if is_whole else np.dtype(float)
            header.append((kind := kind.newbyteorder("<")).str)
            body.append(column.astype(kind).tobytes())
        return orjson.dumps([FORMAT, len(self), header]) + b"\n" + b"".join(body)


def _unpack(page: bytes) -> tuple[int, list[Any]]:
    """Gives the number of facts, and each column or its one value."""
    at = page.index(b"\n") + 1
    version, rows, header = orjson.loads(page[:at])
    if version != FORMAT:
        raise ValueError(f"the book's counts are in format {version}, of a later release")
    columns: list[Any] = []
    for entry in header:
        if isinstance(entry, str):
            columns.append(column := np.frombuffer(page, entry, rows, at))
            at += column.nbytes
        else:
            columns.append(np.nan if entry is None else entry)
    return rows, columns
