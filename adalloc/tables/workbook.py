"""The rows of an xlsx or xls sheet, as text."""

import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from adalloc.errors import TooLargeError
from adalloc.tables.encoding import CHUNK
from adalloc.tables.grid import HEAD_ROWS, Recogniser, Row, recognised
from adalloc.tables.limits import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS
from adalloc.tables.notes import listed, refusal, shown
from adalloc.tables.unpack import BROKEN_ARCHIVE, too_large
from adalloc.targeting import fold, spell

_CELL_PLACE = re.compile(rb"""\br=["']([A-Z]{1,3})([0-9]{1,10})["'][^<>]{0,200}(?<!/)>""")


class NumberCell(str):
    """The text of a cell that holds a true number: its point is surely a decimal point."""


def open_sheet(
    path: Path, name: str | None, recognise: Recogniser, warnings: list[str]
) -> CalamineSheet:
    """The sheet named, or else the first that has columns we know."""
    try:
        _check_size(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        if name is not None:
            for title in book.sheet_names:
                if fold(title) == fold(name):
                    return book.get_sheet_by_name(title)
            raise refusal(
                f"there is no `sheet` {shown(name)}; the workbook has {listed(book.sheet_names)}",
                "sheet",
            )
        visible = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        scores = {}
        for title in visible:
            sheet = book.get_sheet_by_name(title)
            if sheet.height:
                scores[title] = recognised(list(islice(rows_of(sheet), HEAD_ROWS)), recognise)
        if not scores:
            raise refusal("the workbook is empty")
        best = max(scores, key=lambda title: scores[title])
        if others := [title for title in scores if title != best]:
            warnings.append(
                f"Sheet {shown(best)} was read, and not {listed(others)}. To change that, set"
                " `sheet`."
            )
        return sheet if sheet.name == best else book.get_sheet_by_name(best)
    except (CalamineError, OSError, *BROKEN_ARCHIVE) as error:
        raise refusal(f"the workbook cannot be read: {str(error)[:200]}") from None


def rows_of(sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.height:
        for row in sheet.iter_rows():
            yield [_text(cell) for cell in row]


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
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
    return height * max(
        sum((letter - 64) * 26**power for power, letter in enumerate(reversed(column)))
        for column in letters
    )
