"""Dates and times as people and ad servers write them."""

import re
import unicodedata
from collections.abc import Collection
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache
from typing import NamedTuple

from adalloc.clock import DAY_MINUTES
from adalloc.tables.options import DateOrder, Grain

YEARS = range(1971, 2200)

_MONTH_SPELLINGS = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_SPELLINGS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
DAY_NAME = re.compile(r"\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b", re.I)
_WEEKDAY = re.compile(rf"\(?{DAY_NAME.pattern}\.?\)?", re.I)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "est": -5, "edt": -4}
_ZONE_HOURS |= {"cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?P<hour>[0-9]{1,2})(?::(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2})(?:[.,][0-9]+)?)?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>[a-z]{1,4})?"
    r"\s*(?:(?P<sign>[-+])(?P<hours>[01]?[0-9])(?::?(?P<minutes>[0-5][0-9]))?)?"
)
_CLOCK_START = re.compile(
    r"(?:(?<=[0-9])t|(?<=[0-9]{4}):|,?\s+at\s+|[-_,\s]+)"
    r"(?=[0-9]{1,2}(?::[0-9]{2}|\s*[ap]\.?m))"
    r"|(?<=^[0-9]{4}[-/.][0-9]{2}[-/.][0-9]{2})[-t_\s](?=[0-9]{1,2}z?$)"
)
_COMPACT = re.compile(r"((?:19|20|21)[0-9]{6}|[0-9]{6})[t_\s-]?([0-9]{2})([0-9]{2})?[0-9]*(z?)")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[t ]([01]\d|2[0-3]):\d\dz?", re.ASCII)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


class Stamp(NamedTuple):
    moment: datetime
    precision: Grain
    """`hour` if it was written with a time of day."""


Readings = dict[DateOrder | None, Stamp]
"""It is keyed by the order of day, month and year, or None if the spelling leaves no choice."""


def time_readings(text: str) -> Readings:
    text = " ".join(text.lower().removeprefix("'").split())
    try:
        return _readings(text) if len(text) <= 60 else {}
    except (ValueError, OverflowError):
        return {}


def clock_reading(text: str) -> time | None:
    """Returns a time of day on its own: `13`, `13:05` or `1 PM`."""
    try:
        return _clock(text.lower().strip().removesuffix(".0"))
    except ValueError:
        return None


def in_order(readings: Readings, order: DateOrder | None) -> Stamp | None:
    return readings.get(None) or readings.get(order)


def possible_orders(readings: Collection[Readings]) -> dict[DateOrder, list[datetime]]:
    """Returns the orders that read the most dates, with those; none if order never matters."""
    dates: dict[DateOrder, list[datetime]] = {"mdy": [], "dmy": [], "ymd": []}
    for found in readings:
        for order, stamp in found.items():
            if order:
                dates[order].append(stamp.moment.replace(tzinfo=None))
    most = max(map(len, dates.values()))
    return {order: moments for order, moments in dates.items() if len(moments) == most > 0}


def _readings(text: str) -> Readings:
    if _ISO_TIME.fullmatch(text):  # A log has tens of thousands, and this way is far quicker.
        moment = datetime.fromisoformat(text.upper())
        return {None: Stamp(moment, "hour")} if moment.year in YEARS else {}
    if stamp := _from_digits(text):
        return {None: stamp} if stamp.moment.year in YEARS else {}
    start = _CLOCK_START.search(text)
    days, precision = _days(text[: start.start()] if start else text)
    if not start:
        return {order: Stamp(datetime.combine(day, time()), precision) for order, day in days}
    written = text[start.end() :]
    late = timedelta(days=written.startswith("24:00"))
    clock = _clock("00" + written[2:] if late else written)
    return {order: Stamp(datetime.combine(day + late, clock), "hour") for order, day in days}


def _from_digits(text: str) -> Stamp | None:
    """Reads Unix times, spreadsheet serials, and YYMMDDHH and its kin."""
    text = text.removesuffix(".0")
    if re.fullmatch(r"1[0-8][0-9]{8}([0-9]{3}){0,3}(\.[0-9]+)?", text):
        return Stamp(datetime.fromtimestamp(int(text[:10]), UTC), "hour")
    if re.fullmatch(r"[3-6][0-9]{4}([.,][0-9]+)?", text):
        days = float(text.replace(",", "."))
        moment = _SPREADSHEET_EPOCH + timedelta(minutes=round(days * DAY_MINUTES))
        return Stamp(moment, "day" if days.is_integer() else "hour")
    if re.fullmatch(r"(19[7-9]|20[0-9])[0-9](0[1-9]|1[0-2])[0-3][0-9]", text):
        return Stamp(datetime.strptime(text, "%Y%m%d"), "day")
    if re.fullmatch(r"20[0-9]{2}(0[1-9]|1[0-2])", text):
        return Stamp(datetime.strptime(text, "%Y%m"), "month")
    if re.fullmatch(r"[0-9]{6}", text):
        return Stamp(datetime.strptime(text, "%y%m%d"), "day")
    if found := _COMPACT.fullmatch(text):
        day, hour, minute, utc = found.groups()
        year = int(day[:-4]) + (2000 if len(day) == 6 else 0)
        parts = (year, int(day[-4:-2]), int(day[-2:]), int(hour), int(minute or 0))
        return Stamp(datetime(*parts, tzinfo=UTC if utc else None), "hour")
    return None


@lru_cache(maxsize=4096)
def _days(text: str) -> tuple[list[tuple[DateOrder | None, date]], Grain]:
    if week := re.fullmatch(r"([0-9]{4})-?w([0-9]{1,2})", text):
        return [(None, date.fromisocalendar(int(week[1]), int(week[2]), 1))], "week"
    if span := re.fullmatch(r"(.{6,}) (?:-|\u2013|to) .{6,}", text):  # a week, from its first day
        return _days(span[1])[0], "week"
    text = re.sub("[年月日년월일]", " ", text)
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    plain = re.sub(r"(?<=[0-9])(st|nd|rd|th)\b|\b(of|de)\b", " ", _WEEKDAY.sub(" ", plain))
    words, numbers = re.findall("[a-z]+", plain), re.findall("[0-9]+", plain)
    if re.search(r"[^a-z0-9\s.,/-]", plain) or len(words) > 1:
        return [], "day"
    layouts: list[tuple[DateOrder | None, str]]
    if words:
        if words[0] not in _MONTHS:
            return [], "day"
        layouts = [(None, "ym" if len(numbers) == 1 else "dym")]
        if len(numbers) == 2 and len(numbers[0]) == 4:
            layouts = [(None, "ydm")]
        if len(numbers) == 1 and len(numbers[0]) != 4:
            return [], "day"
        numbers.append(str(_MONTHS[words[0]]))
    elif len(numbers) == 2 and 4 in map(len, numbers) and not re.search("[.,]", plain):
        layouts = [(None, "ym" if len(numbers[0]) == 4 else "my")]
    elif numbers and len(numbers[0]) == 4:
        layouts = [(None, "ymd")]
    else:
        layouts = [("mdy", "mdy"), ("dmy", "dmy"), ("ymd", "ymd")]
    days = [(order, day) for order, layout in layouts if (day := _day(layout, numbers))]
    return days, "month" if len(numbers) == 2 else "day"


def _day(layout: str, numbers: list[str]) -> date | None:
    if len(layout) != len(numbers):
        return None
    parts = dict(zip(layout, numbers, strict=True))
    year = int(parts["y"]) + (2000 if len(parts["y"]) == 2 else 0)
    try:
        return date(year, int(parts["m"]), int(parts.get("d", 1))) if year in YEARS else None
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=4096)
def _clock(text: str) -> time:
    found = _CLOCK.fullmatch(text)
    if not found or (found["zone"] and found["zone"] not in _ZONE_HOURS):
        raise ValueError(text)
    hour = int(found["hour"])
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    zone = None
    if found["sign"]:
        offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        zone = timezone(-offset if found["sign"] == "-" else offset)
    elif found["zone"]:
        zone = timezone(timedelta(hours=_ZONE_HOURS[found["zone"]]))
    return time(hour, int(found["minute"] or 0), int(found["second"] or 0), tzinfo=zone)
