"""The time column, as slots: the hours, days, weeks or months that the file counts in."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from adalloc.clock import DAY_MINUTES, STEP_HOURS
from adalloc.forecast.slots import EPOCH, Slots
from adalloc.schema.horizon import zone_named
from adalloc.schema.notice import WarningList
from adalloc.supply.reports import names
from adalloc.supply.reports.options import ReadOptions
from adalloc.supply.reports.rows.row_filter import RowFilter
from adalloc.tables.coded import Coded
from adalloc.tables.dates import (
    YEARS,
    Readings,
    Stamp,
    clock_reading,
    in_order,
    possible_orders,
    time_readings,
)
from adalloc.tables.doubts import choose_order
from adalloc.tables.notes import refusal, show
from adalloc.tables.options import DateOrder, Grain

TO_THE_MINUTE = (
    r"CASE WHEN regexp_full_match({}, '.{13}:\d\d:\d\d[.\d]*') THEN left({}, 16)"
    r" WHEN regexp_full_match({}, '.{13}:\d\d:\d\d[.\d]*Z') THEN left({}, 16) || 'Z'"
    r" WHEN regexp_full_match({}, '1[0-8]\d{8}(\d{3}){0,3}(\.\d+)?')"
    r" THEN (left({}, 10)::BIGINT // 60 * 60)::VARCHAR"
    r" WHEN regexp_full_match({}, '20\d{12}(\d{3})?') THEN left({}, 12)"
    r" ELSE regexp_replace({}, '(\d:\d\d):\d\d([.,]\d+)?([^:\d]|$)', '\1\3') END"
)
"""This SQL drops the seconds, which leaves few enough distinct times to parse in Python.

The first two cases are only quicker ways to do what the last does.
"""
SECONDS = (
    r"coalesce(TRY_CAST(CASE WHEN {} LIKE '_____________:__:__%' THEN substr({}, 18, 2)"
    r" WHEN regexp_full_match({}, '1[0-8]\d{8}(\d{3}){0,3}(\.\d+)?')"
    r" THEN (left({}, 10)::BIGINT % 60)::VARCHAR"
    r" ELSE regexp_extract({}, '(?:\d:\d\d:|^20\d{10})([0-5]\d)', 1) END AS UTINYINT), 0)"
)
"""This SQL gives the seconds that were dropped."""
_CLOCK_WORDS = {"time", "timestamp", "datetime"}
CLEARLY_SHORTER = 3
"""An order of day and month is the likeliest if the others spread the dates this much wider."""


@dataclass(frozen=True)
class Times:
    slots: Slots
    of_rows: NDArray[np.int32]
    """It holds the slot of each row that was kept."""
    minutes: NDArray[np.int32]
    """It holds each such row's own time, on the slots' clock."""
    order: DateOrder | None


@dataclass(frozen=True)
class Expected:
    """What is known of a file's times beforehand. It settles only what the file leaves open."""

    between: tuple[datetime, datetime] | None = None
    grain: Grain | None = None

    def days_off(self, moments: list[datetime]) -> int:
        """Returns how far the last of the moments is from where it should be."""
        first, last = self.between or (datetime.min, datetime.max)
        return max((first - max(moments)).days, (max(moments) - last).days, 0)


def read_times(
    header: str,
    coded: Coded,
    hours: Coded | None,
    is_log: bool,
    options: ReadOptions,
    expected: Expected,
    row_filter: RowFilter,
    warnings: WarningList,
) -> Times:
    used = np.bincount(coded.codes[row_filter.kept], minlength=len(coded.texts)) > 0
    readings = [
        _readings(text, options.time_format) if is_used else {}
        for text, is_used in zip(coded.texts, used, strict=True)
    ]
    order = options.date_order or _order(header, coded.texts, readings, expected, warnings)
    stamps = [in_order(found, order) for found in readings]
    row_filter.reject(
        coded.each([stamp is None for stamp in stamps], bool),
        f"no readable time in column {show(header)}",
        lambda row: coded.texts[coded.codes[row]],
        "set `date_order` or `time_format`, or choose another `time_column`",
        "date_order" if any(readings) else "time_format",
    )
    minutes = coded.each([_minutes(stamp.moment) if stamp else 0 for stamp in stamps], np.int32)
    if hours is not None:
        minutes += _clock_minutes(hours, row_filter) - minutes % DAY_MINUTES
    minutes = minutes[row_filter.kept]
    found = [stamp for stamp in stamps if stamp]
    if not options.time_format:
        _warn_of_short_years(header, coded.texts, stamps, warnings)
    grain = options.grain or ("hour" if hours else None)
    grain = grain or _grain(header, found, minutes, is_log, expected, warnings)
    zone = options.timezone
    if grain == "hour" and any(stamp.moment.tzinfo for stamp in found) and not hours:
        if not zone and not all(stamp.moment.tzinfo for stamp in found):
            warnings.add(
                "timezone_assumed",
                "Times with no offset were read as UTC. To change that, set `timezone`.",
                columns=[header],
                parameters=["timezone"],
            )
        local = zone_named(zone or "UTC")
        moments = [
            s and (s.moment if s.moment.tzinfo else s.moment.replace(tzinfo=local)) for s in stamps
        ]
        minutes = coded.each([_minutes(m.astimezone(UTC)) if m else 0 for m in moments], np.int32)
        minutes, zone = minutes[row_filter.kept], "UTC"
    return Times(*_slots(minutes, grain, zone if grain == "hour" else None, is_log), minutes, order)


def _readings(text: str, pattern: str | None) -> Readings:
    if pattern is None:
        return time_readings(text)
    try:
        moment = datetime.strptime(text, pattern)
    except (ValueError, re.error):
        return {}
    has_hour = "%H" in pattern or "%I" in pattern
    return {None: Stamp(moment, "hour" if has_hour else "day")} if moment.year in YEARS else {}


def _warn_of_short_years(
    header: str, texts: list[str], stamps: list[Stamp | None], warnings: WarningList
) -> None:
    """14102100 is taken as YYMMDDHH, but such digits could stand in other orders."""
    for text, stamp in zip(texts, stamps, strict=True):
        if stamp and text.isdigit() and text.startswith(f"{stamp.moment:%y%m%d}"):
            warnings.add(
                "year_assumed",
                f"In column {show(header)}, {show(text)} was read as"
                f" {stamp.moment:%d %B %Y %H:%M}. To change that, set `time_format`.",
                columns=[header],
                parameters=["time_format"],
            )
            return


def _minutes(moment: datetime) -> int:
    return (moment.replace(tzinfo=None) - EPOCH) // timedelta(minutes=1)


def _clock_minutes(hours: Coded, row_filter: RowFilter) -> NDArray[np.int32]:
    clocks = [clock_reading(text) for text in hours.texts]
    if "24" in hours.texts and not {"0", "00"} & set(hours.texts):
        raise refusal(
            "the hours run to 24; number them from 0 to 23, or set `hour_column` to none",
            "hour_column",
        )
    row_filter.reject(
        hours.each([clock is None for clock in clocks], bool),
        "no readable hour",
        lambda row: hours.texts[hours.codes[row]],
        "choose another `hour_column`, or set it to none",
        "hour_column",
    )
    return hours.each(
        [60 * clock.hour + clock.minute if clock else 0 for clock in clocks], np.int32
    )


def _order(
    header: str,
    texts: list[str],
    readings: list[Readings],
    expected: Expected,
    warnings: WarningList,
) -> DateOrder | None:
    orders = possible_orders(readings)
    spans = {order: (max(days) - min(days)).days + 1 for order, days in orders.items()}
    # Few files write a two-digit year first, so that reading needs clear evidence.
    if len(spans) > 1 and spans.get("ymd", 0) * CLEARLY_SHORTER >= min(
        span for order, span in spans.items() if order != "ymd"
    ):
        spans.pop("ymd", None)
    ranked = sorted(spans, key=lambda order: spans[order])
    if len(ranked) < 2:
        return ranked[0] if ranked else None
    best, rival = ranked[:2]
    likely: DateOrder | None = best
    if spans[best] * CLEARLY_SHORTER > spans[rival]:
        (near, nearest), (far, _) = sorted((expected.days_off(orders[o]), o) for o in (best, rival))
        likely = nearest if CLEARLY_SHORTER * (near + 1) < far else None
    return choose_order(
        dict(zip(texts, readings, strict=True)), ranked[:2], likely, header, warnings
    )


def _grain(
    header: str,
    stamps: list[Stamp],
    minutes: NDArray[np.int32],
    is_log: bool,
    expected: Expected,
    warnings: WarningList,
) -> Grain:
    words = set(names.words(header))
    precisions = {stamp.precision for stamp in stamps}
    if (minutes % DAY_MINUTES).any():
        return "hour"
    days = np.unique(minutes // DAY_MINUTES)
    # Midnight alone may be a day, or the first of the hours that a source reports one by one.
    usual = expected.grain or ("hour" if expected.between and words & _CLOCK_WORDS else None)
    if precisions == {"hour"} and len(days) == 1 and ("hour" in words or usual == "hour"):
        return "hour"
    if precisions == {"hour"} and len(days) == 1 and expected.between and not usual:
        warnings.add(
            "grain_assumed",
            "Every time is the same midnight, so the rows were read as that whole day's, and not"
            " its first hour's. To change that, set `grain` to hour.",
            columns=[header],
            parameters=["grain"],
        )
    on_firsts = all(stamp.moment.day == 1 for stamp in stamps)
    weekly = not (np.diff(days) % 7).any()
    if precisions == {"month"} or (on_firsts and "month" in words):
        return "month"
    if weekly and (precisions == {"week"} or "week" in words):
        return "week"
    if precisions == {"week"}:
        raise refusal(
            f"column {show(header)} holds ranges of dates that are not weeks; set `grain`, or set"
            " `time_column` to none",
            "grain",
        )
    if is_log or usual == "day" or len(days) < 2 or not (on_firsts or weekly):
        return "day"
    grain: Grain = "month" if on_firsts else "week"
    warnings.add(
        "grain_assumed",
        f"The dates are whole {grain}s apart, so each row was read as a {grain}'s traffic,"
        " and not a day's. To change that, set `grain`.",
        columns=[header],
        parameters=["grain"],
    )
    return grain


def _slots(
    minutes: NDArray[np.int32], grain: Grain, zone: str | None, is_log: bool
) -> tuple[Slots, NDArray[np.int32]]:
    seen = np.unique(minutes)
    if not len(seen):
        return Slots(grain, seen, zone, (0, 0)), minutes
    if grain == "month":
        floors = seen.astype("datetime64[m]").astype("datetime64[M]").astype("datetime64[m]")
        starts = np.unique(floors.astype(np.int32))
    else:
        # Hours keep the file's own phase: those of India start at half past in UTC.
        length = 60 * STEP_HOURS[grain]
        in_phase = grain == "hour" and not is_log and not (np.diff(seen) % 60).any()
        origin = seen[0] if in_phase else seen[0] - seen[0] % min(length, DAY_MINUTES)
        starts = np.unique(seen - (seen - origin) % length)
    of_rows = (np.searchsorted(starts, minutes, side="right") - 1).astype(np.int32)
    unseen = _unseen_minutes(seen, starts, of_rows) if grain == "hour" else (0, 0)
    return Slots(grain, starts, zone, unseen), of_rows


def _unseen_minutes(
    seen: NDArray[np.int32], starts: NDArray[np.int32], of_rows: NDArray[np.int32]
) -> tuple[int, int]:
    """Returns how much of its first and last hour the file misses, beyond what chance explains."""
    resolution = int(np.gcd.reduce(np.r_[seen - starts[0], 60]))
    gaps = (int(seen[0] - starts[0]), int(starts[-1] + 60 - seen[-1] - resolution))
    per_minute = len(of_rows) / len(starts) / 60
    before, after = (gap if gap >= 5 and gap * per_minute > 10 else 0 for gap in gaps)
    return before, after
