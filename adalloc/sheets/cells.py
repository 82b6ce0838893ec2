"""What a row's cells hold. One number may need the others to show how it is written."""

import decimal
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from adalloc.limits import MAX_NUMBER
from adalloc.schema.notice import WarningList
from adalloc.sheets import words
from adalloc.sheets.columns import REPORT_GOALS, Columns
from adalloc.sheets.headers import cap_period, is_in_millionths, scale_of
from adalloc.sheets.words import CellError
from adalloc.tables.doubts import guess_decimal, warn_of_decimal
from adalloc.tables.grid import ERRORS, Row
from adalloc.tables.notes import refusal, show, show_all
from adalloc.tables.numbers import (
    Decimal,
    currency_code,
    currency_of,
    infer_decimal,
    is_ambiguous,
    number_readings,
    spell_id,
)
from adalloc.tables.workbook import NumberCell

PRICES = ("cpm", "vcpm", "cpc", "cpa", "rate", "ecpm", "penalty_cpm")
SUMS = (
    *("budget", "daily_budget", "campaign_budget", "bonus_payment"),
    *("cost_per_day", "fee", "total_cost", "spent"),
)
COUNTS = (
    *("guarantee", "click_goal", "max_impressions", "daily_impressions", "max_clicks"),
    *("delivered", "delivered_clicks", "bonus_impressions", "frequency_cap"),
    *("first_period", "last_period", "max_per_page"),
)
SHARES = (
    *("ctr", "conversion_rate", "viewability", "share"),
    *("headroom", "min_share", "max_share", "tolerance"),
)
_NUMBERS = {*PRICES, *SUMS, *COUNTS, *SHARES}
_RATES = ("rate", "cpm", "vcpm", "cpc", "cpa", "cost_per_day", "fee")
_CAPS = ("max_impressions", "max_clicks", "daily_impressions", "daily_budget")
_UNITS = {
    "max_impressions": ("impressions", "lifetime", "daily", "clicks"),
    "daily_impressions": ("impressions", "daily"),
    "budget": ("lifetime", "daily"),
    "daily_budget": ("daily",),
    **dict.fromkeys(("delivered", "bonus_impressions"), ("impressions",)),
    **dict.fromkeys(("click_goal", "max_clicks", "delivered_clicks"), ("clicks",)),
    **dict.fromkeys(SHARES, ("percent",)),
}
_MEANT = {
    ("max_impressions", "money"): "budget",
    ("max_impressions", "daily"): "daily_impressions",
    ("max_impressions", "clicks"): "max_clicks",
    ("daily_impressions", "money"): "daily_budget",
    ("budget", "daily"): "daily_budget",
}
"""A cell's own unit overrules its column: `$50` under Daily cap is a daily budget."""
_SCALES = {"k": 3, "thousand": 3, "bn": 9, "billion": 9}
_SCALES |= dict.fromkeys(("m", "mm", "mn", "mio", "mil", "million", "millions"), 6)
_AMOUNT = re.compile(
    r"(?P<digits>[^0-9]{0,5}[0-9](?:[0-9.,\s'\u2019]{0,40}[0-9])?)\s*"
    rf"(?:(?P<scale>{'|'.join(_SCALES)})\b\.?)?\s*(?P<sign>[$€£¥]|USD|EUR|GBP|CHF)?(?P<unit>\D*)",
    re.IGNORECASE,
)
_LEAST_IN_MILLIONTHS = 1000
"""It is a tenth of a cent. Less was surely typed over in whole units."""
_HIGHEST_CTR = 0.1
"""Next to no ad is clicked on so often."""


@dataclass
class Line:
    """This is a row on its way to a bid."""

    number: int
    row: Row
    heading: str = ""
    """It is the last row of text alone above this one."""
    cells: dict[str, Any] = field(default_factory=dict)
    """It maps each term whose cell is not empty to its value."""
    notes: WarningList = field(default_factory=WarningList)
    """Each of these warnings has `{}` where the bids that it is true of are named."""


class Amount(NamedTuple):
    text: str
    power: int
    unit: str


def kind_of(term: str) -> str:
    """Returns the term without the number of a bonus's tier."""
    return term.rstrip("0123456789").rstrip("_")


@lru_cache(maxsize=4096)
def amount_in(cell: str) -> Amount:
    """`$1.5k per day` has the text `$1.5`, the power 3 and the unit `per day`."""
    if number_readings(cell) or not (found := _AMOUNT.fullmatch(cell[:100])):
        return Amount(cell, 0, "")
    power = _SCALES.get((found["scale"] or "").casefold(), 0)
    return Amount(found["digits"] + (found["sign"] or ""), power, found["unit"].strip())


class CellReader:
    def __init__(
        self, rows: Sequence[Row], columns: Columns, told: Decimal | None, warnings: WarningList
    ) -> None:
        self._rows, self._columns, self._told, self._warnings = rows, columns, told, warnings
        self._texts = {
            term: {
                amount_in(cell).text
                for cell in {row[place] for row in rows if not isinstance(row[place], NumberCell)}
            }
            for term, place in columns.terms.items()
            if kind_of(term) in _NUMBERS
        }
        self._marks: dict[str, Decimal | None] = {}
        self._scales = {term: scale_of(columns.header(term)) for term in self._texts}
        self._in_millionths = {
            term
            for term in self._texts
            if kind_of(term) in PRICES + SUMS and is_in_millionths(columns.header(term))
        }
        everything = set[str]().union(*self._texts.values())
        self._sheet_mark = infer_decimal(everything)
        signs = {sign for text in everything if (sign := currency_of(text))}
        place = columns.terms.get("currency")
        codes = set() if place is None else {row[place].upper() for row in rows} - {""}
        if len(currencies := max(signs, codes, key=len)) > 1:
            raise refusal(
                f"the sheet has amounts in {show_all(sorted(currencies))}; convert them to one"
                " currency"
            )
        money = [t for t in columns.terms if kind_of(t) in (*PRICES, *SUMS, "currency")]
        texts = {
            text
            for t in money
            for text in (columns.header(t), *(r[columns.terms[t]] for r in rows))
        }
        stated = {code for text in texts if (code := currency_code(text))}
        stated |= {code for code in codes if re.fullmatch("[A-Z]{3}", code)}
        self.currency = stated.pop() if len(stated) == 1 else None

    def read(self, line: Line, term: str) -> None:
        """Puts the cell's value among the line's, unless it is blank. Raises `CellError`."""
        cell, cells = line.row[self._columns.terms[term]], line.cells
        # In a delivery report, Pacing may be how far along a line is.
        if term == "pacing" and "delivered" in self._columns.terms and words.shows_progress(cell):
            return
        if term == "advertiser" and cell.casefold() in ERRORS:  # It changes no deal.
            return
        words.check_for_error(term, cell)
        if not cell or (kind_of(term) in _NUMBERS and words.is_no_amount(cell)):
            return
        if term in words.CHOICES:
            cells[term] = words.chosen(term, cell)
            if term == "line_type" and words.squeeze(cell) == "roadblock":
                cells.setdefault("roadblock", "yes")
        elif term == "frequency_cap" and (
            (span := self._cap_period(line.row)) or not number_readings(cell)
        ):
            cells["frequency_caps"] = words.frequency_caps(cell, span, line.notes)
        elif kind_of(term) in _NUMBERS:
            self._read_amount(line, term, cell)
        else:
            cells[term] = str(spell_id(cell) if term == "external_id" else cell)

    def _cap_period(self, row: Row) -> str | None:
        place = self._columns.terms.get("frequency_period")
        written = "" if place is None else row[place].casefold().removeprefix("per ")
        if written and not words.SPANS.get(written):
            advice = "write hour, day, week or flight"
            raise CellError("frequency_period", f"{show(written)} is not understood; {advice}")
        return written or cap_period(self._columns.header("frequency_cap"))

    def _read_amount(self, line: Line, term: str, cell: str) -> None:
        amount, cells = amount_in(cell), line.cells
        number, unit = self._number(term, cell, amount), _unit(term, cell, amount)
        if term == "guarantee" and number == -1:  # how Ad Manager's API says "unlimited"
            return
        if not 0 <= number <= MAX_NUMBER:
            raise CellError(term, f"{show(cell)} must lie between 0 and {MAX_NUMBER:g}")
        if number == 0 and term in _CAPS:
            line.notes.add(
                "term_unused", f"A 0 under {self._columns.name(term)} was read as no cap, for {{}}."
            )
            return
        if term in SHARES:
            number = self._share(line, term, cell, number)
        elif term == "guarantee":
            # A workbook stores 50% as 0.5, and nobody books half an impression.
            is_whole = isinstance(cell, NumberCell) and self._columns.keys[term] not in REPORT_GOALS
            is_share = 0 < number < 1 or (
                number == 1 and is_whole and not self._is_one_percent(term, cell)
            )
            cells["goal_word"] = unit or ("fraction" if is_share else None)
        elif term in _RATES and unit:
            term = "cpm" if unit == "free" else unit
        elif term in self._in_millionths:
            if 0 < number < _LEAST_IN_MILLIONTHS:
                raise CellError(
                    term,
                    f"Ad Manager's API gives money in millionths, which {show(cell)} is not; write"
                    f" {number * 1e6:.0f}, or give the column a plain header such as Rate",
                )
            number /= 10**6
        term = _MEANT.get((term, unit or ""), term)
        number = int(number) if float(number).is_integer() else number
        if cells.setdefault(term, number) != number:
            raise CellError(term, f"the row gives two amounts for its {term}; clear one")

    def _number(self, term: str, cell: str, amount: Amount) -> float:
        if isinstance(cell, NumberCell):
            value = float(cell)
        elif not (readings := number_readings(amount.text)):
            raise CellError(term, f"{show(cell)} is not a number; write one, or clear the cell")
        elif is_ambiguous(readings):
            value = readings[self._mark(term, amount)]
        else:
            value = next(iter(readings.values()))
        return float(decimal.Decimal(repr(value)) * (10**amount.power * self._scales[term]))

    def _share(self, line: Line, term: str, cell: str, number: float) -> float:
        in_percent = "%" in cell or bool(re.search("%|percent", self._columns.header(term), re.I))
        if isinstance(cell, NumberCell):  # a cell shown as 0.3% holds 0.003
            in_percent &= number >= _HIGHEST_CTR if term == "ctr" else number > 1
        if (
            in_percent
            or (term in ("share", "viewability") and number > 1)
            or self._is_one_percent(term, cell)
        ):
            number = float(decimal.Decimal(repr(number)) / 100)
        elif term == "ctr" and _HIGHEST_CTR <= number <= 1:
            line.notes.add(
                "ctr_assumed",
                "A CTR with no % sign is a share of 1, so that of {} is 10% or more. If a"
                " percentage is meant, add the sign.",
            )
        return number

    def _is_one_percent(self, term: str, cell: str) -> bool:
        """A bare 1 is 100% among fractions, but 1% among whole numbers and in Ad Manager."""
        if cell != "1" or term not in ("share", "viewability", "guarantee"):
            return False
        column = {row[self._columns.terms[term]] for row in self._rows}
        others = [n for text in column if (n := min(number_readings(text).values(), default=0))]
        others = [n for n in others if n <= 100]  # More is a count, in a column of goals.
        is_reported = self._columns.keys[term].startswith(("primarygoal", "sponsorshipgoal"))
        return min(others) >= 1 and (max(others) > 1 or is_reported)

    def _mark(self, term: str, amount: Amount) -> Decimal:
        if term not in self._marks:
            shown_by_sheet = infer_decimal(self._texts[term]) or self._sheet_mark
            if shown_by_sheet and not self._told:
                shown_by_sheet = self._plausible(term, amount, shown_by_sheet)
            self._marks[term] = self._told or shown_by_sheet or self._likeliest(term, amount)
        mark = self._marks[term]
        if mark is None:
            raise CellError(
                term,
                f"{show(amount.text)} can be read two ways; set `decimal` to point or comma",
                "decimal",
            )
        return mark

    def _plausible(self, term: str, amount: Amount, mark: Decimal) -> Decimal | None:
        """Other cells may be written another way: 4.000 impressions are not 4, even beside 4.5."""
        readings = number_readings(amount.text)
        is_scaled = amount.power or self._scales[term] > 1
        is_percent = amount.unit.startswith("%")
        if is_scaled or is_percent or readings[mark] == max(readings.values()):
            return mark
        if kind_of(term) in COUNTS:
            return None
        if kind_of(term) in SUMS:
            warn_of_decimal(self._columns.header(term), amount.text, mark, self._warnings)
        return mark

    def _likeliest(self, term: str, amount: Amount) -> Decimal | None:
        """Prices are small and have fractions; budgets and counts are large and whole."""
        text, has_fraction = amount.text, kind_of(term) in PRICES + SHARES
        if amount.power or not (mark := guess_decimal(self._texts[term], has_fraction)):
            return None
        if has_fraction and "," in text and currency_of(text) in ("$", "£"):
            mark = "point"  # a day rate of $1,500
        if mark == "comma" and kind_of(term) not in COUNTS and currency_of(text) != "€":
            return None
        warn_of_decimal(self._columns.header(term), text, mark, self._warnings)
        return mark


def _unit(term: str, cell: str, amount: Amount) -> str | None:
    if kind_of(term) in COUNTS and currency_of(amount.text):
        if amount.unit or (term, "money") not in _MEANT:
            raise CellError(term, f"{show(cell)} is money, not a count; move it to Budget")
        return "money"
    if not amount.unit:
        return None
    unit = (words.RATE_TYPES if term in (*_RATES, "penalty_cpm") else words.GOAL_WORDS).get(
        amount.unit
    )
    allowed = ("cpm",) if term == "penalty_cpm" else _UNITS.get(kind_of(term), ())
    if not unit and term in _RATES:
        raise CellError(
            term, f"{show(cell)} is not a known price; write it like 5 CPM, 300/day or 2000 flat"
        )
    if not unit or not (term in (*_RATES, "guarantee") or unit in allowed):
        raise CellError(term, f"{show(cell)} is not a number; remove {show(amount.unit)}")
    return unit
