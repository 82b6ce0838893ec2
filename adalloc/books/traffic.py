"""The traffic that decisions show: added up by hour, features and price, within a bound."""

import zlib
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import orjson

from adalloc.arrays import Floats, grouped, summed
from adalloc.clock import DAY
from adalloc.schema.supply import MAX_OBSERVED_PRICES
from adalloc.supply.prices import price_bins
from adalloc.supply.stored.joining import AllSeen
from adalloc.supply.stored.pricing import significant
from adalloc.targeting import fold, spell

FORMAT = 2
"""Format 1 had a row for each kind, with its features spelt out."""
KINDS_A_DAY = 20_000
"""Past it, rare kinds are sampled. A segment with 1% of a day is then still known within 7%."""
DAYS_KEPT = 56
"""Eight of each weekday. A forecast gives older days next to no weight."""

Observation = tuple[int, bytes, float | None]
"""These are an impression's hour in seconds since 1970, its features as JSON, and its price."""


class Traffic:
    """Its table has a column for each kind: hour, features' place, price bin, impressions, CPMs."""

    def __init__(self, packed: Iterable[bytes] = ()) -> None:
        self._places: dict[str, int] = {}
        tables = [self._number(*_unpack(data)) for data in packed]
        self._table = np.concatenate([np.zeros((5, 0)), *tables], axis=1)

    def __len__(self) -> int:
        return int(self._table.shape[1])

    def add(self, observations: list[Observation], weight: float = 1) -> None:
        hours, features, prices = zip(*observations, strict=True)
        cpms, size = np.array(prices, float), len(hours)
        sums = np.full(size, weight), weight * np.nan_to_num(cpms)
        columns = [hours, range(size), price_bins(cpms), *sums]
        self._table = np.c_[self._table, self._number(map(bytes.decode, features), columns)]
        if len(self) > 2 * KINDS_A_DAY:  # This bounds its memory while the store is down.
            thinned = Traffic([self.pack()])
            self._places, self._table = thinned._places, thinned._table

    def pack(self) -> bytes:
        return self._pack(self._table)

    def pack_by_day(self) -> dict[int, bytes]:
        """The days are counted from 1970."""
        days = self._table[0] // DAY
        return {int(day): self._pack(self._table[:, days == day]) for day in np.unique(days)}

    def as_seen(self) -> AllSeen:
        hour, kind, level, impressions, money = self._table
        cpm = np.where(level != 0, money / impressions, np.nan)
        features = list(map(orjson.loads, self._places))
        return AllSeen(hour, kind.astype(np.int64), impressions, cpm, features)

    def _number(self, features: Iterable[str], columns: list[Any]) -> Floats:
        places = np.array([self._places.setdefault(each, len(self._places)) for each in features])
        table = np.array(columns, float)
        table[1] = places[table[1].astype(np.int64)]
        return table

    def _pack(self, table: Floats) -> bytes:
        kinds, kind = np.unique(table[:3].astype(np.int64), axis=1, return_inverse=True)
        counts, money = summed(kind, table[3]), summed(kind, table[4])
        kept, names = _sample(counts, KINDS_A_DAY), list(self._places)
        used, kinds[1, kept > 0] = np.unique(kinds[1, kept > 0], return_inverse=True)
        columns = [each[kept > 0].tolist() for each in (*kinds, kept, money * kept / counts)]
        record = {"format": FORMAT, "features": [names[at] for at in used], "columns": columns}
        return zlib.compress(orjson.dumps(record), 1)


def _sample(counts: Floats, size: int) -> Floats:
    """Common kinds stay exact. Each of a sample of the rare ones stands for its neighbours."""
    if len(counts) <= size:
        return counts
    descending = np.sort(counts)[::-1]
    steps = descending[::-1].cumsum()[::-1][:size] / np.arange(size, 0, -1)
    step = steps[np.argmax(descending[:size] < steps)]
    is_rare = counts < step
    marks = np.floor(np.cumsum(counts * is_rare) / step + np.random.default_rng().random())
    return np.where(is_rare, np.diff(marks, prepend=0) * step, counts)


def list_prices(seen: AllSeen, tested: Collection[str]) -> list[dict[str, Any]]:
    """Adds priced traffic up by the `tested` features, as a supply's `observed_prices`."""
    segments: dict[bytes, int] = {}
    segment = np.zeros(len(seen.features), np.int64)
    for kind, features in enumerate(seen.features):
        kept = {
            name: [spell(v) for v in (held if isinstance(held, list) else [held]) if v is not None]
            for given, held in features.items()
            if (name := fold(given)) in tested
        }
        segment[kind] = segments.setdefault(orjson.dumps(kept), len(segments))
    segment, names = segment[seen.kind], list(segments)
    group, first = grouped([segment, price_bins(seen.cpm).astype(np.int64)], len(segment))
    counts = summed(group, seen.impressions)
    cpms = significant(summed(group, seen.impressions * seen.cpm) / counts).tolist()
    return [
        {"features": orjson.loads(names[name]), "impressions": impressions, "market_cpm": cpm}
        for name, impressions, cpm in zip(
            segment[first], _sample(counts, MAX_OBSERVED_PRICES - 1).tolist(), cpms, strict=True
        )
        if impressions
    ]


def seen_in(packed: Iterable[bytes]) -> AllSeen:
    return Traffic(packed).as_seen()


def _unpack(data: bytes) -> tuple[list[str], list[Any]]:
    record = orjson.loads(zlib.decompress(data))
    if record["format"] == FORMAT:
        return record["features"], record["columns"]
    hours, features, *rest = zip(*record["kinds"], strict=True) if record["kinds"] else [()] * 5
    return list(features), [hours, range(len(hours)), *rest]
