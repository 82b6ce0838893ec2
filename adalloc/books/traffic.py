"""The traffic that decisions show: added up by hour, features and price, within a bound."""

import math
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
    def __init__(self, packed: Iterable[bytes] = ()) -> None:
        self._kinds: dict[tuple[int, str, int], list[float]] = {}
        """Hour, features and price bin -> impressions, and the sum of their CPMs."""
        for data in packed:
            features, columns = _unpacked(data)
            for hour, place, level, impressions, money in zip(*columns, strict=True):
                self._add((hour, features[place], level), impressions, money)

    def __len__(self) -> int:
        return len(self._kinds)

    def add(self, observations: list[Observation], weight: float = 1) -> None:
        prices = [math.nan if cpm is None else cpm for _, _, cpm in observations]
        levels = price_bins(np.array(prices, float)).astype(int).tolist()
        for (hour, features, cpm), level in zip(observations, levels, strict=True):
            self._add((hour, features.decode(), level), weight, weight * (cpm or 0))
        if len(self) > 2 * KINDS_A_DAY:
            self._thin()

    def split_by_day(self) -> dict[int, "Traffic"]:
        """The days are counted from 1970."""
        days: dict[int, Traffic] = {}
        for kind, sums in self._kinds.items():
            if (day := kind[0] // DAY) not in days:
                days[day] = Traffic()
            days[day]._kinds[kind] = sums
        return days

    def pack(self) -> bytes:
        if len(self) > KINDS_A_DAY:
            self._thin()
        features, columns = _in_columns([(*kind, *sums) for kind, sums in self._kinds.items()])
        record = {"format": FORMAT, "features": features, "columns": columns}
        return zlib.compress(orjson.dumps(record), 1)

    def _add(self, kind: tuple[int, str, int], impressions: float, money: float) -> None:
        sums = self._kinds.setdefault(kind, [0, 0])
        sums[0] += impressions
        sums[1] += money

    def _thin(self) -> None:
        kinds = sorted(self._kinds)
        counts = np.array([self._kinds[kind][0] for kind in kinds], float)
        kept = _sample(counts, KINDS_A_DAY)
        self._kinds = {
            kind: [weight, self._kinds[kind][1] * weight / count]
            for kind, weight, count in zip(kinds, kept.tolist(), counts.tolist(), strict=True)
            if weight
        }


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
    places: dict[str, int] = {}
    tables = [np.zeros((5, 0))]
    for features, columns in map(_unpacked, packed):
        tables.append(table := np.array(columns, float))
        place = np.array([places.setdefault(each, len(places)) for each in features])
        table[1] = place[table[1].astype(np.int64)]
    hour, kind, level, impressions, money = np.concatenate(tables, axis=1)
    cpm = np.where(level != 0, money / impressions, np.nan)
    return AllSeen(hour, kind.astype(np.int64), impressions, cpm, list(map(orjson.loads, places)))


def _unpacked(data: bytes) -> tuple[list[str], list[Any]]:
    record = orjson.loads(zlib.decompress(data))
    if record["format"] == 1:
        return _in_columns(record["kinds"])
    return record["features"], record["columns"]


def _in_columns(rows: list[Any]) -> tuple[list[str], list[Any]]:
    """The distinct features; then hours, places among them, price bins, impressions and CPMs."""
    hours, features, *rest = zip(*rows, strict=True) if rows else [()] * 5
    places: dict[str, int] = {}
    numbered = [places.setdefault(each, len(places)) for each in features]
    return list(places), [hours, numbered, *rest]
