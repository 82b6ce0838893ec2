"""An ad server's delivery report (date, line item, impressions) as a book's counts."""

from collections.abc import Collection, Iterator, Mapping
from datetime import datetime, timedelta
from math import inf
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from adalloc.arrays import summed
from adalloc.books.periods import Counts, Periods, sum_counts
from adalloc.clock import HOUR, STEP_HOURS
from adalloc.errors import Fault, InvalidInputError
from adalloc.forecast.slots import moment_of
from adalloc.limits import MAX_PERIODS
from adalloc.schema import Horizon
from adalloc.schema.horizon import zone_named
from adalloc.schema.notice import warning
from adalloc.supply.files import Reading, ReadOptions, UploadedSupply, read_supply
from adalloc.supply.reports.options import ReportOptions
from adalloc.supply.reports.times import Expected
from adalloc.supply.rows import Rows
from adalloc.tables.notes import refusal, show_all
from adalloc.targeting import fold

__all__ = ["DeliveryReport", "KnownLine", "ReportOptions", "ReportRow", "read_delivery"]

NO_LINE_ITEM = "(no line item)"


class KnownLine(NamedTuple):
    id: str
    name: str | None = None
    external_id: str | None = None


class ReportRow(NamedTuple):
    """What one line delivered from `start` up to `end`, in seconds since 1970."""

    name: str | None
    external_id: str | None
    start: int
    end: int
    impressions: float
    viewable: float | None
    clicks: float | None


class DeliveryReport(NamedTuple):
    rows: list[ReportRow]
    span: tuple[int, int] | None
    """This and `as_of` are None if the report has no rows."""
    as_of: float | None
    grain: Literal["hour", "day"]
    read_as: dict[str, Any]
    """These options say how it was read, and are worth remembering for the source's next file."""
    warnings: list[str]


def read_delivery(
    path: Path,
    options: ReportOptions,
    lines: Collection[KnownLine],
    horizon: Horizon,
    now: float | None,
    remembered: Mapping[str, Any] | None = None,
) -> DeliveryReport:
    """`remembered` is an earlier report's `read_as`. What does not fit this file is forgotten."""
    told = options.model_dump(exclude_defaults=True)
    usual = {k: v for k, v in (remembered or {}).items() if k not in (*told, "as_of")}
    expected = Expected(_when_due(options, horizon, now), usual.pop("grain", None))
    while True:
        try:
            return _read_delivery(
                path, ReportOptions(**usual, **told), lines, horizon, now, expected
            )
        except InvalidInputError as error:
            # Reading on without the rest could guess at what the user has settled.
            if not usual.keys() & (unfit := {fault.parameter for fault in error.faults}):
                raise
            usual = {name: value for name, value in usual.items() if name not in unfit}
            if "count_column" in unfit:
                usual.pop("running_total", None)


def _when_due(
    options: ReportOptions, horizon: Horizon, now: float | None
) -> tuple[datetime, datetime]:
    """A report most likely ends about now, or else within the horizon."""
    end = horizon.instant(options.as_of).timestamp() if options.as_of else now
    edges = [end or horizon.boundary(period).timestamp() for period in (0, horizon.periods)]
    first, last = (datetime.fromtimestamp(s, horizon.zone).replace(tzinfo=None) for s in edges)
    return first - timedelta(days=2), last


def _read_delivery(
    path: Path,
    options: ReportOptions,
    lines: Collection[KnownLine],
    horizon: Horizon,
    now: float | None,
    expected: Expected,
) -> DeliveryReport:
    from adalloc.supply.reports.delivery import read_lines  # Only this path needs DuckDB.

    names = dict.fromkeys(name for line in lines for name in (line.id, line.name) if name)
    ids = [line.external_id for line in lines if line.external_id]
    file = read_lines(path, options, names, ids, expected)
    read_as = options.model_dump(exclude_defaults=True, exclude={"as_of"}) | file.read_as
    if file.slots is None:
        return DeliveryReport([], None, None, "day", read_as, file.warnings)
    zone = zone_named(file.slots.zone) if file.slots.zone else horizon.zone
    starts, ends = (
        [int(moment_of(minutes).replace(tzinfo=zone).timestamp()) for minutes in edges]
        for edges in (file.slots.starts, file.slots.ends)
    )
    rows = [
        ReportRow(name, external_id, starts[slot], max(ends[slot], starts[slot] + HOUR), *counts)
        for name, external_id, slot, *counts in file.rows
    ]
    grain: Literal["hour", "day"] = "hour" if file.slots.grain == "hour" else "day"
    if ends[-1] - starts[0] >= MAX_PERIODS * STEP_HOURS[grain] * HOUR:
        message = (
            f"the report spans more than {MAX_PERIODS:,} {grain}s; check its dates, or split it"
        )
        raise refusal(message, "time_column")
    as_of = (
        horizon.instant(options.as_of).timestamp() if options.as_of else min(ends[-1], now or inf)
    )
    if (latest := max((row.start for row in rows if row.impressions), default=0)) > as_of:
        raise refusal(
            f"the report has impressions from {datetime.fromtimestamp(latest, horizon.zone):%FT%R},"
            f" which is later than {'`as_of`' if options.as_of else 'now'}; check how its dates"
            " are read",
            "as_of" if options.as_of else "date_order",
        )
    return DeliveryReport(rows, (starts[0], ends[-1]), as_of, grain, read_as, file.warnings)


class Reported(NamedTuple):
    delivered: Counts
    as_of: float
    span: tuple[float, float]
    """It holds the time of which it tells."""
    warnings: list[str]


def read_report(
    path: Path, options: ReportOptions, bids: Collection[str], periods: Periods, now: float | None
) -> Reported:
    """Counts are kept by the file's own days or hours, so that a later file can replace a part."""
    ids = {fold(bid): bid for bid in bids}
    column = options.bid_column or _bid_column(path, options, ids)
    file = _read(path, options, [column])
    feature = _feature_of(file.reading, column)
    own = _periods_of(file.reading, periods)
    delivered: Counts = {}
    for said, counts in _counts(file.actual(own.horizon, {feature}), feature, own):
        name = said if said in bids else ids.get(fold(said), said)
        delivered |= sum_counts([{name: delivered.get(name, {})}, {name: counts}])
    start, end = own.start(0), own.start(own.horizon.periods)
    as_of = periods.seconds(options.as_of) if options.as_of else min(end, now or end)
    latest = max((max(counts) for counts in delivered.values() if counts), default=start)
    if latest > as_of:
        message = (
            f"the report has impressions from {periods.isoformat(latest)[:16]}, which is later than"
            f" {'`as_of`' if options.as_of else 'now'}; check how its dates are read"
        )
        raise InvalidInputError(
            [Fault(message, parameter="as_of" if options.as_of else "date_order")]
        )
    if own.length > periods.length:
        delivered = {name: _by_hour(counts, own, as_of) for name, counts in delivered.items()}
    named = {name: counts for name, counts in delivered.items() if counts or name != NO_LINE_ITEM}
    return Reported(named, as_of, (start, end), _warnings(file.reading))


def _counts(rows: Rows, feature: str, own: Periods) -> Iterator[tuple[str, dict[int, float]]]:
    column = rows.columns[feature]
    found: list[dict[int, float]] = [{} for _ in column.cells]
    for period, (shape, scale) in enumerate(zip(rows.shape_of, rows.scale, strict=True)):
        masses = rows.shapes[[shape]]
        by_cell = summed(column.codes[masses.indices], scale * masses.data).round(6)
        for cell in np.flatnonzero(by_cell):
            found[cell][own.start(period)] = float(by_cell[cell])
    return zip((cell[0] if cell else NO_LINE_ITEM for cell in column.cells), found, strict=True)


def _by_hour(counts: dict[int, float], days: Periods, as_of: float) -> dict[int, float]:
    """Returns each day's count, spread evenly over its hours so far."""
    spread: dict[int, float] = {}
    for day, impressions in counts.items():
        hours = range(day, min(days.start(days.at(day) + 1), int(as_of)), HOUR) or [day]
        spread |= dict.fromkeys(hours, impressions / len(hours))
    return spread


def _read(path: Path, options: ReportOptions, columns: list[str]) -> UploadedSupply:
    """Names are kept whole, whatever commas they hold."""
    given = options.model_dump(
        exclude={"bid_column", "id_column", "running_total", "as_of"}, exclude_defaults=True
    )
    for setting in ("features", "single_valued"):
        given[setting] = [*given.get(setting, ()), *columns]
    return read_supply(path, ReadOptions(**{"revenue_column": "none"} | given))


def _bid_column(path: Path, options: ReportOptions, ids: Mapping[str, str]) -> str:
    columns = [
        column.source or column.name
        for column in _read(path, options, []).reading.columns
        if column.role not in ("time", "count")
    ]
    columns = list(dict.fromkeys(columns))
    file = _read(path, options, columns)
    values = file.values()
    named = {
        column.source or column.name: {fold(v) for v in values[fold(column.name)]} & ids.keys()
        for column in file.reading.columns
        if column.role == "feature"
    }
    most = max(map(len, named.values()), default=0)
    best = [column for column, found in named.items() if len(found) == most]
    if not most:
        message = f"no column holds the ids of the book's bids, such as {show_all(ids.values(), 3)}"
    elif any(named[column] != named[best[0]] for column in best):
        message = f"the columns {show_all(best)} all name bids; choose one with `bid_column`"
    else:
        return best[0]
    raise InvalidInputError([Fault(message, parameter="bid_column")])


def _feature_of(reading: Reading, header: str) -> str:
    for column in reading.columns:
        if column.role == "feature" and fold(header) in map(
            fold, (column.name, column.source or "")
        ):
            return fold(column.name)
    raise InvalidInputError([Fault(f"column {header!r} holds no names", parameter="bid_column")])


def _periods_of(reading: Reading, book: Periods) -> Periods:
    if reading.grain not in ("hour", "day") or not (reading.start and reading.end):
        message = "a delivery report needs a date, or a date and an hour, on each row"
        raise InvalidInputError([Fault(message, parameter="time_column")])
    zone, step = reading.timezone or book.horizon.timezone, reading.grain
    first, last = map(datetime.fromisoformat, (reading.start, reading.end))
    if (last - first) / timedelta(hours=STEP_HOURS[step]) >= MAX_PERIODS - 1:
        message = (
            f"the report spans more than {MAX_PERIODS:,} {step}s; check its dates, or split it"
        )
        raise InvalidInputError([Fault(message, parameter="time_column")])
    said = {"start": reading.start, "step": step, "timezone": zone}
    one = Periods(Horizon.model_validate(said | {"periods": 1}))
    return Periods(Horizon.model_validate(said | {"periods": one.at(one.seconds(reading.end)) + 1}))


def _warnings(reading: Reading) -> list[str]:
    skipped = [
        warning("rows_skipped", f"{each.rows:,} of its rows were skipped: {each.reason}.")
        for each in reading.skipped
    ]
    return [*reading.warnings, *skipped]
