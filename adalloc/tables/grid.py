"""The rows of a CSV file or a sheet, and which of them is the header."""

import csv
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from statistics import median_low

from adalloc.tables.dates import time_readings
from adalloc.tables.limits import MAX_COLUMNS, check_columns
from adalloc.tables.notes import refusal
from adalloc.tables.numbers import number_readings
from adalloc.tables.options import SheetOptions

HEAD_ROWS = 100
"""It is how far down a header is looked for."""
DELIMITERS = "\t;|,"
ERRORS = frozenset(
    {"#n/a", "#ref!", "#div/0!", "#value!", "#name?", "#num!", "#null!", "#spill!", "#novalue!"}
)
"""It holds a spreadsheet's errors, in lower case."""
BLANKS = frozenset(
    {"", "-", "--", "\u2013", "\u2014", "n/a", "na", "#n/a", "null", "nan", "\\n", "(null)"}
    | {"(not set)", "(not applicable)", "(blank)", "(none)", "<na>"}
)
"""It holds what stands for no value, in lower case."""
_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\u200b\ufeff\u200e\u200f")

Row = list[str]
Recogniser = Callable[[Row, Sequence[Row]], int]
"""Given a row and those below it, it counts the cells that name columns that we know."""


def records(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """Yields CSV rows. A stray quote is forgiven, unless it would swallow the lines after it."""
    taken: list[str] = []

    def tapped() -> Iterator[str]:
        for line in lines:
            taken.append(line)
            yield line

    try:
        for row in _reader(tapped(), delimiter):
            if len(taken) > 1:
                list(_reader(taken, delimiter, strict=True))
            first_line += len(taken)
            taken.clear()
            yield row
    except csv.Error:
        raise refusal(
            f"line {first_line} opens a quote that is never closed, or has a cell of more than"
            f" {csv.field_size_limit():,} characters"
        ) from None


def leading_rows(lines: Sequence[str], delimiter: str) -> tuple[list[Row], list[int]]:
    """The rows in a file's first lines, and how many lines there are up to the end of each."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
    rows, ends = [], []
    with suppress(csv.Error):  # reported when the whole file is read
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    return rows, ends


def delimiter_of(lines: Sequence[str], options: SheetOptions, recognise: Recogniser) -> str:
    if options.delimiter:
        return options.delimiter
    first = lines[0].strip('"\r\n') if lines else ""
    if first.lower().startswith("sep=") and len(first) == 5 and first[4] in DELIMITERS:
        return first[4]

    def fit(delimiter: str) -> tuple[int, int, bool]:
        rows = leading_rows(lines, delimiter)[0]
        index = _likeliest_header(rows, recognise)
        if index is None:  # even rows with no header still show the delimiter
            widths = Counter(len(row) for row in rows if len(row) > 2)
            return 0, max(widths.values(), default=1) - 1, delimiter == ","
        width = len(rows[index])
        agreeing = Counter(map(len, rows))[width] if width > 1 else 0
        return _known(rows, index, recognise), agreeing, delimiter == "," and width == 1

    return max(DELIMITERS, key=fit)


def header_index(rows: Sequence[Row], options: SheetOptions, recognise: Recogniser) -> int:
    if not any(map(count_cells, rows)):
        raise refusal("the file is empty")
    index = options.header_row - 1 if options.header_row else _likeliest_header(rows, recognise)
    if index is None:
        raise refusal(
            "no row names the columns; add a header, or point at it with `header_row`", "header_row"
        )
    if index >= len(rows) or not count_cells(rows[index]):
        raise refusal(f"row {index + 1} is empty, so it cannot be the `header_row`", "header_row")
    check_columns(len(trim(rows[index])))
    return index


def count_known_columns(rows: Sequence[Row], recognise: Recogniser) -> int:
    """Returns how many known columns the likeliest header has."""
    index = _likeliest_header(rows, recognise)
    return 0 if index is None else _known(rows, index, recognise)


def without_marks(text: str) -> str:
    """Strips the padding, end marks and byte-order marks that old or joined files carry."""
    return text.replace("\0", "").replace("\x1a", "").replace("\ufeff", "")


def tidy(cell: str) -> str:
    """Trims the text, and gives one spelling to what looks the same: accents and spaces."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip()


def count_cells(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def trim(row: Row) -> Row:
    """Drops the empty cells at the row's end."""
    return row[: max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)]


def header_cells(row: Row) -> Row:
    return [" ".join(tidy(cell).split()) for cell in trim(row)]


def _reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[Row]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ", strict=strict)


def _known(rows: Sequence[Row], index: int, recognise: Recogniser) -> int:
    below = list(islice((row for row in rows[index + 1 :] if any(row)), 5))
    return recognise(rows[index][:MAX_COLUMNS], below)


def _likeliest_header(rows: Sequence[Row], recognise: Recogniser) -> int | None:
    """Picks the best row that names known columns, or else the first as wide as the data."""
    rows = [row[: MAX_COLUMNS + 1] for row in rows[: 2 * HEAD_ROWS]]
    sizes = [count_cells(row) for row in rows]
    used = [size for size in sizes if size]
    if not used:
        return None
    width = median_low(used[len(used) // 2 :])
    candidates = [index for index, size in enumerate(sizes[:HEAD_ROWS]) if size]
    known = {index: _known(rows, index, recognise) for index in candidates}
    wide = [i for i in candidates if sizes[i] >= width - (not rows[i][0].strip())]
    if any(known.values()):
        return max(candidates, key=lambda index: (known[index], sizes[index], -index))
    if not wide:
        return None
    numbers = sum(bool(number_readings(cell)) for cell in rows[wide[0]])
    dates = sum(bool(time_readings(cell)) for cell in rows[wide[0]])
    # Several dates and no numbers are the header of a table with a column for each day.
    is_header = numbers + dates <= sizes[wide[0]] // 4 or (dates > 1 and not numbers)
    first, below = rows[wide[0]], rows[wide[0] + 1 :]
    if is_header and (numbers or dates):  # a column's name is not among its cells
        cells = {pair for row in below if row != first for pair in enumerate(row) if pair[1]}
        is_header = cells.isdisjoint(enumerate(first))
    return wide[0] if is_header else None
