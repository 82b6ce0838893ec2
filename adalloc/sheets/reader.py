"""A spreadsheet of line items, one bid a row."""

import io
import math
import os
import tempfile
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic import Field

from adalloc.errors import Fault, InvalidInputError, TooLargeError
from adalloc.limits import MAX_BIDS, MAX_FAULTS
from adalloc.schema.base import Output
from adalloc.sheets.cells import PRICES, CellError
from adalloc.sheets.columns import BidSheetOptions, Columns, find_columns, recogniser
from adalloc.sheets.terms import TermReader
from adalloc.supply.reports.counts import TOTAL_LABEL
from adalloc.tables import grid
from adalloc.tables.encoding import open_text
from adalloc.tables.limits import MAX_BID_SHEET_BYTES
from adalloc.tables.notes import listed, refusal, shown
from adalloc.tables.numbers import number_readings
from adalloc.tables.unpack import format_of, unpacked
from adalloc.tables.workbook import NumberCell, open_sheet, rows_of

_EMPTY = {"-", "\u2013", "\u2014", "n/a", "null", "unlimited", "no limit"}


class BidSheet(Output):
    bids: list[dict[str, Any]]
    campaigns: list[dict[str, Any]] = Field(default_factory=list)
    """Listed if the sheet gives any of them a budget."""
    rows: list[int] = Field(default_factory=list)
    """Each bid's row in the sheet, counting from 1."""
    columns: dict[str, str]
    """Header -> the term that it was read as."""
    warnings: list[str] = Field(default_factory=list)


def read_bids(path: str | os.PathLike[str], options: BidSheetOptions | None = None) -> BidSheet:
    """Reads a CSV, xlsx or xls file. Each fault of an `InvalidInputError` names row and column."""
    options = options or BidSheetOptions()
    warnings: list[str] = []
    with tempfile.TemporaryDirectory(prefix="adalloc-") as folder:
        rows = _rows(unpacked(Path(path), Path(folder), MAX_BID_SHEET_BYTES), options, warnings)
    top = grid.header_index(rows, options, recogniser(options))
    headers = grid.header_cells(rows[top])
    columns = find_columns(headers, options, warnings)
    body = _body(rows, top, columns, warnings)
    reader = TermReader(list(body.values()), columns, options, warnings)
    bids = []
    faults: list[Fault] = []
    row_of: dict[str, int] = {}
    for number, row in body.items():
        name = row[columns.terms["id"]]
        try:
            if row_of.setdefault(name, number) != number and name:
                raise CellError("id", f"row {row_of[name]} has the same id")
            bids.append(reader.bid(row))
        except CellError as error:
            place = f", column {columns.name(error.term)}" if error.term in columns.terms else ""
            fault = Fault(f"row {number}{place}: {error}", "", name[:200] or None, error.parameter)
            # One parameter settles every cell that needs it, so saying so once is enough.
            if not (fault.parameter and any(f.parameter == fault.parameter for f in faults)):
                faults.append(fault)
            if len(faults) == MAX_FAULTS:
                break
    if faults:
        raise InvalidInputError(faults)
    if not bids:
        warnings.append("The bid sheet has no bids.")
    read_as = {index: term for term, index in columns.terms.items()}
    read_as |= dict.fromkeys(columns.features, "feature")
    return BidSheet(
        bids=bids,
        campaigns=reader.campaigns(),
        rows=list(body),
        columns={headers[index]: term for index, term in sorted(read_as.items())},
        warnings=warnings,
    )


def _rows(path: Path, options: BidSheetOptions, warnings: list[str]) -> list[grid.Row]:
    recognise = recogniser(options)
    kind = format_of(path)
    if kind in ("xlsx", "xls"):
        rows = rows_of(open_sheet(path, options.sheet, recognise, warnings))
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
    kept = [grid.trimmed(row) for row in islice(rows, 11 * MAX_BIDS)]
    if sum(map(bool, kept)) > MAX_BIDS + grid.HEAD_ROWS or len(kept) == 11 * MAX_BIDS:
        raise TooLargeError(f"the sheet has more than the limit of {MAX_BIDS:,} bids")
    return kept


def _body(
    rows: list[grid.Row], top: int, columns: Columns, warnings: list[str]
) -> dict[int, grid.Row]:
    """Row number -> cleaned cells, for the rows that hold bids."""
    width = len(columns.headers)
    body = {}
    for number, row in enumerate(rows[top + 1 :], top + 2):
        if row and row != rows[top]:
            body[number] = [_cleaned(cell) for cell in row] + [""] * (width - len(row))
    last_full = max(
        (number for number, row in body.items() if grid.filled(row) > 1), default=len(rows)
    )
    passed_over = []
    for number, row in list(body.items()):
        first = next(filter(None, row), "")
        is_total = TOTAL_LABEL.fullmatch(first) and _adds_up(row, body.values(), columns)
        is_note = grid.filled(row) == 1 and (
            first.startswith("#") or (number > last_full and " " in first)
        )
        if is_total or is_note or not first:
            del body[number]
            passed_over += [first] * bool(first)
    if passed_over:
        warnings.append(
            f"Rows of the bid sheet were skipped as totals or notes: {listed(passed_over, 5)}."
        )
    for number, row in body.items():
        if any(row[width:]):
            raise refusal(
                f"row {number} has more cells than the header, from"
                f" {shown(next(filter(None, row[width:])))}"
                " on; quote cells that hold the `delimiter`",
                "delimiter",
            )
    return body


def _adds_up(row: grid.Row, rows: Iterable[grid.Row], columns: Columns) -> bool:
    """Whether a row labelled Total is a total, and not a bid of the advertiser of that name."""
    held = {term: index for term, index in columns.terms.items() if row[index]}
    if any(not TOTAL_LABEL.fullmatch(row[i]) for t, i in held.items() if t in ("id", "targeting")):
        return False
    if held.keys().isdisjoint(PRICES):
        return True
    others = [other for other in rows if other is not row]
    for index in held.values():
        for mark, total in number_readings(row[index]).items():
            parts = [number_readings(other[index]).get(mark, 0) for other in others]
            if sum(map(bool, parts)) > 1 and math.isclose(total, sum(parts), rel_tol=1e-4):
                return True
    return False


def _cleaned(cell: str) -> str:
    if isinstance(cell, NumberCell):
        return cell
    text = grid.tidy(cell)
    return "" if text.casefold() in _EMPTY else text
