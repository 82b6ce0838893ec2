"""From a file of any format to a `Table`. Text is parsed once, into Parquet."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import duckdb

from adalloc.errors import TooLargeError
from adalloc.tables import grid, nested
from adalloc.tables.encoding import CHUNK, open_text
from adalloc.tables.limits import MAX_LINE_BYTES, check_rows
from adalloc.tables.options import Format, SheetOptions
from adalloc.tables.table import Table, literal
from adalloc.tables.unpack import format_of
from adalloc.tables.workbook import NumberCell, open_sheet, rows_of


@dataclass
class Layout:
    """What was learnt of the file on the way to its cells."""

    format: Format
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    preamble: list[grid.Row] = field(default_factory=list)
    true_numbers: set[int] = field(default_factory=set)
    """Columns of a workbook with fractions stored as numbers, whose point is a decimal point."""


class Stager:
    """Makes the view `cells`. Beside the file's columns it has `broken`, for malformed rows."""

    def __init__(
        self,
        db: duckdb.DuckDBPyConnection,
        path: Path,
        options: SheetOptions,
        recognise: grid.Recogniser,
        warnings: list[str],
    ) -> None:
        self._db, self._path, self._options, self._warnings = db, path, options, warnings
        self._text = path.with_name("rows.txt")
        self._recognise = recognise
        self.layout = Layout(format_of(path))

    def table(self) -> Table:
        readers = {"parquet": self._from_parquet, "csv": self._from_text}
        return Table(self._db, readers.get(self.layout.format, self._from_workbook)())

    def _from_text(self) -> list[str]:
        with open_text(self._path, self._options.encoding, self._warnings) as text:
            self.layout.encoding = text.encoding
            lines = _head(text, 2 * grid.HEAD_ROWS + (self._options.header_row or 0))
            if nested.is_json(lines):
                self.layout.format = "jsonl"
                self._copy(lines, text)
                headers, query = nested.json_cells(self._db, self._text)
                self._stage(query)
                return headers
            delimiter = grid.delimiter_of(lines, self._options, self._recognise)
            rows, ends = grid.leading_rows(lines, delimiter)
            index, headers = self._header(rows)
            self._copy(lines[ends[index] :], text)
        self.layout.delimiter = delimiter
        try:
            self._from_csv(delimiter, len(headers))
        except (duckdb.OutOfMemoryException, duckdb.IOException):
            raise
        except duckdb.Error:
            # DuckDB's lenient mode drops cells in silence, so odd files are tidied first.
            untidy = self._text.rename(self._text.with_suffix(".untidy"))
            with untidy.open(encoding="utf-8") as text:
                self._from_rows(grid.records(text, delimiter, ends[index] + 1), len(headers))
        return headers

    def _from_workbook(self) -> list[str]:
        sheet = open_sheet(self._path, self._options.sheet, self._recognise, self._warnings)
        self.layout.sheet = sheet.name
        rows = rows_of(sheet)
        head = list(islice(rows, 2 * grid.HEAD_ROWS + (self._options.header_row or 0)))
        index, headers = self._header(head)
        self._from_rows(map(self._noting_numbers, chain(head[index + 1 :], rows)), len(headers))
        return headers

    def _noting_numbers(self, row: grid.Row) -> grid.Row:
        self.layout.true_numbers.update(
            column
            for column, cell in enumerate(row)
            if isinstance(cell, NumberCell) and "." in cell
        )
        return row

    def _header(self, rows: list[grid.Row]) -> tuple[int, list[str]]:
        index = grid.header_index(rows, self._options, self._recognise)
        self.layout.header_row, self.layout.preamble = index + 1, rows[:index]
        return index, grid.header_cells(rows[index])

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

    def _from_rows(self, rows: Iterable[grid.Row], width: int) -> None:
        with self._text.open("w", encoding="utf-8", newline="") as out:
            writer = csv.writer(out, lineterminator="\n")
            for row in rows:
                cells = [*row[:width], "".join(row[width:])]
                writer.writerow(cell.replace("\n", " ").replace("\r", " ") for cell in cells)
        self._from_csv(",", width)

    def _from_csv(self, delimiter: str, width: int) -> None:
        names = [*(f"c{index}" for index in range(width)), "extra"]
        columns = ", ".join(f"{name}: 'VARCHAR'" for name in names)
        dialect = f"""delim = {literal(delimiter)}, quote = '"', escape = '"', header = false"""
        self._stage(
            f"SELECT * EXCLUDE (extra), coalesce(trim(extra), '') <> '' AS broken FROM"
            f" read_csv({literal(self._text)}, {dialect}, auto_detect = false,"
            f" null_padding = true, strict_mode = true, columns = {{{columns}}})"
        )

    def _from_parquet(self) -> list[str]:
        headers, query = nested.parquet_cells(self._db, self._path)
        self._db.execute(f"CREATE VIEW cells AS {query}")
        return headers

    def _stage(self, query: str) -> None:
        self._path.unlink(missing_ok=True)  # our own copy or link; frees the disk for the next
        staged = literal(self._path.with_name("cells.parquet"))
        self._db.execute(f"COPY ({query}) TO {staged} (FORMAT parquet, COMPRESSION uncompressed)")
        self._db.execute(f"CREATE VIEW cells AS FROM read_parquet({staged})")
        self._text.unlink()


def _head(text: TextIO, count: int) -> list[str]:
    lines = list(islice(iter(lambda: text.readline(MAX_LINE_BYTES), ""), count))
    if lines:
        lines[0] = lines[0].lstrip("\ufeff")
    if any(len(line) == MAX_LINE_BYTES for line in lines) and lines[0].lstrip()[:1] != "[":
        raise _long_line()
    return lines


def _long_line() -> TooLargeError:
    return TooLargeError(f"a line is longer than the limit of {MAX_LINE_BYTES:,} characters")
