"""A book's sample of its own page views, which its plans replay.

A placement is one row from its request and one from each event. They are merged by its token's
number, in any order. A user is a number too short to tell one person from all the others.
"""

import math
import secrets
import zlib
from collections.abc import Iterable
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
import orjson

from adalloc.clock import DAY
from adalloc.schema.ad_requests import EVENT_KINDS
from adalloc.supply.page_views import PageViews, to_wall_clock
from adalloc.supply.rows import Column

FORMAT = 1
DAYS_KEPT = 28
ROWS_A_DAY = 30_000
"""Past it, a day keeps only the users with the lowest numbers, who are the same on every day."""
USER_NUMBERS = 2**24
AWAITS_EVENTS = 1 << len(EVENT_KINDS)
"""A row with this bit is of a placement that did not render unless an event says so."""
ANONYMOUS = 2 * AWAITS_EVENTS
SETTLING_SECONDS = 600
"""The events of a newer placement may still be on their way."""
_TABLE = np.dtype(
    [
        ("number", "<i8"),
        ("second", "<i8"),
        ("user", "<i4"),
        ("bits", "u1"),
        ("cpm", "<f4"),
        ("offer", "<f4"),
        ("page", "<i8"),
        ("kind", "<i4"),
    ]
)


class SampleRow(NamedTuple):
    number: int
    second: int
    user: int
    bits: int
    """Each kind of event has a bit, in the order of `EVENT_KINDS`."""
    cpm: float
    offer: float = math.nan
    page: int = -1
    features: bytes = b""
    """An event's row has none."""


def number_user(hashed: bytes | None, rate: float) -> int:
    """Gives 0 for a page that is not sampled. Without a user, each page is one of its own."""
    drawn = hashed or secrets.token_bytes(8)
    is_sampled = int.from_bytes(drawn[:4]) < rate * 2**32
    return is_sampled * (int.from_bytes(drawn[4:7]) % (USER_NUMBERS - 1) + 1)


class PageSample:
    def __init__(self, packed: Iterable[bytes] = ()) -> None:
        self._kinds = {"": 0}
        self._table = np.concatenate([np.zeros(0, _TABLE), *map(self._unpack, packed)])

    def __len__(self) -> int:
        return len(self._table)

    def add(self, rows: list[SampleRow]) -> None:
        kinds = self._kinds
        coded = [(*row[:-1], kinds.setdefault(row[-1].decode(), len(kinds))) for row in rows]
        self._table = np.concatenate([self._table, np.array(coded, _TABLE)])
        if len(self) > 4 * ROWS_A_DAY:  # This bounds its memory while the store is down.
            thinned = PageSample([self.pack()])
            self._kinds, self._table = thinned._kinds, thinned._table

    def pack(self) -> bytes:
        return self._pack(self._table)

    def pack_by_day(self) -> dict[int, bytes]:
        days = self._table["second"] // DAY
        return {int(day): self._pack(self._table[days == day]) for day in np.unique(days)}

    def as_page_views(self, zone: tzinfo, until: float) -> PageViews:
        """Gives the placements that were asked for before a moment, in order of time."""
        table = _merge(self._table)
        table = table[(table["kind"] > 0) & (table["second"] < until - SETTLING_SECONDS)]
        table = table[np.argsort(table["second"], kind="stable")]
        impression, market, viewable, click, awaited = (
            table["bits"] >> bit & 1 > 0 for bit in range(len(EVENT_KINDS) + 1)
        )
        kinds: list[dict[str, Any]] = [{}, *map(orjson.loads, list(self._kinds)[1:])]
        columns = {
            name: Column.of(kind.get(name) for kind in kinds).take(table["kind"])
            for name in {name for kind in kinds for name in kind}
        }
        # An offer that the market beat says nothing of a price that nobody told.
        offer = np.where(np.isnan(table["offer"]) | impression, table["offer"], 0)
        return PageViews(
            columns,
            to_wall_clock(table["second"], zone),
            table["user"].astype(np.int64),
            table["bits"] & ANONYMOUS > 0,
            np.unique(table["page"], return_inverse=True)[1],
            np.where(awaited, impression | market, np.nan),
            np.where(awaited & (impression | market), viewable, np.nan),
            np.where(awaited & impression, click, np.nan),
            table["cpm"].astype(float),
            offer.astype(float),
        )

    def _pack(self, table: np.ndarray) -> bytes:
        table, names = _merge(table), list(self._kinds)
        if len(table) > ROWS_A_DAY:
            order = np.lexsort([table["number"], table["user"]])
            table = table[order[:ROWS_A_DAY]]
        used, table["kind"] = np.unique(table["kind"], return_inverse=True)
        head = orjson.dumps({"format": FORMAT, "kinds": [names[at] for at in used]})
        return zlib.compress(head + b"\n" + table.tobytes(), 1)

    def _unpack(self, data: bytes) -> np.ndarray:
        head, _, body = zlib.decompress(data).partition(b"\n")
        kinds = [self._kinds.setdefault(k, len(self._kinds)) for k in orjson.loads(head)["kinds"]]
        table = np.frombuffer(body, _TABLE).copy()
        table["kind"] = np.array(kinds, np.int32)[table["kind"]]
        return table


def _merge(table: np.ndarray) -> np.ndarray:
    table = table[np.argsort(table["number"], kind="stable")]
    firsts = np.flatnonzero(np.diff(table["number"], prepend=-1))
    merged = table[firsts]
    for name in ("bits", "cpm", "offer", "page", "kind") if len(table) else ():
        merged[name] = (np.bitwise_or if name == "bits" else np.fmax).reduceat(table[name], firsts)
    return merged
