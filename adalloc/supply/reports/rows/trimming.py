"""Rows that are no part of the table: empty ones, repeated headers, comments and notes."""

from collections.abc import Mapping

import numpy as np

from adalloc.arrays import Mask
from adalloc.supply.reports import names
from adalloc.supply.reports.counts import TOTAL_LABEL
from adalloc.supply.reports.rows.sieve import Sieve
from adalloc.tables.coded import Coded
from adalloc.tables.notes import refusal, shown
from adalloc.tables.staging import Layout
from adalloc.tables.table import Table

MOST_NOTES = 50
"""A longer run of lone cells at the end is sparse data."""


def trim(
    table: Table, layout: Layout, columns: Mapping[int, Coded], count: int | None, sieve: Sieve
) -> None:
    """`columns` are those of the features, the times and the count."""
    filled = table.filled()
    sieve.drop((filled == 0) & ~table.numbers("broken"), "empty")
    is_header = np.full(table.rows, bool(columns))
    for column, coded in columns.items():
        header = table.headers[column].casefold()
        is_header &= coded.each([text.casefold() == header for text in coded.texts], bool)
    sieve.drop(is_header, "repeats the header")
    if count is not None:
        _refuse_second_header(columns[count], layout, sieve)
    if layout.header_row and sum(map(bool, table.headers)) > (2 if count is None else 1):
        if (first := columns.get(0)) and any(marks := [t.startswith("#") for t in first.texts]):
            sieve.drop(first.each(marks, bool) & (filled == 1), "a comment")
        _drop_footnotes(table, filled == 1, count, sieve)


def reject_malformed(table: Table, layout: Layout, sieve: Sieve) -> None:
    is_csv = layout.format == "csv"
    sieve.reject(
        table.numbers("broken"),
        "not a JSON object" if layout.format == "jsonl" else "more cells than the header has",
        lambda row: (layout.delimiter or ",").join(table.row(row)).strip(","),
        "quote cells that hold the `delimiter`, or set `header_row`"
        if is_csv
        else "mend those rows",
        "delimiter" if is_csv else "header_row",
    )


def _refuse_second_header(counts: Coded, layout: Layout, sieve: Sieve) -> None:
    """Tables are told apart only near the top of a large file. One further down must not add up."""
    named = [text[:1].isalpha() and names.count_rank(text) is not None for text in counts.texts]
    if layout.header_row and any(named) and (found := counts.each(named, bool) & sieve.kept).any():
        row = int(found.argmax())
        if sieve.total(np.arange(len(found)) > row):
            raise refusal(
                f"another table seems to start at {shown(counts.texts[counts.codes[row]])}, near"
                f" row {layout.header_row + row + 1:,}; save each table in a file of its own"
            )


def _drop_footnotes(table: Table, lone: Mask, count: int | None, sieve: Sieve) -> None:
    """Drops rows below the table with text in one cell only."""
    kept = sieve.kept
    full = np.flatnonzero(kept & ~lone)
    if not len(full) or len(kept) - full[-1] > MOST_NOTES:
        return
    notes = np.zeros(len(kept), bool)
    for row in full[-1] + 1 + np.flatnonzero(kept[full[-1] + 1 :]):
        cells = table.row(row)
        text = "".join(cells)
        is_prose = " " in text or text.startswith("#") or TOTAL_LABEL.fullmatch(text)
        notes[row] = bool(is_prose) if count is None else not cells[count]
    sieve.drop(notes, "a note below the table")
