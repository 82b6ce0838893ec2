"""The traffic that decisions showed, added to a stored supply's history."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, summed
from adalloc.forecast.backtest import backtest_of, commonest_by_slot
from adalloc.forecast.slots import DAY, Slots, moment_of
from adalloc.forecast.timeline import wall_minutes
from adalloc.schema import Horizon
from adalloc.schema.horizon import zone_named
from adalloc.supply.rows import Column
from adalloc.supply.stored.archive import Amended, Archive
from adalloc.targeting import fold

LEAST_SHARE = 0.2
"""Of the file's last usual day. Fewer decisions in a day are a trial or an outage, not traffic."""
LATE_START = 0.25
"""A first day that misses more than this share of its usual traffic was not seen whole."""
RECENT_DAYS = 14
"""The file's last days, which set what is usual: each weekday twice."""


class Seen(NamedTuple):
    """Impressions that came with the same features, at about one price."""

    time: float
    """Seconds since 1970: any moment of their quarter of an hour."""
    features: Mapping[str, Any]
    impressions: float
    cpm: float | None
    """Their mean market price, if they came with one."""


def joined_archive(
    archive: Archive,
    slots: Slots,
    places: Mapping[str, int],
    seen: Iterable[Seen],
    horizon: Horizon,
    until: datetime,
) -> Archive:
    """Only whole days are added, and only after the file's end: no traffic counts twice."""
    records, clock = list(seen), zone_named(slots.zone) if slots.zone else horizon.zone
    if not records or not len(slots.starts):
        return archive
    counts = np.array([record.impressions for record in records], float)
    minutes = _wall_minutes(records, clock)
    whole = _on_whole_days(archive, slots, minutes, counts, wall_minutes(until.astimezone(clock)))
    parts: dict[str, Any] = {}
    if slots.grain == "day" and whole.any():
        hours = _wall_minutes(records, horizon.zone)[whole] // 60 % 24
        parts["day_shape"] = summed(hours, counts[whole], 24) / counts[whole].sum()
    new = np.flatnonzero(whole & (minutes >= slots.ends[-1]))
    if len(new):
        width = 60 if slots.grain == "hour" else DAY
        starts = minutes[new] // width * width
        parts |= _appended(archive, slots, places, [records[at] for at in new], starts)
    return Amended(archive, parts)


def _wall_minutes(records: list[Seen], zone: ZoneInfo) -> Ints:
    times, time_of = np.unique(
        [record.time // 900 * 900 for record in records], return_inverse=True
    )
    local = [wall_minutes(datetime.fromtimestamp(time, UTC).astimezone(zone)) for time in times]
    return np.array(local, np.int64)[time_of]


def _on_whole_days(
    archive: Archive, slots: Slots, minutes: Ints, counts: Floats, until: int
) -> Mask:
    days, day_of = np.unique(minutes // DAY, return_inverse=True)
    in_file = np.unique(slots.starts // DAY, return_inverse=True)[1]
    usual = np.median(summed(in_file, archive.array("slot_impressions"))[-RECENT_DAYS:])
    whole = (summed(day_of, counts) >= LEAST_SHARE * usual) & (days < until // DAY)
    # Decisions may have begun in the course of a day that follows one with none.
    for day in np.flatnonzero(whole & ~np.isin(days - 1, days[whole])):
        whole[day] = minutes[day_of == day].min() % DAY <= LATE_START * DAY
    found: Mask = whole[day_of]
    return found


def _appended(
    archive: Archive, slots: Slots, places: Mapping[str, int], records: list[Seen], starts: Ints
) -> dict[str, Any]:
    added, slot_of = np.unique(starts, return_inverse=True)
    longer = Slots(slots.grain, np.r_[slots.starts, added], slots.zone, (slots.unseen[0], 0))
    slot = np.r_[archive.array("entry_slots"), len(slots.starts) + slot_of]
    counts = np.r_[archive.array("entry_impressions"), [record.impressions for record in records]]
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
        cpm = np.array([record.cpm for record in records], np.float32)
        parts["entry_cpm"] = np.r_[archive.array("entry_cpm"), cpm]
    by_value = []
    # The hours and prices of one kind of impression share its features, which are read once.
    kinds = {id(record.features): record for record in records}
    number = {identity: index for index, identity in enumerate(kinds)}
    kind_of = np.array([number[id(record.features)] for record in records])
    for place, held in _by_feature(list(kinds.values()), places).items():
        cells, column = archive.json(f"cells/{place}"), Column.of(held)
        index = {frozenset(map(fold, cell)): code for code, cell in enumerate(cells)}
        codes = []
        for cell in column.cells:
            codes.append(index.setdefault(frozenset(map(fold, cell)), len(cells)))
            cells += [list(cell)] * (codes[-1] == len(cells))
        new = np.array(codes, np.int32)[column.codes][kind_of]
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


def _by_feature(records: list[Seen], places: Mapping[str, int]) -> dict[int, list[Any]]:
    """For each of the file's features, what each record holds."""
    held: dict[int, list[Any]] = {place: [None] * len(records) for place in set(places.values())}
    place_of: dict[str, int | None] = {}
    for index, record in enumerate(records):
        for name, values in record.features.items():
            if name not in place_of:
                place_of[name] = places.get(fold(name))
            if (place := place_of[name]) is not None:
                held[place][index] = values
    return held
