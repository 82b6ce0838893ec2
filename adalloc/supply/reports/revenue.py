"""The column of revenue or eCPM, as each row's price."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from adalloc.arrays import Floats, Mask, quotient, summed
from adalloc.limits import MAX_NUMBER
from adalloc.schema.notice import WarningList
from adalloc.supply.reports import names
from adalloc.tables.coded import Coded
from adalloc.tables.grid import BLANKS
from adalloc.tables.notes import show, show_all
from adalloc.tables.numbers import (
    Decimal,
    currency_of,
    infer_decimal,
    is_ambiguous,
    number_readings,
)

_TOTALS = {"revenue", "revenues", "rev", "earnings", "income", "umsatz", "einnahmen"}
_PER_THOUSAND = {"cpm", "ecpm", "rpm", "mille"}
_THOUSAND = {"1", "1000", "thousand", "mille"}
_NO_PRICE = {"%", "percent", "percentage", "pct", "share", "per", "floor", "change", "previous"}
_PER_OTHER = {"request", "requests", "page", "session", "viewable", "v", "bid"}
_NO_MARKET = {"direct", "guaranteed", "sponsorship", "purchase", "product", "ecommerce", "goal"}
MICROS = 1e6
"""Ad Manager's API reports write money in millionths."""
USUAL_CPM = (0.001, 1_000)
"""A mean outside this range is seldom a price in a major currency."""
HIGHEST_CPM = 100_000
"""It is above any mean price even in rupiah or dong, and a CPM of only 0.10 in millionths."""


@dataclass(frozen=True)
class Revenue:
    header: str
    cpm: Floats
    """It holds by row; NaN where the cell is blank or unreadable."""
    notes: WarningList
    """It holds what a plan that takes its prices from here should say."""


def revenue_columns(headers: dict[int, str]) -> list[int]:
    """Returns those that are named like a revenue, the likeliest first."""

    def rank(column: int) -> tuple[bool, bool]:
        return _is_per_thousand(headers[column]), "total" not in names.words(headers[column])

    def fits(header: str) -> bool:
        words = set(names.words(header))
        unfit = _NO_PRICE | _PER_OTHER | _NO_MARKET
        return bool(words & (_TOTALS | _PER_THOUSAND)) and not words & unfit

    return sorted((column for column, header in headers.items() if fits(header)), key=rank)


@dataclass(frozen=True)
class AmountColumn:
    """This is a column of amounts, at the rows that were kept."""

    header: str
    coded: Coded
    counts: Floats
    """It holds the impressions that earned each amount."""
    repeated: Mask
    """It holds rows whose cell only continues a merged cell."""

    def revenue(
        self, told: Decimal | None, others: Iterable[str], warnings: WarningList
    ) -> Revenue | None:
        """`others` are numbers from other columns. Doubts about the file go to `warnings`."""
        used = np.bincount(self.coded.codes, minlength=len(self.coded.texts)) > 0
        texts = [t if is_used else "" for t, is_used in zip(self.coded.texts, used, strict=True)]
        if len(currencies := {sign for text in texts if (sign := currency_of(text))}) > 1:
            warnings.add(
                "mixed_currencies",
                f"Column {show(self.header)} has amounts in {show_all(sorted(currencies))}, so it"
                " gives no market prices. Convert them to one currency.",
                columns=[self.header],
            )
            return None
        notes = WarningList()
        amounts = self._amounts(texts, told, others, notes, warnings)
        is_whole = not (np.nan_to_num(amounts) % 1).any()
        cpm = amounts if _is_per_thousand(self.header) else self._per_thousand(amounts)
        cpm[self.counts == 0] = np.nan
        if not (priced := np.isfinite(cpm)).any():
            return None
        mean = float(np.average(cpm[priced], weights=self.counts[priced]))
        unit = self._unit(mean, is_whole, notes, warnings)
        if (lost := ~priced & self._is_written(texts) & (self.counts > 0)).any():
            warnings.add(
                "prices_missing",
                f"In column {show(self.header)}, cells such as"
                f" {show(texts[self.coded.codes[lost.argmax()]])} are no amount of money, which"
                f" leaves {self.counts[lost].sum():,.0f} impressions without a price of their own.",
                columns=[self.header],
            )
        return Revenue(self.header, cpm * unit, notes)

    def _is_written(self, texts: list[str]) -> Mask:
        return self.coded.each([text.casefold() not in BLANKS for text in texts], bool)

    def _amounts(
        self,
        texts: list[str],
        told: Decimal | None,
        others: Iterable[str],
        notes: WarningList,
        warnings: WarningList,
    ) -> Floats:
        readings = [number_readings(text) for text in texts]
        doubtful = [t for t, found in zip(texts, readings, strict=True) if is_ambiguous(found)]
        decimal = told or (doubtful and (infer_decimal(texts) or infer_decimal(others))) or None
        if doubtful and not decimal:
            found = number_readings(doubtful[0])
            # 1.234 is how most programs write money, while 1,234 could as well be either.
            (warnings if "," in doubtful[0] else notes).add(
                "decimal_assumed",
                f"In column {show(self.header)}, {show(doubtful[0])} was read as"
                f" {found['point']:g}, not {found['comma']:g}. To change that, set `decimal`.",
                columns=[self.header],
                parameters=["decimal"],
            )
        values = [f.get(decimal or "point", next(iter(f.values()), np.nan)) for f in readings]
        amounts = self.coded.each(values, float)
        amounts[(amounts < 0) | (amounts > MAX_NUMBER)] = np.nan
        return amounts

    def _per_thousand(self, amounts: Floats) -> Floats:
        counts = self.counts
        if self.repeated.any():  # a merged amount was earned by all its rows together
            cell = (~self.repeated).astype(np.int64).cumsum()
            counts = summed(cell, counts)[cell]
        return 1000 * quotient(amounts, counts, np.nan)

    def _unit(
        self, mean: float, is_whole: bool, notes: WarningList, warnings: WarningList
    ) -> float:
        """Returns what an amount of 1 is worth, given the mean CPM at face value."""
        header, words = self.header, set(names.words(self.header))
        is_api = names.bare(header) != header.strip() or (header.isupper() and "_" in header)
        unit, read_as = 1.0, ""
        if words & {"micros", "micro"} or (is_whole and is_api and mean > USUAL_CPM[1]):
            unit = 1 / MICROS
            notes.add(
                "unit_assumed", f"Column {show(header)} was read in millionths.", columns=[header]
            )
        elif is_whole and mean > HIGHEST_CPM:
            unit, read_as = 1 / MICROS, " in millionths"
        elif "cents" in words:
            unit = 0.01
            notes.add("unit_assumed", f"Column {show(header)} was read in cents.", columns=[header])
        elif not _is_per_thousand(header) and (unit := names.count_unit(header)) > 1:
            notes.add(
                "unit_assumed",
                f"Column {show(header)} was read in units of {unit:,}.",
                columns=[header],
            )
        if not words & (_TOTALS | _PER_THOUSAND):
            read_as += " as what each row earned in all"
        if read_as or (mean > 0 and not USUAL_CPM[0] <= mean * unit <= USUAL_CPM[1]):
            warnings.add(
                "unusual_cpm",
                f"Column {show(header)}{read_as and ', read' + read_as + ','} gives a mean CPM of"
                f" {mean * unit:,.6g}. If that is wrong, check its unit and `decimal`, or set"
                " `revenue_column`.",
                columns=[header],
                parameters=["decimal", "revenue_column"],
            )
        return unit


def _is_per_thousand(header: str) -> bool:
    """`Total CPM and CPC revenue` is a sum; `Revenue per 1000` and `Revenue (eCPM)` are not."""
    words = names.words(header)
    if "per" in words and words[-1] != "per" and words[words.index("per") + 1] in _THOUSAND:
        return True
    named = [word for word in words if word in _TOTALS | _PER_THOUSAND]
    return bool(named) and named[-1] in _PER_THOUSAND and "cpc" not in words
