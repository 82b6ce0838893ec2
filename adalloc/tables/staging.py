"""From a file of any format to a `Table`. Text is parsed once, into Parquet."""

import csv
import io
import tempfile
from codecs import BOM_UTF8
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import duckdb
import numpy as np

from adalloc.errors import TooLargeError
from adalloc.schema.notice import WarningList
from adalloc.tables import grid, nested
from adalloc.tables.encoding import CHUNK, STRAY_BYTES, open_text
from adalloc.tables.limits import MAX_COLUMNS, MAX_FILE_BYTES, MAX_LINE_BYTES, check_rows
from adalloc.tables.options import Format, SheetOptions
from adalloc.tables.stacked import Block, Merit, chosen_table
from adalloc.tables.table import Table, database, literal
from adalloc.tables.unpack import format_of, unpack
from adalloc.tables.workbook import ErrorCell, NumberCell, Sheet, open_sheet

HEAD_CHARACTERS = 2**23
HEAD_CELLS = 2**20
"""Tables are sought this far, in text and in a sheet: past the 100,000 rows of most exports."""


@dataclass(frozen=True)
class TableCriteria:
    """This is what the caller looks for in a file."""

    recognise: grid.Recogniser
    merit: Merit
    row_lists: Collection[str]
    """It holds keys of nested records whose lists hold the rows."""


@dataclass
class Layout:
    """This is what was learnt of the file on the way to its cells."""

    format: Format
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    preamble: list[grid.Row] = field(default_factory=list)
    true_numbers: set[int] = field(default_factory=set)
    """These workbook columns store fractions as numbers, so their point is a decimal point."""
    errors: dict[int, list[int]] = field(default_factory=dict)
    """It maps a workbook's column to the table's rows in which it holds an error."""
    workbook_sheet: Sheet | None = None

    def address(self, row: int, column: int) -> str | None:
        """Returns the address of a cell of the table, if that is in a workbook."""
        sheet = self.workbook_sheet
        return sheet.address((self.header_row or 0) + row, column) if sheet else None

    def repeats(self, column: int, rows: int) -> list[int]:
        """Returns the table's rows whose cell only continues a merged cell above it."""
        found = self.workbook_sheet.repeats.get(column, ()) if self.workbook_sheet else ()
        return [at for row in found if 0 <= (at := row - (self.header_row or 0)) < rows]


@contextmanager
def open_table(
    path: Path, options: SheetOptions, wanted: TableCriteria, warnings: WarningList
) -> Iterator[tuple[Table, Layout]]:
    with tempfile.TemporaryDirectory(prefix="adalloc-") as folder:
        content = unpack(path, Path(folder), MAX_FILE_BYTES)
        with database(Path(folder)) as db:
            stager = _Stager(db, content, options, wanted, warnings)
            yield stager.table(), stager.layout


class _Stager:
    """Makes the view `cells`. Beside the file's columns it has `broken`, for malformed rows."""

    def __init__(
        self,
        db: duckdb.DuckDBPyConnection,
        path: Path,
        options: SheetOptions,
        wanted: TableCriteria,
        warnings: WarningList,
    ) -> None:
        self._db, self._path, self._options, self._warnings = db, path, options, warnings
        self._text = path.with_name("rows.txt")
        self._wanted = wanted
        self.layout = Layout(format_of(path))

    def table(self) -> Table:
        readers = {"parquet": self._from_parquet, "csv": self._from_text}
        return Table(self._db, readers.get(self.layout.format, self._from_workbook)())

    def _from_text(self) -> list[str]:
        options, wanted = self._options, self._wanted
        with open_text(self._path, options.encoding, self._warnings) as text:
            self.layout.encoding = text.encoding
            lines = _head(text, 2 * grid.HEAD_ROWS + (options.header_row or 0))
            if nested.is_json(lines):
                self.layout.format = "jsonl"
                self._copy(lines, text)
                headers, query = nested.json_cells(
                    self._db, self._text, wanted.row_lists, self._warnings
                )
                self._stage(query, self._text)
                return headers
            delimiter = grid.delimiter_of(lines, options, wanted.recognise)
            lines += io.StringIO(text.read(HEAD_CHARACTERS) + text.readline(MAX_LINE_BYTES))
            if max(map(len, lines), default=0) > MAX_LINE_BYTES:
                raise _long_line()
            rows, ends = grid.leading_rows(lines, delimiter)
            block, headers = self._choose(rows)
            del rows
            source, skip = self._text, 0
            is_as_duckdb_reads = text.encoding == "utf-8" and not options.encoding
            is_as_duckdb_reads &= ends[block.header] == 1 and not lines[0].count('"') % 2
            if block.end is None and is_as_duckdb_reads and _is_plain(self._path):
                source, skip = self._path.rename(self._path.with_name("plain.txt")), 1
            elif block.end is None:
                self._copy(lines[ends[block.header] :], text)
            else:
                self._copy(lines[ends[block.header] : ends[block.end - 1]], io.StringIO())
        self.layout.delimiter = delimiter
        try:
            self._from_csv(source, delimiter, headers, skip)
        except (duckdb.OutOfMemoryException, duckdb.IOException):
            raise
        except duckdb.Error:
            # DuckDB's lenient mode drops cells in silence, so odd files are tidied first.
            untidy = source.rename(self._text.with_suffix(".untidy"))
            with untidy.open(encoding="utf-8", errors=STRAY_BYTES) as text:
                body = islice(text, skip, None)
                self._from_rows(grid.records(body, delimiter, ends[block.header] + 1), headers)
        return headers

    def _from_workbook(self) -> list[str]:
        sheet = open_sheet(self._path, self._options.sheet, self._wanted.recognise, self._warnings)
        self.layout.sheet, self.layout.workbook_sheet = sheet.name, sheet
        rows = sheet.rows()
        head = list(islice(rows, 2 * grid.HEAD_ROWS + (self._options.header_row or 0)))
        head += islice(rows, HEAD_CELLS // len(head[0])) if head else ()
        block, headers = self._choose(head)
        body = chain(head[block.header + 1 : block.end], rows if block.end is None else ())
        self._from_rows(self._noting_cells(body), headers)
        return headers

    def _noting_cells(self, rows: Iterable[grid.Row]) -> Iterator[grid.Row]:
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                if isinstance(cell, NumberCell) and "." in cell:
                    self.layout.true_numbers.add(column)
                elif isinstance(cell, ErrorCell):
                    self.layout.errors.setdefault(column, []).append(number)
            yield row

    def _choose(self, rows: list[grid.Row]) -> tuple[Block, list[str]]:
        """Returns the table and its headers. The blank ones at the end are columns too."""
        wanted = self._wanted
        block = chosen_table(rows, self._options, wanted.recognise, wanted.merit, self._warnings)
        self.layout.header_row, self.layout.preamble = block.header + 1, block.preamble
        headers = grid.header_cells(rows[block.header])
        return block, headers + [""] * (min(len(rows[block.header]), MAX_COLUMNS) - len(headers))

    def _copy(self, lines: list[str], rest: TextIO) -> None:
        """Writes the text as UTF-8 with plain line ends, within the limits."""
        rows = unbroken = 0
        with self._text.open("w", encoding="utf-8", newline="") as out:
            for chunk in chain(["".join(lines)], iter(lambda: rest.read(CHUNK), "")):
                breaks = chunk.count("\n")
                rows, unbroken = rows + breaks, 0 if breaks else unbroken + len(chunk)
                check_rows(rows)
                if unbroken > MAX_LINE_BYTES and self.layout.format == "csv":
                    raise _long_line()
                out.write(grid.without_marks(chunk))

    def _from_rows(self, rows: Iterable[grid.Row], headers: list[str]) -> None:
        width = len(headers)
        with self._text.open("w", encoding="utf-8", newline="") as out:
            writer = csv.writer(out, lineterminator="\n")
            for row in rows:
                cells = [*row[:width], "".join(row[width:])]
                writer.writerow(cell.replace("\n", " ").replace("\r", " ") for cell in cells)
        self._from_csv(self._text, ",", headers)

    def _from_csv(self, source: Path, delimiter: str, headers: list[str], skip: int = 0) -> None:
        names = [*(f"c{index}" for index in range(len(headers))), "extra"]
        broken = "coalesce(trim(extra), '') <> ''"
        if self.layout.delimiter == "," and (named := len(grid.trim(headers))) < len(headers):
            # An unquoted 1,200 spills into the blank column beside it.
            spilt = f"c{named - 1} || ',' || c{named}"
            broken += rf" OR coalesce(regexp_full_match({spilt}, '[1-9]\d{{0,2}},\d{{3}}'), false)"
        columns = ", ".join(f"{name}: 'VARCHAR'" for name in names)
        dialect = f"""delim = {literal(delimiter)}, quote = '"', escape = '"', header = false"""
        self._stage(
            f"SELECT *, {broken} AS broken FROM"
            f" read_csv({literal(source)}, {dialect}, auto_detect = false, skip = {skip},"
            f" null_padding = true, strict_mode = true, columns = {{{columns}}})",
            source,
        )

    def _from_parquet(self) -> list[str]:
        row_lists = self._wanted.row_lists
        headers, query = nested.parquet_cells(self._db, self._path, row_lists, self._warnings)
        self._db.execute(f"CREATE VIEW cells AS {query}")
        return headers

    def _stage(self, query: str, source: Path) -> None:
        self._path.unlink(missing_ok=True)  # our own copy or link; frees the disk for the next
        staged = literal(self._path.with_name("cells.parquet"))
        self._db.execute(f"COPY ({query}) TO {staged} (FORMAT parquet, COMPRESSION uncompressed)")
        self._db.execute(f"CREATE VIEW cells AS FROM read_parquet({staged})")
        source.unlink()


def _is_plain(path: Path) -> bool:
    """Tells whether UTF-8 text has short lines, and nothing that a copy would remove."""
    lines = returns = 0
    with path.open("rb") as file:
        file.seek(len(BOM_UTF8))
        while chunk := file.read(MAX_LINE_BYTES // 2) + file.readline(MAX_LINE_BYTES // 2):
            is_marked = (
                b"\0" in chunk or b"\x1a" in chunk or (b"\xef" in chunk and BOM_UTF8 in chunk)
            )
            if is_marked or len(chunk) == MAX_LINE_BYTES:
                return False
            octets = np.frombuffer(chunk, np.uint8)
            lines += int(np.count_nonzero(octets == ord("\n")))
            returns += int(np.count_nonzero(octets == ord("\r"))) if b"\r" in chunk else 0
            check_rows(lines - 1)
    return returns in (0, lines)


def _head(text: TextIO, count: int) -> list[str]:
    lines = list(islice(iter(lambda: text.readline(MAX_LINE_BYTES), ""), count))
    if lines:
        lines[0] = lines[0].lstrip("\ufeff")
    if any(len(line) == MAX_LINE_BYTES for line in lines) and lines[0].lstrip()[:1] != "[":
        raise _long_line()
    return lines


def _long_line() -> TooLargeError:
    return TooLargeError(f"a line is longer than the limit of {MAX_LINE_BYTES:,} characters")
