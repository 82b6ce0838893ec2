"""The rows of an xlsx or xls sheet, as text."""

import re
import struct
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import chain, islice, repeat
from pathlib import Path
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from adalloc.errors import TooLargeError
from adalloc.schema.notice import WarningList
from adalloc.tables.encoding import CHUNK
from adalloc.tables.grid import HEAD_ROWS, Recogniser, Row, count_known_columns
from adalloc.tables.limits import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS
from adalloc.tables.notes import refusal, show, show_all
from adalloc.tables.unpack import BROKEN_ARCHIVE, too_large
from adalloc.tables.workbook.error_cells import Errors, column_number, errors_in
from adalloc.targeting import fold, spell

_CELL_PLACE = re.compile(rb"""\br=["']([A-Z]{1,3})([0-9]{1,10})["'][^<>]{0,200}(?<!/)>""")


class NumberCell(str):
    """This is the text of a cell that holds a true number: its point is surely a decimal point."""


class ErrorCell(str):
    """`#REF!`, `#N/A` and the like; `#NOVALUE!` for a formula with no stored value."""


class Sheet:
    """Its rows start at row 1, and their cells at the first column that holds anything."""

    def __init__(self, cells: CalamineSheet, errors: Errors) -> None:
        self.name, self._cells = cells.name, cells
        self._errors: dict[int, dict[int, str]] = defaultdict(dict)
        for (row, column), text in errors.items():
            self._errors[row][column] = text
        columns = [corner[1] for corner in (cells.start, cells.end, *errors) if corner]
        self._left, self._right = min(columns, default=0), max(columns, default=0)
        self.repeats: dict[int, list[int]] = defaultdict(list)
        """It maps a column to the rows so far whose cell only continues a merged cell."""

    def address(self, row: int, column: int) -> str:
        """Returns an address such as `C7`, for a place in `rows`, counting from 0."""
        letters, number = "", self._left + column + 1
        while number:
            number, letter = divmod(number - 1, 26)
            letters = chr(65 + letter) + letters
        return f"{letters}{row + 1}"

    def rows(self) -> Iterator[Row]:
        """A merged cell holds for all its rows, in its first column."""
        merges = defaultdict(list)
        for (top, left), (bottom, _) in self._cells.merged_cell_ranges or ():
            if bottom > top and self._left <= left <= self._right:
                merges[top].append((left - self._left, bottom))
        held: dict[int, tuple[str, int]] = {}
        self.repeats.clear()
        for number, row in enumerate(self._unmerge()):
            held = {column: cell for column, cell in held.items() if cell[1] >= number}
            if held and any(row):  # a row that is merged whole into the one above adds nothing
                for column, (text, _) in held.items():
                    row[column] = text
                    self.repeats[column].append(number)
            held |= {column: (row[column], bottom) for column, bottom in merges.get(number, ())}
            yield row

    def _unmerge(self) -> Iterator[Row]:
        cells, width = self._cells, self._right - self._left + 1
        indent = [""] * (cells.start[1] - self._left if cells.start else 0)
        stored = cells.iter_rows() if cells.height else iter(())
        height = max([cells.end[0] if cells.end else -1, *self._errors]) + 1
        for number, values in zip(range(height), chain(stored, repeat([])), strict=False):
            row = [*indent, *map(_text, values)]
            row += [""] * (width - len(row))
            for column, text in self._errors.get(number, {}).items():
                row[column - self._left] = ErrorCell(text)
            yield row


def open_sheet(path: Path, name: str | None, recognise: Recogniser, warnings: WarningList) -> Sheet:
    """Returns the sheet named, or else the first that has columns we know."""
    try:
        _check_size(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        cells = _likeliest(book, recognise, warnings) if name is None else _find_sheet(book, name)
    except (CalamineError, OSError, *BROKEN_ARCHIVE) as error:
        raise refusal(f"the workbook cannot be read: {str(error)[:200]}") from None
    try:
        return Sheet(cells, errors_in(path, book.sheet_names.index(cells.name)))
    except (ParseError, LookupError, ValueError, OSError, struct.error, *BROKEN_ARCHIVE):
        raise refusal("the workbook is damaged; save it again, or as CSV") from None


def _find_sheet(book: CalamineWorkbook, name: str) -> CalamineSheet:
    for title in book.sheet_names:
        if fold(title) == fold(name):
            return book.get_sheet_by_name(title)
    raise refusal(
        f"there is no `sheet` {show(name)}; the workbook has {show_all(book.sheet_names)}", "sheet"
    )


def _likeliest(
    book: CalamineWorkbook, recognise: Recogniser, warnings: WarningList
) -> CalamineSheet:
    visible = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    scores = {}
    for title in visible:
        cells = book.get_sheet_by_name(title)
        if cells.height:
            scores[title] = count_known_columns(
                list(islice(Sheet(cells, {}).rows(), HEAD_ROWS)), recognise
            )
    if not scores:
        raise refusal("the workbook is empty")
    best = max(scores, key=lambda title: scores[title])
    if others := [title for title in scores if title != best]:
        warnings.add(
            "sheet_assumed",
            f"Sheet {show(best)} was read, and not {show_all(others)}. To change that, set"
            " `sheet`.",
            parameters=["sheet"],
        )
    return cells if cells.name == best else book.get_sheet_by_name(best)


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return NumberCell(spell(cell))
    if isinstance(cell, datetime):  # stored as a fraction of a day, which may fall just short
        return (cell + timedelta(milliseconds=500)).isoformat(timespec="seconds")
    return str(cell)


def _check_size(path: Path) -> None:
    """Calamine allocates every cell between a sheet's corners, filled or not."""
    if path.stat().st_size > MAX_WORKBOOK_BYTES:
        raise too_large("the workbook", MAX_WORKBOOK_BYTES)
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise too_large("the workbook, once decompressed,", MAX_WORKBOOK_BYTES)
        if "xl/workbook.xml" not in archive.namelist():
            raise refusal("the file is not an xlsx workbook; save it as xlsx or CSV")
        for member in archive.namelist():
            if "sheets/" in member and _cells_spanned(archive, member) > MAX_WORKBOOK_CELLS:
                raise TooLargeError(
                    f"a sheet spans more than the limit of {MAX_WORKBOOK_CELLS:,} cells;"
                    " delete stray cells far from the table, or save it as CSV"
                )


def _cells_spanned(archive: zipfile.ZipFile, member: str) -> int:
    height, letters, tail = 0, {b"A"}, b""
    with archive.open(member) as xml:
        while chunk := xml.read(CHUNK):
            places = _CELL_PLACE.findall(tail + chunk)
            letters.update(column for column, _ in places)
            height = max([height, *(int(row) for _, row in places)])
            tail = chunk[-200:]
    return height * max(column_number(column.decode()) for column in letters)
