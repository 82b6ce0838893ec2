"""The column of revenue or eCPM, as each row's price."""

from dataclasses import dataclass

import numpy as np

from adalloc.arrays import Floats, quotient
from adalloc.limits import MAX_NUMBER
from adalloc.supply.reports import names
from adalloc.supply.reports.cells import BLANKS
from adalloc.tables.coded import Coded
from adalloc.tables.notes import listed, shown
from adalloc.tables.numbers import Decimal, decimal_shown, is_ambiguous, number_readings

_TOTALS = {"revenue", "revenues", "rev", "earnings", "income", "umsatz"}
_PER_THOUSAND = {"cpm", "ecpm", "rpm"}
_NO_PRICE = {"%", "percent", "percentage", "pct", "share", "per", "floor", "request", "page"}
_DIRECT = {"direct", "guaranteed", "sponsorship"}
MICROS = 1e6
"""Ad Manager's API reports write money in millionths."""


@dataclass(frozen=True)
class Revenue:
    header: str
    cpm: Floats
    """By row; NaN where the cell is blank or unreadable."""
    notes: list[str]
    """What a plan that takes its prices from here should say."""


def revenue_columns(headers: dict[int, str]) -> list[int]:
    """Those that are named like a revenue, the likeliest first."""

    def rank(column: int) -> tuple[bool, bool]:
        return _is_per_thousand(headers[column]), "total" not in names.words(headers[column])

    def fits(header: str) -> bool:
        words = set(names.words(header))
        return bool(words & (_TOTALS | _PER_THOUSAND)) and not words & (_NO_PRICE | _DIRECT)

    return sorted((column for column, header in headers.items() if fits(header)), key=rank)


def read_revenue(
    header: str, coded: Coded, counts: Floats, told: Decimal | None, rivals: list[str]
) -> Revenue:
    """`coded` and `counts` hold the rows that were kept."""
    readings = [{} if text.casefold() in BLANKS else number_readings(text) for text in coded.texts]
    decimal, notes = told or decimal_shown(coded.texts), []
    if decimal is None and any(map(is_ambiguous, readings)):
        notes.append(f"In column {shown(header)}, a point was read as the `decimal` mark.")
    values = [found.get(decimal or "point", np.nan) for found in readings]
    money = coded.each(values, float)
    money[(money < 0) | (money > MAX_NUMBER)] = np.nan
    is_whole = all(value.is_integer() for value in values if value >= 0)
    if "micros" in names.words(header) or (names.bare(header) != header.strip() and is_whole):
        money /= MICROS
        notes.append(f"Column {shown(header)} was read in millionths.")
    if rivals:
        notes.append(
            f"Market prices were taken from {shown(header)}, not from {listed(rivals)}. To change"
            " that, set `revenue_column`."
        )
    cpm = money if _is_per_thousand(header) else 1000 * quotient(money, counts, np.nan)
    return Revenue(header, cpm, notes)


def _is_per_thousand(header: str) -> bool:
    """`Total CPM and CPC revenue` is a sum, not a rate."""
    words = set(names.words(header))
    return not words & _TOTALS and bool(words & _PER_THOUSAND)
