"""Rows that are no part of the table: empty ones, repeated headers, comments and notes."""

from collections.abc import Mapping

import numpy as np

from adalloc.arrays import Mask
from adalloc.supply.reports import names
from adalloc.supply.reports.rows.row_filter import RowFilter
from adalloc.tables.coded import Coded
from adalloc.tables.notes import refusal, show
from adalloc.tables.staging import Layout
from adalloc.tables.table import Table
from adalloc.tables.totals import TOTAL_LABEL

MOST_NOTES = 50
"""A longer run of lone cells at the end is sparse data."""


def trim(
    table: Table,
    layout: Layout,
    columns: Mapping[int, Coded],
    count: int | None,
    row_filter: RowFilter,
) -> None:
    """`columns` are those of the features, the times and the count."""
    cells_used = table.count_cells()
    row_filter.drop((cells_used == 0) & ~table.numbers("broken"), "empty")
    is_header = np.full(table.rows, bool(columns))
    for column, coded in columns.items():
        header = table.headers[column].casefold()
        is_header &= coded.each([text.casefold() == header for text in coded.texts], bool)
    row_filter.drop(is_header, "repeats the header")
    if count is not None:
        _refuse_second_header(columns[count], layout, row_filter)
    if layout.header_row and sum(map(bool, table.headers)) > (2 if count is None else 1):
        if (first := columns.get(0)) and any(marks := [t.startswith("#") for t in first.texts]):
            row_filter.drop(first.each(marks, bool) & (cells_used == 1), "a comment")
        _drop_footnotes(table, cells_used == 1, count, row_filter)


def reject_malformed(table: Table, layout: Layout, row_filter: RowFilter) -> None:
    is_csv = layout.format == "csv"
    row_filter.reject(
        table.numbers("broken"),
        "not a JSON object" if layout.format == "jsonl" else "more cells than the header has",
        lambda row: (layout.delimiter or ",").join(table.row(row)).strip(","),
        "quote cells that hold the `delimiter`, or set `header_row`"
        if is_csv
        else "fix those rows",
        "delimiter" if is_csv else "header_row",
    )


def _refuse_second_header(counts: Coded, layout: Layout, row_filter: RowFilter) -> None:
    """Tables are told apart only near the top of a large file. One further down must not add up."""
    named = [text[:1].isalpha() and names.count_rank(text) is not None for text in counts.texts]
    if (
        layout.header_row
        and any(named)
        and (found := counts.each(named, bool) & row_filter.kept).any()
    ):
        row = int(found.argmax())
        if row_filter.total(np.arange(len(found)) > row):
            raise refusal(
                f"another table seems to start at {show(counts.texts[counts.codes[row]])}, near"
                f" row {layout.header_row + row + 1:,}; save each table in a file of its own"
            )


def _drop_footnotes(table: Table, lone: Mask, count: int | None, row_filter: RowFilter) -> None:
    """Drops rows below the table with text in one cell only."""
    kept = row_filter.kept
    full = np.flatnonzero(kept & ~lone)
    if not len(full) or len(kept) - full[-1] > MOST_NOTES:
        return
    notes = np.zeros(len(kept), bool)
    for row in full[-1] + 1 + np.flatnonzero(kept[full[-1] + 1 :]):
        cells = table.row(row)
        text = "".join(cells)
        is_prose = " " in text or text.startswith("#") or TOTAL_LABEL.fullmatch(text)
        notes[row] = bool(is_prose) if count is None else not cells[count]
    row_filter.drop(notes, "a note below the table")
