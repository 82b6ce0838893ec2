"""A bid sheet's rows, and which of them are bids, not totals or notes."""

import io
import re
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np

from adalloc.arrays import Floats
from adalloc.errors import TooLargeError
from adalloc.limits import MAX_BIDS
from adalloc.schema.notice import WarningList
from adalloc.sheets.cells import COUNTS, PRICES, SUMS, Line, amount_in, kind_of
from adalloc.sheets.columns import Columns, recogniser
from adalloc.sheets.options import BidSheetOptions
from adalloc.tables import grid
from adalloc.tables.encoding import open_text
from adalloc.tables.grid import Row
from adalloc.tables.notes import refusal, show, show_all
from adalloc.tables.numbers import Decimal, number_readings
from adalloc.tables.totals import HINT, TOTAL_LABEL, count_parts, is_sum, read_group, read_label
from adalloc.tables.unpack import format_of
from adalloc.tables.workbook import ErrorCell, NumberCell, Sheet, open_sheet

Body = dict[int, Row]
"""Row number, counting from 1 -> cleaned cells, at least as many as the header has."""

_EMPTY = {"-", "\u2013", "\u2014", "n/a", "null", "unlimited", "no limit", "(not applicable)"}
_PRICED = (*PRICES, "cost_per_day", "fee")
_OF_ONE_LINE = ("line_type", "status", "external_id")
_MARKS: tuple[Decimal, ...] = ("point", "comma")
_FULL_ROW = 4
"""Above a row of this many cells, a lone cell is a heading, not a bid that lacks its price."""


def read_rows(
    path: Path, options: BidSheetOptions, warnings: WarningList
) -> tuple[list[Row], Sheet | None]:
    recognise, kind, sheet = recogniser(options), format_of(path), None
    if kind in ("xlsx", "xls"):
        sheet = open_sheet(path, options.sheet, recognise, warnings)
        rows = sheet.rows()
    elif kind == "csv":
        with open_text(path, options.encoding, warnings) as file:
            text = grid.without_marks(file.read())
        if text.lstrip().startswith(("{", "[{")):
            raise refusal("a bid sheet is CSV, xlsx or xls; bids in JSON go in the problem itself")
        head = list(islice(io.StringIO(text), 2 * grid.HEAD_ROWS))
        delimiter = grid.delimiter_of(head, options, recognise)
        rows = grid.records(io.StringIO(text), delimiter)
    else:
        raise refusal("a bid sheet is CSV, xlsx or xls")
    kept = [row if grid.count_cells(row) else [] for row in islice(rows, 11 * MAX_BIDS)]
    if sum(map(bool, kept)) > MAX_BIDS + grid.HEAD_ROWS or len(kept) == 11 * MAX_BIDS:
        raise TooLargeError(f"the sheet has more than the limit of {MAX_BIDS:,} bids")
    return kept, sheet


def body_of(rows: list[Row], top: int, width: int, warnings: WarningList) -> Body:
    """Cuts off what stands beside the table, unless it has spilt from a cell with a comma."""
    body: Body = {}
    notes: list[str] = []
    for number, row in enumerate(rows[top + 1 :], top + 2):
        beside = row[width:]
        if len(row) == len(rows[top]) and any(beside) and not re.match(r"[0-9]| ", beside[0]):
            notes += filter(None, beside)
            row = row[:width]
        if (row := grid.trim(row)) and row != grid.trim(rows[top]):
            body[number] = [_clean(cell) for cell in row] + [""] * (width - len(row))
    if notes:
        warnings.add(
            "column_unnamed",
            f"Cells beside the bid sheet's table were not used: {show_all(notes, 5)}. If they set a"
            " term, give their column a header.",
        )
    return body


def samples(body: Body) -> list[Row]:
    """Returns the cells that show what each column holds: no notes, and no labels of totals."""
    return [
        ["" if cell is first and TOTAL_LABEL.fullmatch(cell) else cell for cell in row]
        for row in body.values()
        if grid.count_cells(row) > 1
        for first in [next(filter(None, row))]
    ]


def bid_rows(body: Body, columns: Columns, warnings: WarningList) -> list[Line]:
    rows = list(body.values())
    last_full = max(
        (at for at, row in enumerate(rows) if grid.count_cells(row) > 1), default=len(rows)
    )
    totals = _Totals(rows, columns)
    lines, passed_over, heading = [], [], ""
    for at, (number, row) in enumerate(body.items()):
        first = next(filter(None, row), "")
        is_note = grid.count_cells(row) == 1 and (
            (first.startswith("#") and not isinstance(first, ErrorCell))
            or (at > last_full and " " in first)
            or (at + 1 < len(rows) and _heads_a_group(row, rows[at + 1]))
        )
        if first and (is_note or totals.has(at)):
            passed_over.append(first)
            heading = first if is_note else ""
        elif first:
            totals.is_bid[at] = True
            lines.append(Line(number, row, heading))
    if passed_over:
        warnings.add(
            "rows_skipped",
            f"Rows of the bid sheet were skipped as totals or notes: {show_all(passed_over, 5)}.",
        )
    for line in lines:
        if extra := next(filter(None, line.row[len(columns.headers) :]), None):
            raise refusal(
                f"row {line.number} has more cells than the header, from {show(extra)} on; give"
                " each column a header, and quote cells that hold the `delimiter`",
                "delimiter",
            )
    return lines


def _heads_a_group(row: Row, below: Row) -> bool:
    is_text = not any(isinstance(cell, ErrorCell) for cell in row)
    return is_text and grid.count_cells(below) >= _FULL_ROW


class _Totals:
    """Going down the rows, it tells sums from an advertiser such as Total Wine."""

    def __init__(self, rows: list[Row], columns: Columns) -> None:
        self._rows, self._columns = rows, columns
        self._amounts = cache(self._read_amounts)
        self.is_bid = np.zeros(len(rows), bool)

    def has(self, at: int) -> bool:
        row, terms = self._rows[at], self._columns.terms
        held = {term: row[place] for term, place in terms.items() if row[place]}
        label = held.get("id") or next((cell for cell in row if read_label(cell) >= HINT), "")
        label = label or next(filter(None, row))
        is_plain, group = TOTAL_LABEL.fullmatch(label), (read_group(label) or "").casefold()
        if ("id" in held and not (is_plain or group)) or held.get("targeting", label) != label:
            return False
        if (is_plain or (group and "id" not in held)) and held.keys().isdisjoint(_PRICED):
            return True
        sums = [terms[term] for term in held if kind_of(term) in SUMS + COUNTS]
        if is_plain and self._is_grand(at, sums, [terms[term] for term in held if term in PRICES]):
            return True
        described = [column.place for column in self._columns.features]
        described += [terms[term] for term in _OF_ONE_LINE if term in held]
        if any(row[place] not in ("", label) for place in described):
            return False
        above = [self._rows[other] for other in np.flatnonzero(self.is_bid)[-2:][::-1]]
        is_booked = "start" in held and not held.keys().isdisjoint(_PRICED)
        if is_booked and group and "sub" not in label.casefold() and not _count_named(group, above):
            return False
        if not sums:  # There is nothing to check but the names: it may hold only a mean price.
            return bool(group) and "start" not in held and _count_named(group, above) == 2
        sizes = [self._count_parts(at, place) for place in sums]
        for side, near in enumerate((above[:1], self._rows[at + 1 : at + 2])):
            # The total of one line repeats its price, and has no flight of its own.
            is_own = "sub" in label.casefold() or bool(group and _count_named(group, near))
            prices = [(row[terms[t]], r[terms[t]]) for r in near for t in _PRICED if t in held]
            is_own &= all(_amount(own, "point") == _amount(its, "point") for own, its in prices)
            if all(
                max(each[side]) >= (1 if is_own and "start" not in held else 2) for each in sizes
            ):
                return True
        return False

    def _read_amounts(self, column: int, mark: Decimal) -> Floats:
        return np.array([_amount(row[column], mark) for row in self._rows])

    def _is_grand(self, at: int, sums: list[int], prices: list[int]) -> bool:
        """A grand total may add up the prices, and the subtotals too."""
        place = np.arange(len(self._rows))
        return any(
            is_sum((amounts := self._amounts(column, mark))[at], amounts[others].sum())
            for others in (self.is_bid, place < at, place > at)
            for column in sums + prices * int(others.sum() > 1)
            for mark in _MARKS
        )

    def _count_parts(self, at: int, column: int) -> list[list[int]]:
        """Returns how many rows above, and below, add up to the cell, under each decimal mark."""
        is_part = self.is_bid | (np.arange(len(self._rows)) > at)
        found = [
            count_parts(amounts[[at]], np.array([self.is_bid.sum()]), amounts[is_part])
            for amounts in (self._amounts(column, mark) for mark in _MARKS)
        ]
        return [[int(sizes[side][0]) for sizes in found] for side in (0, 1)]


def _count_named(group: str, rows: list[Row]) -> int:
    return sum(any(cell.casefold().startswith(group) for cell in row) for row in rows)


def _amount(cell: str, mark: Decimal) -> float:
    amount = amount_in(cell)
    return number_readings(amount.text).get(mark, 0) * 10.0**amount.power


def _clean(cell: str) -> str:
    if isinstance(cell, NumberCell | ErrorCell):
        return cell
    text = grid.tidy(cell)
    return "" if text.casefold() in _EMPTY else text
