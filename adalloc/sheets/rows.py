"""A bid sheet's rows, and which of them are bids, not totals or notes."""

import io
import math
import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from adalloc.errors import TooLargeError
from adalloc.limits import MAX_BIDS
from adalloc.schema.notice import WarningList
from adalloc.sheets.cells import COUNTS, PRICES, SUMS, Line, amount_in, kind_of
from adalloc.sheets.columns import Columns, recogniser
from adalloc.sheets.options import BidSheetOptions
from adalloc.supply.reports.counts import TOTAL_LABEL
from adalloc.tables import grid
from adalloc.tables.encoding import open_text
from adalloc.tables.grid import Row
from adalloc.tables.notes import refusal, show, show_all
from adalloc.tables.numbers import Decimal, number_readings
from adalloc.tables.unpack import format_of
from adalloc.tables.workbook import ErrorCell, NumberCell, Sheet, open_sheet

Body = dict[int, Row]
"""Row number, counting from 1 -> cleaned cells, at least as many as the header has."""

_EMPTY = {"-", "\u2013", "\u2014", "n/a", "null", "unlimited", "no limit", "(not applicable)"}
_TOTAL = r"(?:sub[ -]?)?(?:totals?|summe|gesamt|ergebnis)"
_GROUP_TOTAL = re.compile(rf"(.+?)\W+{_TOTAL}\W*|{_TOTAL}\W+(?:for |of )?(.+)", re.IGNORECASE)
_PRICED = (*PRICES, "cost_per_day", "fee")
_FULL_ROW = 4
"""Above a row of this many cells, a lone cell is a heading, not a bid that lacks its price."""
_LONGEST_GROUP = 2_000
"""A subtotal is checked against this many rows, which keeps a sheet of "Total" names quick."""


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
    kept: Body = {}
    lines, passed_over, heading = [], [], ""
    for at, (number, row) in enumerate(body.items()):
        first = next(filter(None, row), "")
        is_note = grid.count_cells(row) == 1 and (
            (first.startswith("#") and not isinstance(first, ErrorCell))
            or (at > last_full and " " in first)
            or (at + 1 < len(rows) and _heads_a_group(row, rows[at + 1]))
        )
        if first and (is_note or _is_total(rows, at, kept, columns)):
            passed_over.append(first)
            heading = first if is_note else ""
        elif first:
            kept[number] = row
            lines.append(Line(number, row, heading))
    if passed_over:
        warnings.add(
            "rows_skipped",
            f"Rows of the bid sheet were skipped as totals or notes: {show_all(passed_over, 5)}.",
        )
    for number, row in kept.items():
        if extra := next(filter(None, row[len(columns.headers) :]), None):
            raise refusal(
                f"row {number} has more cells than the header, from {show(extra)} on; give each"
                " column a header, and quote cells that hold the `delimiter`",
                "delimiter",
            )
    return lines


def _heads_a_group(row: Row, below: Row) -> bool:
    is_text = not any(isinstance(cell, ErrorCell) for cell in row)
    return is_text and grid.count_cells(below) >= _FULL_ROW


def _is_total(rows: list[Row], at: int, bids: Body, columns: Columns) -> bool:
    """Tells whether a row sums others, and is not a bid of an advertiser such as Total Wine."""
    row = rows[at]
    held = {term: row[place] for term, place in columns.terms.items() if row[place]}
    label = held.get("id") or next((cell for cell in row if re.search(_TOTAL, cell, re.I)), "")
    label = label or next(filter(None, row))
    is_plain, of_group = TOTAL_LABEL.fullmatch(label), _GROUP_TOTAL.fullmatch(label[:300])
    if ("id" in held and not (is_plain or of_group)) or held.get("targeting", label) != label:
        return False
    if (is_plain or (of_group and "id" not in held)) and held.keys().isdisjoint(_PRICED):
        return True
    summed = [columns.terms[term] for term in held if kind_of(term) in SUMS + COUNTS]
    above = list(islice(reversed(bids.values()), None if is_plain else _LONGEST_GROUP))
    if is_plain:
        prices = [columns.terms[term] for term in held if term in PRICES]
        # A grand total may add up the prices, and the subtotals too.
        for others in (above, rows[:at], rows[at + 1 :]):
            for place in summed + prices * (len(others) > 1):
                if _runs_that_sum(row, others, place, least=len(others)):
                    return True
    described = [column.place for column in columns.features]
    described += [columns.terms[term] for term in ("line_type", "status") if term in held]
    if any(row[place] not in ("", label) for place in described):
        return False
    group = ((of_group[1] or of_group[2]) if of_group else "").casefold()
    if not summed:  # nothing to check but the names: it may hold only a mean price
        return bool(group) and "start" not in held and _names(group, above[:2], least=2)
    for others in (above, rows[at + 1 : at + 1 + _LONGEST_GROUP]):
        is_own = "sub" in label.casefold() or (bool(group) and _names(group, others[:1], least=1))
        runs = [_runs_that_sum(row, others, place, 1 if is_own else 2) for place in summed]
        if set.intersection(*runs):
            return True
    return False


def _names(group: str, rows: Iterable[Row], least: int) -> bool:
    return sum(any(cell.casefold().startswith(group) for cell in row) for row in rows) >= least


def _runs_that_sum(row: Row, others: list[Row], place: int, least: int) -> set[int]:
    """Returns how many of the rows next to it, `least` or more, add up to the row's cell."""
    lengths = set()
    for mark, total in _amounts(row[place]).items():
        running = 0.0
        for length, other in enumerate(others, 1):
            running += _amounts(other[place]).get(mark, 0)
            if length >= least and math.isclose(total, running, rel_tol=1e-4):
                lengths.add(length)
            elif running > total:
                break
    return lengths


def _amounts(cell: str) -> dict[Decimal, float]:
    amount = amount_in(cell)
    return {mark: x * 10**amount.power for mark, x in number_readings(amount.text).items()}


def _clean(cell: str) -> str:
    if isinstance(cell, NumberCell | ErrorCell):
        return cell
    text = grid.tidy(cell)
    return "" if text.casefold() in _EMPTY else text
