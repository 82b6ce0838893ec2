"""A file holds one or more tables, one below the other. This finds them, and picks one."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile

from adalloc.schema.notice import WarningList
from adalloc.tables import grid
from adalloc.tables.dates import time_readings
from adalloc.tables.grid import Recogniser, Row
from adalloc.tables.limits import MAX_COLUMNS, check_columns
from adalloc.tables.notes import show_all
from adalloc.tables.numbers import is_quantity, number_readings
from adalloc.tables.options import SheetOptions

ROWS_COMPARED = 200
"""This many rows tell a table's labels from a new header, or from the same labels again."""
ROWS_SUMMED = 2_000
"""Two views of the same traffic are summed to tell that they are, if they are no longer."""
LEAST_SUM = 100
"""Smaller sums agree by chance."""
MAX_TABLES = 200
"""It is several times what a dashboard exports, and bounds the work on a file of headers."""
TABLES_NAMED = 5
_PLAIN_FIGURE = re.compile(r"\d+(\.\d+)?|\d{4}-\d\d-\d\d([ T][\d:.+-]+Z?)?")

Merit = Callable[[Row, Sequence[Row], Sequence[Row]], tuple[int, ...]]
"""Given a table's header, its rows and the rows above it, it says how much that is wanted."""


@dataclass
class Block:
    """This is a table's place among the file's rows."""

    header: int
    preamble: list[Row]
    """It holds the titles and comments above it: its own, or else those of the file."""
    end: int | None = None
    """It is the row after its last, or None if it runs to the end of the file."""


def chosen_table(
    rows: Sequence[Row],
    options: SheetOptions,
    recognise: Recogniser,
    merit: Merit,
    warnings: WarningList,
) -> Block:
    blocks = _tables(rows, grid.header_index(rows, options, recognise), recognise)
    if options.header_row:
        best = next(block for block in blocks if block.header == options.header_row - 1)
    else:
        best = max(blocks, key=lambda b: merit(rows[b.header], _body(rows, b), b.preamble))
    check_columns(len(grid.trim(rows[best.header])))
    if others := [block for block in blocks if block is not best]:
        others.sort(key=lambda b: merit(rows[b.header], _body(rows, b), b.preamble), reverse=True)
        named = [_describe(rows, block) for block in others[:TABLES_NAMED]]
        if len(others) > TABLES_NAMED:
            named.append(f"{len(others) - TABLES_NAMED} more")
        warnings.add(
            "table_assumed",
            f"The file holds {len(blocks)} tables, and the total is that of one:"
            f" {_describe(rows, best)}. Left out: {'; '.join(named)}. To read another, set"
            " `header_row` to its row.",
            parameters=["header_row"],
        )
    return best


def is_comment(row: Row) -> bool:
    """`# Start date: 20270201`, but neither the header `#,Page` nor the row `#1 hits,500`."""
    if not row or not row[0].startswith("#"):
        return False
    return grid.count_cells(row) == 1 or (
        row[0].startswith("# ") and not any(map(is_quantity, row))
    )


def _describe(rows: Sequence[Row], block: Block) -> str:
    return f"row {block.header + 1} ({show_all(filter(None, rows[block.header]), 3)})"


def _body(rows: Sequence[Row], block: Block) -> Sequence[Row]:
    return rows[block.header + 1 : block.end]


def _tables(rows: Sequence[Row], known: int, recognise: Recogniser) -> list[Block]:
    """`known` is a row that is surely a header."""
    blocks: list[Block] = []
    last = -1  # the latest row that is no comment, no title and not empty
    for index, row in enumerate(rows):
        if index != known and not _is_wordy(row):
            last = index
            continue
        current = blocks[-1] if blocks else None
        gap = range(last + 1, index)
        if index == known or (
            len(blocks) < MAX_TABLES and _opens_table(rows, index, gap, current, recognise)
        ):
            if current:
                current.end = max(last, current.header) + 1
            own = list(rows[gap.start if current else 0 : index])
            is_bare = current and not any(map(grid.count_cells, own))
            blocks.append(Block(index, blocks[0].preamble if is_bare else own))
            last = index
        elif grid.count_cells(row) > 1 and not is_comment(row):
            last = index
    # Report properties such as `Network,Acme` look like small tables.
    found = [b for b in blocks if b.header >= known or _holds_numbers(rows, b, recognise)]
    found[0].preamble = list(rows[: found[0].header])
    return found


def _is_wordy(row: Row) -> bool:
    """Tells whether it has no number, no date, and no mark for a missing one."""
    if any(map(_PLAIN_FIGURE.fullmatch, row)):  # This is the quick way out for most rows.
        return False
    return not any(
        is_quantity(cell) or cell.strip().casefold() in grid.BLANKS or time_readings(cell)
        for cell in row
        if cell.strip() and not (cell.isalpha() and len(cell) > 4)
    )


def _opens_table(
    rows: Sequence[Row], index: int, gap: range, current: Block | None, recognise: Recogniser
) -> bool:
    row = rows[index][:MAX_COLUMNS]
    if not grid.count_cells(row) or is_comment(row):
        return False
    below = [other for other in rows[index + 1 : index + 6] if any(other)]
    has_numbers = any(
        name.strip() and is_quantity(cell)
        for first in below[:1]
        for name, cell in zip(row, first, strict=False)
    )
    if grid.count_cells(row) == 1:  # a title, unless a lone figure stands under it
        return bool(gap) and has_numbers and grid.count_cells(below[0]) == 1
    if current is None:
        return has_numbers
    follows_comment = any(is_comment(rows[at]) for at in gap[-10:])
    if not (follows_comment or (has_numbers and (gap or recognise(row, below)))):
        return False
    body = rows[current.header + 1 : min(gap.start, current.header + ROWS_COMPARED)]
    if grid.header_cells(row) == grid.header_cells(rows[current.header]):
        # Files that were joined go on with other rows. A second view of the traffic has the same.
        again = set(map(_labels, islice(filter(any, rows[index + 1 : index + 21]), len(body))))
        is_repeat = follows_comment and 2 * len(again & set(map(_labels, body))) > len(again)
        return is_repeat or (bool(gap) and _is_same_traffic(rows, gap.start - 1, index + 1))
    labels = {(place, cell) for other in body for place, cell in enumerate(other) if cell.strip()}
    is_log_of_words = bool(body) and all(map(_is_wordy, body[:5])) and not has_numbers
    return labels.isdisjoint(enumerate(row)) and not is_log_of_words


def _is_same_traffic(rows: Sequence[Row], last: int, first: int) -> bool:
    """Tells whether the rows up to `last` and those from `first` share dates and a sum."""
    above = range(last, max(last - ROWS_SUMMED, -1), -1)
    below = range(first, min(first + ROWS_SUMMED, len(rows)))
    runs = [
        list(takewhile(lambda r: not _is_wordy(r), (rows[i] for i in s))) for s in (above, below)
    ]
    dates = [
        {c for row in run for c in _labels(row) if len(c) >= 6 and time_readings(c)} for run in runs
    ]
    sums = [
        [
            sum(max(number_readings(cell).values(), default=0) for cell in column)
            for column in zip(*run, strict=False)
            if dated.isdisjoint(column)
        ]
        for run, dated in zip(runs, dates, strict=True)
    ]
    agreeing = [a == b for a, b in zip(*sums, strict=False) if a >= LEAST_SUM]
    return dates[0] == dates[1] and 2 * sum(agreeing) >= len(agreeing) > 0


def _labels(row: Row) -> tuple[str, ...]:
    """Returns the cells that say what a row is about: its first, its words and its dates."""
    return tuple(
        cell
        for place, cell in enumerate(row)
        if not place or not is_quantity(cell) or (len(cell) >= 8 and time_readings(cell))
    )


def _holds_numbers(rows: Sequence[Row], block: Block, recognise: Recogniser) -> bool:
    header = rows[block.header][:MAX_COLUMNS]
    body = [row for row in _body(rows, block)[:ROWS_COMPARED] if any(row)]
    is_full = any(all(map(is_quantity, column)) for column in zip(*body, strict=False))
    return is_full and (len(body) > 1 or recognise(header, body) > 0)
