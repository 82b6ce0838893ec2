"""A file's slots on the local clock of a horizon."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Floats, Ints, Mask
from adalloc.clock import DAY_MINUTES
from adalloc.forecast.slots import EPOCH, Slots, moment_of
from adalloc.schema.horizon import zone_named

LONGEST_GAP = 7
"""A silence of more days is a hole in the file, not a forecast of no traffic."""
THURSDAY = 3


@dataclass(frozen=True)
class Timeline:
    """Its *units* are local hours, or for coarser files local days, numbered from 1970."""

    per_day: int
    """It is 24 or 1."""
    units: Ints
    """It holds those that the file speaks of, even if only to give them no traffic, in order."""
    of_slots: "csr_array[np.float64]"
    """It holds units x slots: the share of each slot that falls in each unit."""
    seen: Floats
    """It holds the share of each unit that the file saw: under 1 where it starts or stops."""

    @classmethod
    def of(cls, slots: Slots, zone: ZoneInfo) -> "Timeline":
        per_day = 24 if slots.grain == "hour" else 1
        if per_day == 24:
            unit, slot, share = _hours(slots, zone)
        else:
            days = (slots.ends - slots.starts) // DAY_MINUTES
            slot = np.repeat(np.arange(len(days)), days)
            unit = (
                slots.starts[slot] // DAY_MINUTES
                + np.arange(len(slot))
                - (np.cumsum(days) - days)[slot]
            )
            share = 1 / days[slot]
        units = _with_short_gaps(np.unique(unit), LONGEST_GAP * per_day)
        of_slots = csr_array(
            (share, (np.searchsorted(units, unit), slot)), shape=(len(units), len(slots.starts))
        )
        seen = np.ones(len(units))
        if per_day == 24 and len(units):
            for edge, missed in zip((0, -1), slots.unseen, strict=True):
                seen[edge] -= missed / 60 + (1 - min(1, of_slots[[edge]].sum())) * (1 - missed / 60)
        return cls(per_day, units, of_slots, np.maximum(seen, 1 / 60))

    @property
    def days(self) -> Ints:
        return self.units // self.per_day

    def unit_of(self, hour: datetime) -> int:
        return wall_minutes(hour) * self.per_day // DAY_MINUTES

    def find(self, units: Ints) -> tuple[Ints, Mask]:
        """The index of each of these units, and whether the file has it."""
        return np.searchsorted(self.units, units), np.isin(units, self.units)


def place_in_week(units: Ints, per_day: int) -> Ints:
    """Counts from 0, on Monday."""
    return (units + THURSDAY * per_day) % (7 * per_day)


def is_weekend(days: Ints) -> Mask:
    return place_in_week(days, 1) >= 5


def wall_minutes(moment: datetime) -> int:
    return (moment.replace(tzinfo=None) - EPOCH) // timedelta(minutes=1)


def _hours(slots: Slots, zone: ZoneInfo) -> tuple[Ints, Ints, Floats]:
    """Where zones differ by half an hour, a slot is shared between two local hours."""
    clock = zone_named(slots.zone) if slots.zone else zone
    local = np.array(
        [
            wall_minutes(moment_of(start).replace(tzinfo=clock).astimezone(UTC).astimezone(zone))
            for start in slots.starts
        ],
        np.int64,
    )
    hour, late = np.divmod(local, 60)
    split = np.flatnonzero(late)
    return (
        np.r_[hour, hour[split] + 1],
        np.r_[np.arange(len(hour)), split],
        np.r_[1 - late / 60, late[split] / 60],
    )


def _with_short_gaps(units: Ints, longest: int) -> Ints:
    gaps = np.flatnonzero((np.diff(units) > 1) & (np.diff(units) <= longest))
    return np.sort(np.concatenate([units, *(np.arange(units[i] + 1, units[i + 1]) for i in gaps)]))
