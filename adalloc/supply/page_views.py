"""Placements as users saw them, page by page: from a log, or from a book's own traffic."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import UTC, datetime, tzinfo
from typing import Any, Self

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, quotient
from adalloc.clock import HOUR
from adalloc.schema.horizon import zone_named
from adalloc.supply.rows import Column
from adalloc.supply.visits import Visits

MOST_A_ROW = 50
"""A log's row that adds up more impressions of one user is taken as so many."""


@dataclass(frozen=True)
class PageViews:
    """The arrays are by placement. NaN is unknown."""

    columns: dict[str, Column]
    time: Ints
    """Times are seconds since 1970 on the horizon's wall clock."""
    user: Ints
    is_anonymous: Mask
    """Each such page has a user's number of its own."""
    page: Ints
    """It is -1 where nothing tells a user's pages apart."""
    rendered: Floats
    """It is NaN in a log, which lists only those that did."""
    viewable: Floats
    clicks: Floats
    cpm: Floats
    offer: Floats
    """Where the market's price was not told, this offer was returned."""

    def __len__(self) -> int:
        return len(self.time)

    @classmethod
    def from_log(cls, visits: Visits, zone: tzinfo, has_prices: bool) -> Self:
        counts = np.clip(visits.impressions.round(), 1, MOST_A_ROW).astype(np.int64)
        unknown, time = np.full(len(counts), np.nan), visits.seconds
        if visits.zone:
            time = to_wall_clock(time - _find_offsets(time, zone_named(visits.zone)), zone)
        viewable, clicks = (
            unknown if each is None else quotient(each, visits.impressions, np.nan)
            for each in (visits.viewable, visits.clicks)
        )
        return cls(
            visits.columns,
            time,
            np.where(visits.user < 0, -1 - visits.page, visits.user).astype(np.int64),
            (visits.user < 0) & visits.has_users,
            visits.page.astype(np.int64) if visits.has_pages else np.full(len(counts), -1),
            unknown,
            viewable,
            clicks,
            visits.cpm.astype(float) if has_prices and visits.cpm is not None else unknown,
            unknown,
        ).take(np.repeat(np.arange(len(counts)), counts))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """No user or page of one part is that of another."""
        columns = {}
        for name in {name: None for part in parts for name in part.columns}:
            own = [p.columns.get(name) or Column([()], np.zeros(len(p), int)) for p in parts]
            cells: dict[tuple[str, ...], int] = {}
            codes = [
                np.array([cells.setdefault(cell, len(cells)) for cell in each.cells])[each.codes]
                for each in own
            ]
            columns[name] = Column(list(cells), np.concatenate(codes))
        numbered = [
            replace(
                part,
                user=part.user * len(parts) + at,
                page=np.where(part.page < 0, -1, part.page * len(parts) + at),
            )
            for at, part in enumerate(parts)
        ]
        arrays = zip(*(part._list_arrays() for part in numbered), strict=True)
        return cls(columns, *map(np.concatenate, arrays))

    def take(self, rows: Ints | Mask) -> Self:
        chosen: Any = np.flatnonzero(rows) if rows.dtype == bool else rows
        columns = {name: column.take(chosen) for name, column in self.columns.items()}
        return type(self)(columns, *(array[chosen] for array in self._list_arrays()))

    def _list_arrays(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)[1:]]


def to_wall_clock(seconds: Ints, zone: tzinfo) -> Ints:
    return seconds + _find_offsets(seconds, zone)


def _find_offsets(seconds: Ints, zone: tzinfo) -> Ints:
    hours, hour = np.unique(seconds // HOUR, return_inverse=True)
    local = (datetime.fromtimestamp(at * HOUR, UTC).astimezone(zone) for at in hours.tolist())
    offsets = [(each.replace(tzinfo=UTC) - each).total_seconds() for each in local]
    return np.array(offsets, np.int64)[hour]
