"""The traffic that decisions showed, added to a stored supply's history."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, summed
from adalloc.clock import DAY_MINUTES
from adalloc.forecast.backtest import backtest_of, commonest_by_slot
from adalloc.forecast.slots import Slots, moment_of
from adalloc.forecast.timeline import wall_minutes
from adalloc.schema import Horizon
from adalloc.schema.horizon import zone_named
from adalloc.supply.rows import Column
from adalloc.supply.stored.archive import Archive, PatchedArchive
from adalloc.targeting import fold

LEAST_SHARE = 0.2
"""A day with less than this share of the file's last usual day is a trial or an outage."""
LATE_START = 0.25
"""A first day that misses more than this share of its usual traffic was not seen whole."""
RECENT_DAYS = 14
"""The file's last days set what is usual, and this many hold each weekday twice."""


class Seen(NamedTuple):
    """It holds impressions that came with the same features, at about one price."""

    time: float
    """It holds seconds since 1970: any moment of their quarter of an hour."""
    features: Mapping[str, Any]
    impressions: float
    cpm: float | None
    """It holds their mean market price, if they came with one."""


class AllSeen(NamedTuple):
    """It holds many `Seen`, as arrays. A missing price is NaN."""

    time: Floats
    kind: Ints
    """It holds a place in `features`."""
    impressions: Floats
    cpm: Floats
    features: list[Mapping[str, Any]]

    @classmethod
    def of(cls, seen: Iterable[Seen]) -> "AllSeen":
        records = list(seen)
        kinds = {id(record.features): record.features for record in records}
        number = {identity: index for index, identity in enumerate(kinds)}
        table = [(r.time, number[id(r.features)], r.impressions, r.cpm) for r in records]
        time, kind, impressions, cpm = np.array(table, float).reshape(-1, 4).T
        return cls(time, kind.astype(np.int64), impressions, cpm, list(kinds.values()))

    def only(self, chosen: Mask) -> "AllSeen":
        used, kind = np.unique(self.kind[chosen], return_inverse=True)
        features = [self.features[each] for each in used.tolist()]
        return AllSeen(
            self.time[chosen], kind, self.impressions[chosen], self.cpm[chosen], features
        )


def join_archive(
    archive: Archive,
    slots: Slots,
    places: Mapping[str, int],
    seen: AllSeen,
    horizon: Horizon,
    until: datetime,
) -> Archive:
    """Only whole days are added, and only after the file's end: no traffic counts twice."""
    counts, clock = seen.impressions, zone_named(slots.zone) if slots.zone else horizon.zone
    if not len(counts) or not len(slots.starts):
        return archive
    minutes = _wall_minutes(seen.time, clock)
    whole = _on_whole_days(archive, slots, minutes, counts, wall_minutes(until.astimezone(clock)))
    parts: dict[str, Any] = {}
    if slots.grain == "day" and whole.any():
        hours = _wall_minutes(seen.time, horizon.zone)[whole] // 60 % 24
        parts["day_shape"] = summed(hours, counts[whole], 24) / counts[whole].sum()
    if (new := whole & (minutes >= slots.ends[-1])).any():
        width = 60 if slots.grain == "hour" else DAY_MINUTES
        starts = minutes[new] // width * width
        parts |= _append(archive, slots, places, seen.only(new), starts)
    return PatchedArchive(archive, parts)


def _wall_minutes(seconds: Floats, zone: ZoneInfo) -> Ints:
    times, time_of = np.unique(seconds // 900 * 900, return_inverse=True)
    local = [wall_minutes(datetime.fromtimestamp(time, UTC).astimezone(zone)) for time in times]
    return np.array(local, np.int64)[time_of]


def _on_whole_days(
    archive: Archive, slots: Slots, minutes: Ints, counts: Floats, until: int
) -> Mask:
    days, day_of = np.unique(minutes // DAY_MINUTES, return_inverse=True)
    in_file = np.unique(slots.starts // DAY_MINUTES, return_inverse=True)[1]
    usual = np.median(summed(in_file, archive.array("slot_impressions"))[-RECENT_DAYS:])
    whole = (summed(day_of, counts) >= LEAST_SHARE * usual) & (days < until // DAY_MINUTES)
    # Decisions may have begun in the course of a day that follows one with none.
    for day in np.flatnonzero(whole & ~np.isin(days - 1, days[whole])):
        whole[day] = minutes[day_of == day].min() % DAY_MINUTES <= LATE_START * DAY_MINUTES
    found: Mask = whole[day_of]
    return found


def _append(
    archive: Archive, slots: Slots, places: Mapping[str, int], seen: AllSeen, starts: Ints
) -> dict[str, Any]:
    added, slot_of = np.unique(starts, return_inverse=True)
    longer = Slots(slots.grain, np.r_[slots.starts, added], slots.zone, (slots.unseen[0], 0))
    slot = np.r_[archive.array("entry_slots"), len(slots.starts) + slot_of]
    counts = np.r_[archive.array("entry_impressions"), seen.impressions]
    by_slot = summed(slot, counts)
    parts = {
        "slots": {"grain": longer.grain, "zone": longer.zone, "unseen": longer.unseen},
        "slot_starts": longer.starts,
        "slot_impressions": by_slot,
        "entry_slots": slot,
        "entry_impressions": counts,
    }
    if not archive.has("users_hours"):  # Users were counted in the file alone.
        parts["users_hours"] = slots.hours
    if archive.has("entry_cpm"):
        parts["entry_cpm"] = np.r_[archive.array("entry_cpm"), seen.cpm.astype(np.float32)]
    by_value = []
    for place, held in _by_feature(seen.features, places).items():
        cells, column = archive.json(f"cells/{place}"), Column.of(held)
        index = {frozenset(map(fold, cell)): code for code, cell in enumerate(cells)}
        codes = []
        for cell in column.cells:
            codes.append(index.setdefault(frozenset(map(fold, cell)), len(cells)))
            cells += [list(cell)] * (codes[-1] == len(cells))
        new = np.array(codes, np.int32)[column.codes][seen.kind]
        every = np.r_[archive.array(f"codes/{place}"), new]
        parts |= {f"cells/{place}": cells, f"codes/{place}": every}
        by_value.append(commonest_by_slot(every, slot, counts, len(by_slot)))
    backtest, last = backtest_of(longer, by_value, by_slot), moment_of(longer.ends[-1] - 1)
    parts["reading"] = archive.json("reading") | {
        "impressions": float(counts.sum()),
        "end": f"{last:%Y-%m-%dT%H:%M}" if slots.grain == "hour" else f"{last:%Y-%m-%d}",
        "backtest": backtest and backtest.model_dump(),
    }
    return parts


def _by_feature(kinds: list[Mapping[str, Any]], places: Mapping[str, int]) -> dict[int, list[Any]]:
    """Returns, for each of the file's features, what each kind of impression holds."""
    held: dict[int, list[Any]] = {place: [None] * len(kinds) for place in set(places.values())}
    place_of: dict[str, int | None] = {}
    for index, features in enumerate(kinds):
        for name, values in features.items():
            if name not in place_of:
                place_of[name] = places.get(fold(name))
            if (place := place_of[name]) is not None:
                held[place][index] = values
    return held
