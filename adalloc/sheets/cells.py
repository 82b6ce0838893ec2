"""The numbers and dates in a bid sheet. One cell may need the others to show how it is written."""

import decimal
from collections.abc import Sequence
from datetime import datetime, time
from functools import cached_property

from adalloc.sheets.columns import BidSheetOptions, Columns
from adalloc.tables.dates import Readings, Stamp, in_order, possible_orders, time_readings
from adalloc.tables.grid import Row
from adalloc.tables.notes import listed, refusal, shown
from adalloc.tables.numbers import (
    Decimal,
    currency_of,
    decimal_shown,
    is_ambiguous,
    number_readings,
)
from adalloc.tables.options import DateOrder
from adalloc.tables.workbook import NumberCell

PRICES = ("cpm", "cpc", "cpa", "rate", "penalty_cpm")
SUMS = ("budget", "campaign_budget", "bonus_payment")
COUNTS = (
    "max_impressions",
    "guarantee",
    "bonus_impressions",
    "frequency_cap",
    "first_period",
    "last_period",
)
SHARES = ("ctr", "conversion_rate", "headroom", "min_share", "max_share", "tolerance")
DATES = ("start", "end")


class CellError(ValueError):
    def __init__(self, term: str, message: str, parameter: str | None = None) -> None:
        super().__init__(message)
        self.term, self.parameter = term, parameter


def kind_of(term: str) -> str:
    """The term without the number of a bonus's tier."""
    return term.rstrip("0123456789").rstrip("_")


class Numbers:
    def __init__(
        self, rows: Sequence[Row], columns: Columns, told: Decimal | None, warnings: list[str]
    ) -> None:
        self._columns, self._told, self._warnings = columns, told, warnings
        self._texts = {
            term: {
                row[index].rstrip("% \xa0")
                for row in rows
                if not isinstance(row[index], NumberCell)
            }
            for term, index in columns.terms.items()
            if kind_of(term) in PRICES + SUMS + COUNTS + SHARES
        }
        self._marks: dict[str, Decimal | None] = {}
        everything = set[str]().union(*self._texts.values())
        self._sheet_mark = decimal_shown(everything)
        if len(currencies := {sign for text in everything if (sign := currency_of(text))}) > 1:
            raise refusal(
                f"the sheet has amounts in {listed(sorted(currencies))}; convert them to one"
                " currency"
            )

    def read(self, term: str, cell: str) -> float:
        is_share = kind_of(term) in SHARES
        text = cell.rstrip("% \xa0") if is_share else cell
        if isinstance(cell, NumberCell):  # a cell shown as 0.3% holds 0.003
            return float(cell)
        readings = number_readings(text)
        if not readings:
            raise CellError(term, f"{shown(cell)} is not a number")
        mark = self._mark(term, text) if is_ambiguous(readings) else next(iter(readings))
        value = readings[mark]
        if is_share and ("%" in cell or "%" in self._columns.name(term)):
            return float(decimal.Decimal(repr(value)) / 100)
        return int(value) if value.is_integer() else value

    def _mark(self, term: str, text: str) -> Decimal:
        if term not in self._marks:
            shown_by_sheet = decimal_shown(self._texts[term]) or self._sheet_mark
            self._marks[term] = self._told or shown_by_sheet or self._likeliest(term, text)
        mark = self._marks[term]
        if mark is None:
            raise CellError(
                term,
                f"{shown(text)} can be read two ways; set `decimal` to point or comma",
                "decimal",
            )
        return mark

    def _likeliest(self, term: str, text: str) -> Decimal | None:
        """Prices are small and have fractions; budgets and counts are large and whole."""
        doubtful = [t for t in self._texts[term] if is_ambiguous(number_readings(t))]
        if len({"." in t for t in doubtful}) > 1:
            return None
        has_fraction = kind_of(term) in PRICES + SHARES
        mark: Decimal = "point" if ("." in text) == has_fraction else "comma"
        if mark == "comma" and kind_of(term) not in COUNTS and currency_of(text) != "€":
            return None
        self._warnings.append(
            f"In column {self._columns.name(term)}, {shown(text)} was read as"
            f" {number_readings(text)[mark]:.10g}. To change that, set `decimal`."
        )
        return mark


class Dates:
    def __init__(
        self, rows: Sequence[Row], columns: Columns, options: BidSheetOptions, warnings: list[str]
    ) -> None:
        places = [columns.terms[term] for term in DATES if term in columns.terms]
        self._flights = {tuple(row[index] for index in places) for row in rows}
        texts = sorted({text for flight in self._flights for text in flight})
        self._readings = {text: time_readings(text) for text in texts}
        self._told, self._warnings = options.date_order, warnings
        stamps = [stamp for found in self._readings.values() for stamp in found.values()]
        self._only_days = all(s.moment.timetz() == time() for s in stamps)
        if (
            self._only_days
            and "end" in columns.terms
            and any(s.precision == "hour" for s in stamps)
        ):
            warnings.append(
                "Every time in the bid sheet is midnight, so they were read as dates, and each"
                " flight"
                " includes its end date."
            )

    def read(self, term: str, cell: str) -> str:
        readings = self._readings[cell]
        if not readings:
            raise CellError(term, f"{shown(cell)} is not a date; write it like 2027-03-04")
        stamp = in_order(readings, self._orders[0] if self._orders else None)
        if stamp is None:
            message = (
                f"{shown(cell)} is not a date in the order {self._orders[0]}; set `date_order`"
            )
            raise CellError(term, message, "date_order")
        if len(self._orders) > 1 and (rival := readings.get(self._orders[1], stamp)) != stamp:
            raise CellError(
                term,
                f"{shown(cell)} may be {stamp.moment:%d %B %Y} or {rival.moment:%d %B %Y}; set"
                f" `date_order` to {' or '.join(self._orders)}",
                "date_order",
            )
        if stamp.precision in ("week", "month"):
            raise CellError(term, f"{shown(cell)} is not a single day; write it like 2027-03-04")
        return _spelt(stamp, self._only_days)

    @cached_property
    def _orders(self) -> list[DateOrder]:
        """Those that the sheet leaves open."""
        if self._told:
            return [self._told]
        possible = list(possible_orders(self._readings.values()))
        possible = [order for order in possible if order != "ymd"] or possible
        if len(possible) < 2:
            return possible
        forward = [order for order in possible if self._all_run_forward(order)]
        doubtful = [text for text, found in self._readings.items() if _order_matters(found)]
        if len(forward) != 1 and doubtful and all(text.count(".") >= 2 for text in doubtful):
            forward = ["dmy"]
        if len(forward) != 1 or not doubtful:
            return possible
        moment = self._readings[doubtful[0]][forward[0]].moment
        self._warnings.append(
            f"In the bid sheet, {shown(doubtful[0])} was read as {moment:%d %B %Y}. To change that,"
            " set `date_order`."
        )
        return forward

    def _all_run_forward(self, order: DateOrder) -> bool:
        for flight in self._flights:
            days = [
                s.moment.date() for text in flight if (s := in_order(self._readings[text], order))
            ]
            if days != sorted(days):
                return False
        return True


def _order_matters(readings: Readings) -> bool:
    return "dmy" in readings and readings.get("mdy", readings["dmy"]) != readings["dmy"]


def _spelt(stamp: Stamp, as_day: bool) -> str:
    moment: datetime = stamp.moment
    if as_day or stamp.precision == "day":
        return moment.date().isoformat()
    return moment.isoformat(timespec="seconds" if moment.second else "minutes")
