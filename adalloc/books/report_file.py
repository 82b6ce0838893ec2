"""An ad server's delivery report (date, line item, impressions) as a book's counts."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from adalloc.clock import HOUR, STEP_HOURS
from adalloc.errors import InvalidInputError
from adalloc.forecast.slots import moment_of
from adalloc.limits import MAX_PERIODS
from adalloc.schema import Horizon
from adalloc.schema.horizon import zone_named
from adalloc.supply.reports.options import ReportOptions
from adalloc.supply.reports.times import Expected
from adalloc.tables.notes import refusal
from adalloc.tables.options import Grain

__all__ = ["DeliveryReport", "KnownLine", "ReportOptions", "ReportRow", "read_delivery"]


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
    grain: Grain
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
    step = "hour" if file.slots.grain == "hour" else "day"
    if ends[-1] - starts[0] >= MAX_PERIODS * STEP_HOURS[step] * HOUR:
        message = (
            f"the report spans more than {MAX_PERIODS:,} {step}s; check its dates, or split it"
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
    return DeliveryReport(
        rows, (starts[0], ends[-1]), as_of, file.slots.grain, read_as, file.warnings
    )
