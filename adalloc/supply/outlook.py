"""A stored supply's history and forecast for one targeting, as a plan would have it."""

import csv
import io
from collections.abc import Iterator, Mapping
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from adalloc.arrays import Floats, quotient
from adalloc.clock import STEP_HOURS
from adalloc.errors import Fault, InvalidInputError
from adalloc.schema import Horizon, Problem, parse
from adalloc.schema.notice import warning
from adalloc.schema.outlook import Outlook, OutlookPeriod, OutlookRequest
from adalloc.schema.supply import StoredSupply
from adalloc.supply.adjustments import adjusted
from adalloc.supply.distinctions import drawn_by
from adalloc.supply.reports.reading import Reading
from adalloc.supply.source import Source
from adalloc.supply.stored.series import Series
from adalloc.supply.stored.uploaded import UploadedSupply
from adalloc.supply.vocabulary import (
    lacking_values,
    unknown_features,
    unknown_in,
    unknown_values,
    vocabulary_of,
)

AHEAD = {"hour": 7 * 24, "day": 28, "week": 13}
"""This many periods are forecast by default."""
BEHIND = {"hour": 14 * 24, "day": 56 * 7, "week": 2 * 52}
"""This many periods of history are shown by default: enough, by day, for last year's shape."""


def forecast_supply(
    supply: UploadedSupply, request: OutlookRequest | Mapping[str, Any] | None = None
) -> Outlook:
    """Returns what matches a targeting: its history, and its forecast with an 80% band.

    Raises `InvalidInputError`, whose faults point into the request.
    """
    asked = parse(OutlookRequest, request or {})
    horizon = _horizon(asked, supply.reading)
    stored = StoredSupply(kind="stored", id="file", span_days=asked.span_days)
    problem = Problem(horizon=horizon, supply=stored, adjustments=asked.adjustments)
    warnings = _check(asked, problem, supply)

    also = [asked.targeting, *drawn_by(asked.adjustments, horizon)]
    source = Source(problem.model_copy(update={"adjustments": []}), supply, also)
    rows = source.rows()
    matching = rows.matching(asked.targeting)
    unadjusted = rows.by_period(matching)
    rows = adjusted(rows, asked.adjustments, horizon, source.day_shape, source.distinctions)
    expected = rows.by_period(matching)

    series = supply.series(horizon, asked.targeting)
    ahead = _periods(horizon, series)
    band = _band(series, supply.reading, horizon, unadjusted)
    if isinstance(band, str):
        warnings.append(warning("no_band", f"The forecast has no band: {band}."))
    for index, period in enumerate(ahead):
        period.forecast, period.unadjusted = expected[index], unadjusted[index]
        if not isinstance(band, str):
            # An adjustment is taken on trust: the band keeps its share of the forecast.
            scale = quotient(expected[index], unadjusted[index], 1) * (1 - period.covered)
            period.low, period.high = (
                period.forecast + float(scale * (edge[index] - unadjusted[index])) for edge in band
            )
    if not expected.any():
        warnings.append(warning("no_supply", "No impressions are forecast for this targeting."))
    return Outlook(
        horizon=horizon,
        history=list(_history(asked, horizon, series)),
        forecast=ahead,
        warnings=list(dict.fromkeys([*warnings, *rows.warnings])),
    )


def outlook_csv(outlook: Outlook) -> str:
    """Returns one row a period, history first."""
    out, fields = io.StringIO(), list(OutlookPeriod.model_fields)
    writer = csv.writer(out)
    writer.writerow(["period_start", *fields[1:]])
    for period in (*outlook.history, *outlook.forecast):
        cells = (getattr(period, field) for field in fields)
        writer.writerow(round(cell, 3) if isinstance(cell, float) else cell for cell in cells)
    return out.getvalue()


def _horizon(asked: OutlookRequest, reading: Reading) -> Horizon:
    step = asked.step or ("week" if reading.grain == "week" else "day")
    zone = asked.timezone or reading.timezone or "UTC"
    today = datetime.now(
        parse(Horizon, {"start": "2000-01-01", "periods": 1, "timezone": zone}).zone
    )
    after = date.fromisoformat(reading.end[:10]) + timedelta(1) if reading.end else today.date()
    given = {"start": asked.start or after, "periods": asked.periods or AHEAD[step]}
    return parse(Horizon, given | {"step": step, "timezone": zone})


def _check(asked: OutlookRequest, problem: Problem, supply: UploadedSupply) -> list[str]:
    vocabulary = vocabulary_of(problem, supply)
    faults = [*unknown_in(asked.targeting, vocabulary), *unknown_features(problem, vocabulary)]
    try:
        supply.check(problem.horizon, asked.span_days)
    except InvalidInputError as error:
        faults += [Fault(fault.message, "/span_days") for fault in error.faults]
    if faults:
        raise InvalidInputError(faults)
    return [
        *lacking_values("The targeting", asked.targeting, vocabulary),
        *unknown_values(problem, vocabulary),
    ]


def _band(
    series: Series | None, reading: Reading, horizon: Horizon, expected: Floats
) -> tuple[Floats, Floats] | str:
    """Its edges, or why there is none."""
    if series is None:
        return "the file has no traffic by time to test it on"
    if series.by_period(horizon)[1].min() == 1:
        return expected, expected
    if STEP_HOURS.get(reading.grain or "", np.inf) > STEP_HOURS[horizon.step]:
        return f"the file counts by the {reading.grain}, so it cannot test {horizon.step}s"
    return series.band(horizon, expected) or "the history is too short to test it on"


def _periods(horizon: Horizon, series: Series | None) -> list[OutlookPeriod]:
    actual, covered = series.by_period(horizon) if series else np.zeros((2, horizon.periods))
    return [
        OutlookPeriod(start=start, actual=impressions if share else None, covered=share)
        for start, impressions, share in zip(
            horizon.local_boundaries(), actual, covered, strict=False
        )
    ]


def _history(
    asked: OutlookRequest, horizon: Horizon, series: Series | None
) -> Iterator[OutlookPeriod]:
    """Yields the file's last periods before the horizon, on the same grid."""
    if series is None:
        return
    wanted = BEHIND[horizon.step] if asked.history is None else asked.history
    timeline, start = series.timeline, horizon.boundaries[0].astimezone(horizon.zone)
    per_period = STEP_HOURS[horizon.step] * timeline.per_day / 24
    first, last = (timeline.units[[0, -1]] + [0, 1] - timeline.unit_of(start)) / per_period
    # A period to spare at each end, for the hours that a change of the clocks moves.
    after = min(int(np.ceil(last)) + 1, 0)
    begin = max(int(np.floor(first)) - 1, after - wanted - 2)
    if wanted and begin < after:
        opens = horizon.boundary(begin).astimezone(horizon.zone).isoformat()
        past = Horizon.model_construct(
            start=opens, periods=after - begin, step=horizon.step, timezone=horizon.timezone
        )
        yield from [period for period in _periods(past, series) if period.covered][-wanted:]
