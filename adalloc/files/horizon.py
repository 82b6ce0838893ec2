"""A horizon for users who have only files."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from adalloc.limits import MAX_PERIODS
from adalloc.schema import Horizon, parse
from adalloc.schema.horizon import zone_named
from adalloc.supply.reports.reading import Reading

DEFAULT_DAYS = 28
"""It is whole weeks, so that no weekday counts more than another."""
LONGEST_DAYS = 366
"""One mistyped end date must not ask for a plan of decades."""


def suggest_horizon(
    bids: list[dict[str, Any]],
    reading: Reading | None,
    timezone: str = "UTC",
    *,
    earliest: date | None = None,
) -> dict[str, Any]:
    """Returns the flights' span. If they leave it open, it is a forecast's or four weeks.

    It begins no sooner than `earliest`, today by default, unless every flight is over by then.
    """
    zone = parse(Horizon, {"start": "2000-01-01", "periods": 1, "timezone": timezone}).zone
    today = datetime.now(zone).date()
    flights = [(_moment(bid.get("start"), zone), _end(bid.get("end"), zone)) for bid in bids]
    cutoff = datetime.combine(earliest or today, time())
    live = [
        (start and max(start, cutoff), end) for start, end in flights if not end or end > cutoff
    ]
    needs_hours = _needs_hours([f for f in flights if not live or not f[1] or f[1] > cutoff])
    flights = live or flights
    starts = [start.date() for start, _ in flights if start]
    ends = [(end - timedelta(seconds=1)).date() for _, end in flights if end]
    first = min(starts, default=today)
    if ends and max(ends) < first:
        first = min(min(ends), max(ends) - timedelta(DEFAULT_DAYS - 1))
    if live:
        first = max(first, cutoff.date())
    numbered = max((bid["periods"][1] + 1 for bid in bids if bid.get("periods")), default=0)
    last = first + timedelta(min(numbered or DEFAULT_DAYS, LONGEST_DAYS) - 1)
    if ends:
        last = max([*ends, *starts, last if numbered else first])
    elif starts:
        last = max(last, max(starts) + timedelta(DEFAULT_DAYS - 1))
    if reading and reading.start and reading.end:
        opens, closes = _days_of(reading, zone)
        is_forecast = opens >= today or closes > today + timedelta(1)
        if is_forecast and not (starts or ends):
            first, last = max(opens, today), closes
        elif is_forecast and first <= closes and opens <= last:
            if len(starts) < len(flights):
                first = min([max(opens, today), *starts, *ends])
            if len(ends) < len(flights):
                last = max([closes, *starts, *ends])
    days = min((last - first).days + 1, LONGEST_DAYS)
    horizon = {"start": first.isoformat(), "periods": days, "step": "day", "timezone": timezone}
    if needs_hours:
        edges = parse(Horizon, horizon).boundaries
        hours = round((edges[-1] - edges[0]) / timedelta(hours=1))
        horizon |= {"periods": min(hours, MAX_PERIODS), "step": "hour"}
    return horizon


def _days_of(reading: Reading, zone: ZoneInfo) -> list[date]:
    moments = [datetime.fromisoformat(text) for text in (reading.start, reading.end) if text]
    clock = zone_named(reading.timezone) if reading.timezone else zone
    return [moment.replace(tzinfo=clock).astimezone(zone).date() for moment in moments]


def _moment(text: str | None, zone: ZoneInfo) -> datetime | None:
    if not text:
        return None
    moment = datetime.fromisoformat(text)
    return (moment.astimezone(zone) if moment.tzinfo else moment).replace(tzinfo=None)


def _end(text: str | None, zone: ZoneInfo) -> datetime | None:
    """When the flight is over: a date includes that day, and 23:59 is midnight."""
    moment = _moment(text, zone)
    if moment and text and (len(text) <= 10 or (moment.hour, moment.minute) == (23, 59)):
        return datetime.combine(moment.date() + timedelta(1), time())
    return moment


def _needs_hours(flights: Sequence[tuple[datetime | None, datetime | None]]) -> bool:
    """Tells whether some flight holds no whole day."""
    return any(
        datetime.combine((start - timedelta(seconds=1)).date() + timedelta(2), time()) > end
        for start, end in flights
        if start and end
    )
