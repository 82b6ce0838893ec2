"""Where a sheet holds an error, or a formula with no stored value. Calamine shows both as blank."""

import re
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import olefile

from adalloc.tables.unpack import CHUNK

NO_VALUE = "#NOVALUE!"
"""It stands for a formula that no spreadsheet program has yet worked out."""

Errors = dict[tuple[int, int], str]
"""It maps a row and a column, counting from 0, to the error's text."""

_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|[<:]f[ >/]""")
_ADDRESS = re.compile(r"([A-Z]{1,3})([0-9]{1,10})")
_XLS_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
_FORMULA, _END, _SHEET, _BOOL_OR_ERROR = 0x6, 0xA, 0x85, 0x205
_IS_ERROR, _IS_EMPTY_TEXT = 2, 3
_EMPTY_TEXT_TOKEN = b"\x17\x00"


def column_number(letters: str) -> int:
    """Returns 1 for A, 27 for AA."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def errors_in(path: Path, sheet: int) -> Errors:
    """`sheet` is the sheet's place in the workbook."""
    with path.open("rb") as file:
        is_xlsx = file.read(2) == b"PK"
    return _in_xlsx(path, sheet) if is_xlsx else _in_xls(path, sheet)


def _in_xlsx(path: Path, sheet: int) -> Errors:
    found: Errors = {}
    with zipfile.ZipFile(path) as archive:
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        member = _member_of(archive, book, sheet)
        # Libraries that cannot work formulas out store 0, and ask the next program to do it.
        asks = [each.get("fullCalcOnLoad") for each in book.iterfind("{*}calcPr")]
        unworked = (None, "0") if {"1", "true"} & set(asks) else (None,)
        if not _may_have_errors(archive, member):
            return found
        row = -1
        with archive.open(member) as xml:
            for _, element in ElementTree.iterparse(xml):
                if element.tag.rpartition("}")[2] != "row":
                    continue
                row, column = int(element.get("r", row + 2)) - 1, -1
                for cell in element:
                    place = _ADDRESS.fullmatch(cell.get("r", ""))
                    column = column_number(place[1]) - 1 if place else column + 1
                    if text := _error_of(cell, unworked):
                        found[row, column] = text
                element.clear()
    return found


def _error_of(cell: ElementTree.Element, unworked: tuple[str | None, ...]) -> str | None:
    parts = {part.tag.rpartition("}")[2]: part.text for part in cell}
    if cell.get("t") == "e":
        return parts.get("v") or NO_VALUE
    is_text = "is" in parts or (cell.get("t") == "str" and "v" in parts)
    return NO_VALUE if "f" in parts and parts.get("v") in unworked and not is_text else None


def _member_of(archive: zipfile.ZipFile, book: ElementTree.Element, sheet: int) -> str:
    entry = book.findall("{*}sheets/{*}sheet")[sheet]
    wanted = [value for key, value in entry.items() if key.endswith("}id")]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {link.get("Id"): link.get("Target", "") for link in links}[wanted[0]]
    members = {name.lower(): name for name in archive.namelist()}
    return members["xl/" + target.lower().lstrip("/").removeprefix("xl/")]


def _may_have_errors(archive: zipfile.ZipFile, member: str) -> bool:
    """A search of the bytes spares most exports the much slower parse."""
    tail = b""
    with archive.open(member) as xml:
        while chunk := xml.read(CHUNK):
            if _ERROR_OR_FORMULA.search(tail + chunk):
                return True
            tail = chunk[-4:]
    return False


def _in_xls(path: Path, sheet: int) -> Errors:
    with olefile.OleFileIO(str(path)) as file:
        stream = file.openstream("Workbook" if file.exists("Workbook") else "Book").read()
    starts = [body for kind, body in _records(stream, 0) if kind == _SHEET]
    found: Errors = {}
    empty: Errors = {}
    was_calculated = False
    for kind, body in _records(stream, struct.unpack_from("<I", starts[sheet])[0]):
        if kind == _BOOL_OR_ERROR and body[7]:
            found[struct.unpack_from("<HH", body)] = _XLS_ERRORS.get(body[6], "#N/A")
        elif kind == _FORMULA:
            result = body[6] if body[12:14] == b"\xff\xff" else None
            if result == _IS_ERROR:
                found[struct.unpack_from("<HH", body)] = _XLS_ERRORS.get(body[8], "#N/A")
            # Libraries that write xls store the empty text as every formula's value.
            was_calculated |= result != _IS_EMPTY_TEXT
            if result == _IS_EMPTY_TEXT and _EMPTY_TEXT_TOKEN not in body[22:]:
                empty[struct.unpack_from("<HH", body)] = NO_VALUE
    return found if was_calculated else found | empty


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        if kind == _END:
            return
        yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size
