"""A bid sheet's flights. One date may need the others to show how it is written."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta

from adalloc.schema.notice import WarningList
from adalloc.sheets.columns import Columns
from adalloc.sheets.headers import key_of
from adalloc.sheets.words import CellError, squeeze
from adalloc.tables.dates import Readings, Stamp, in_order, possible_orders, time_readings
from adalloc.tables.doubts import choose_order
from adalloc.tables.grid import Row
from adalloc.tables.notes import show
from adalloc.tables.options import DateOrder

_EDGES = ("start", "end")
_OPEN = {
    "start": {"immediately", "asap", "now"},
    "end": {"ongoing", "open", "openended", "evergreen", "none", "noend", "noenddate", "tfn"},
}
_LEAP_YEAR = 2028
"""It stands in for a missing year, so that 29 February can be read."""
_LATELY = timedelta(days=90)
"""A sheet keeps last quarter's lines. A flight with no year that ended before is next year's."""
_BEFORE_THE_CLOCK = re.compile(r"(?=,? (?:at )?[0-9]{1,2}(?::[0-9]{2}| ?[ap]m))|$", re.IGNORECASE)
_RUN_OF_DAYS = re.compile(r"[0-9] ?- ?[0-9]+ [a-z]|[a-z]\.? [0-9]+ ?- ?[0-9]", re.IGNORECASE)
"""`1-14 Mar` and `Mar 1-14` would pass for a day in 2014."""
_ZONE = re.compile(r"(?<=[0-9Mm]) \(?(?:[A-Z]{1,4}T|MSK|[A-Z][a-z]+/[\w/-]+)\)?$")
_BETWEEN = (r" (?:-|to|through|thru|until|bis) | ?[\u2013\u2014\u2192] ?", "-")


class Dates:
    """`near` is a day close to the plan's first, which gives a year to dates that have none."""

    def __init__(
        self,
        rows: Sequence[Row],
        columns: Columns,
        order: DateOrder | None,
        near: date,
        warnings: WarningList,
    ) -> None:
        self._columns, self._near, self._warnings = columns, near, warnings
        self._flights = set(map(self._texts, rows))
        texts = sorted({text for flight in self._flights for text in flight})
        self._readings = {text: time_readings(text) for text in texts}
        # Several zones share a name such as CST or IST, so it cannot be looked up.
        zoned = {t: time_readings(_ZONE.sub("", t)) for t in texts if not self._readings[t]}
        if zoned := {text: readings for text, readings in zoned.items() if readings}:
            self._readings |= zoned
            warnings.add(
                "timezone_assumed",
                f"Times such as {show(min(zoned))} were read in the plan's time zone.",
            )
        self._yearless = {text for text in texts if text and not self._readings[text]}
        self._readings |= {text: _without_year(text) for text in self._yearless}
        self._order = order or self._find_order()
        self._has_guessed_a_year = False
        self._in_network_time = {
            edge
            for edge in _EDGES
            if edge in columns.terms and key_of(columns.header(edge)).startswith("lineitem")
        }
        stamps = [stamp for found in self._readings.values() for stamp in found.values()]
        self._only_days = all(s.moment.timetz() == time() for s in stamps)
        if (
            self._only_days
            and "end" in columns.terms
            and any(s.precision == "hour" for s in stamps)
        ):
            warnings.add(
                "times_read_as_dates",
                "Every time in the bid sheet is midnight, so they were read as dates, and each"
                " flight includes its end date.",
            )
        if self._in_network_time and any(stamp.moment.utcoffset() for stamp in stamps):
            warnings.add(
                "times_read_as_dates",
                "Flights of whole days were read as dates. Plan them in the time zone of the Ad"
                " Manager network.",
            )

    def flight(self, row: Row) -> dict[str, str]:
        """`start` and `end`, where the row gives them. Raises `CellError`."""
        texts = {edge: text for edge, text in zip(_EDGES, self._texts(row), strict=True) if text}
        stamps = {edge: self._stamp(edge, text) for edge, text in texts.items()}
        for edge in sorted(edge for edge, text in texts.items() if text in self._yearless):
            other = "start" if edge == "end" else "end"
            is_dated = other in texts and (edge == "start" or texts[other] not in self._yearless)
            stamps[edge] = self._add_year(edge, texts[edge], stamps[other] if is_dated else None)
        return {edge: self._format(edge, stamp) for edge, stamp in stamps.items()}

    def _texts(self, row: Row) -> tuple[str, str]:
        def cell(term: str) -> str:
            return row[self._columns.terms[term]] if term in self._columns.terms else ""

        start, end = (
            "" if squeeze(text) in _OPEN[edge] else f"{text} {cell(f'{edge}_hour')}".strip()
            for edge, in_flight in zip(_EDGES, _split(cell("flight")), strict=True)
            for text in [cell(edge) or in_flight]
        )
        return start, end

    def _stamp(self, edge: str, cell: str) -> Stamp:
        term = edge if edge in self._columns.terms else "flight"
        example = "2027-03-04" if term == edge else "2027-03-04 to 2027-03-17"
        readings = self._readings[cell]
        if not readings:
            advice = f"write it like {example}" + ", or as ongoing" * (term == "end")
            raise CellError(term, f"{show(cell)} is not a date; {advice}")
        if (stamp := in_order(readings, self._order)) is None:
            message = f"{show(cell)} is not a date in the order {self._order}; set `date_order`"
            raise CellError(term, message, "date_order")
        if stamp.precision in ("week", "month"):
            raise CellError(term, f"{show(cell)} is not a single day; write it like {example}")
        return stamp

    def _add_year(self, edge: str, cell: str, other: Stamp | None) -> Stamp:
        """Picks the year that puts it next to the flight's other edge, or else near the plan."""
        stamp, year = self._stamp(edge, cell), timedelta(days=365)
        if other:
            earliest = other.moment.date() - (year if edge == "start" else timedelta())
        else:
            earliest = self._near - (_LATELY if edge == "end" else year / 2)
        fitting = []
        for number in (earliest.year, earliest.year + 1):
            with suppress(ValueError):  # 29 February
                moment = stamp.moment.replace(year=number)
                fitting += [moment] * (earliest <= moment.date() <= earliest + year)
        if not fitting:
            raise CellError(edge, f"{show(cell)} has no year; add one")
        moment = fitting[-1 if edge == "start" else 0]
        if not (other or self._has_guessed_a_year):
            self._has_guessed_a_year = True
            self._warnings.add(
                "year_assumed",
                f"In the bid sheet, {show(cell)} has no year, and was read as"
                f" {moment:%d %B %Y}; other such dates likewise. To change that, write the years.",
            )
        return stamp._replace(moment=moment)

    def _format(self, edge: str, stamp: Stamp) -> str:
        moment: datetime = stamp.moment
        # Ad Manager writes whole days as 00:00 to 23:59 with an offset. In a horizon of another
        # zone, those times would cost each flight a day.
        is_whole_day = edge in self._in_network_time and (moment.hour, moment.minute) == (
            (0, 0) if edge == "start" else (23, 59)
        )
        if self._only_days or is_whole_day or stamp.precision == "day":
            return moment.date().isoformat()
        return moment.isoformat(timespec="seconds" if moment.second else "minutes")

    def _find_order(self) -> DateOrder | None:
        orders = list(possible_orders(self._readings.values()))
        orders = [order for order in orders if order != "ymd"] or orders
        if len(orders) < 2:
            return orders[0] if orders else None
        forward = list(filter(self._all_run_forward, orders))
        likely = forward[0] if len(forward) == 1 else None
        header = self._columns.header(
            next(t for t in (*_EDGES, "flight") if t in self._columns.terms)
        )
        style = "%d %B" if self._yearless else "%d %B %Y"
        return choose_order(self._readings, orders, likely, header, self._warnings, style)

    def _all_run_forward(self, order: DateOrder) -> bool:
        for flight in self._flights:
            days = [
                s.moment.date() for text in flight if (s := in_order(self._readings[text], order))
            ]
            # With no years, a flight may run over New Year.
            if days != sorted(days) and self._yearless.isdisjoint(flight):
                return False
        return True


def _without_year(text: str) -> Readings:
    readings = time_readings(_BEFORE_THE_CLOCK.sub(f" {_LEAP_YEAR}", text, count=1))
    return {order: stamp for order, stamp in readings.items() if stamp.precision != "month"}


def _split(flight: str) -> tuple[str, str]:
    """`1 Mar - 14 Mar`, `March 1-14, 2027` or `1-14 March`; or one day, or one month."""
    if (stamp := time_readings(flight).get(None)) and stamp.precision == "month":
        last = (stamp.moment + timedelta(days=31)).replace(day=1) - timedelta(days=1)
        return f"{stamp.moment:%F}", f"{last:%F}"
    is_day = any(stamp.precision == "day" for stamp in time_readings(flight).values())
    if not flight or (is_day and not _RUN_OF_DAYS.search(flight)):
        return flight, flight
    for between in _BETWEEN:
        edges = [edge.strip() for edge in re.split(between, flight, flags=re.IGNORECASE)]
        if len(edges) == 2 and all(edges):
            start, end = edges
            month = re.search(r"[^\W\d]{3,}", f"{start} {end}")
            if month and re.fullmatch("[0-9]{1,2}(st|nd|rd|th|[.])?", start):
                return f"{start} {month[0]}", end
            if month and re.fullmatch("[0-9]{1,2}(st|nd|rd|th)?(,? [0-9]{4})?", end):
                return start, f"{month[0]} {end}"
            return (flight, flight) if start.isalpha() and not end[0].isalpha() else (start, end)
    return flight, flight
