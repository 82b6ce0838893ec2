"""Rows that hold no traffic of their own: empty ones, repeated headers, totals and notes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from adalloc.arrays import Floats, Mask
from adalloc.supply.reports.counts import TOTAL_LABEL
from adalloc.supply.reports.roles import Roles
from adalloc.supply.reports.sieve import Sieve
from adalloc.tables.coded import Coded
from adalloc.tables.notes import shown
from adalloc.tables.staging import Layout
from adalloc.tables.table import Table


@dataclass
class Trimmer:
    _table: Table
    _layout: Layout
    _roles: Roles
    _dimensions: Mapping[int, Coded]
    """The columns of features and times."""
    _sieve: Sieve
    _warnings: list[str]
    stated_total: float | None = None

    def trim(self, counts: Floats, written: Coded | None) -> None:
        """`written` is the count column, if there is one."""
        table, sieve = self._table, self._sieve
        if not table.rows:
            return
        broken = table.numbers("broken")
        filled = table.filled()
        sieve.drop((filled == 0) & ~broken, "empty")
        named = dict(self._dimensions)
        if written is not None and self._roles.count is not None:
            named[self._roles.count] = written
        is_header = np.full(table.rows, bool(named))
        for column, coded in named.items():
            header = table.headers[column].casefold()
            is_header &= coded.each([text.casefold() == header for text in coded.texts], bool)
        sieve.drop(is_header, "repeats the header")
        if len(table.headers) > (2 if written is None else 1):
            self._drop_footnotes(filled == 1)
        self._drop_totals(None if written is None else counts)
        is_csv = self._layout.format == "csv"
        sieve.reject(
            broken,
            "not a JSON object"
            if self._layout.format == "jsonl"
            else "more cells than the header has",
            lambda row: (self._layout.delimiter or ",").join(table.row(row)).strip(","),
            "quote cells that hold the `delimiter`, or set `header_row`"
            if is_csv
            else "mend those rows",
            "delimiter" if is_csv else "header_row",
        )

    def _drop_footnotes(self, lone: Mask) -> None:
        """Rows below the table with text in one cell only."""
        kept = self._sieve.kept
        full = np.flatnonzero(kept & ~lone)
        if not len(full) or self._layout.header_row is None or len(kept) - full[-1] > 50:
            return
        notes = np.zeros(len(kept), bool)
        for row in full[-1] + 1 + np.flatnonzero(kept[full[-1] + 1 :]):
            cells = self._table.row(row)
            text = "".join(cells)
            is_count = self._roles.count is not None and cells[self._roles.count]
            is_prose = " " in text or text.startswith("#") or TOTAL_LABEL.fullmatch(text)
            notes[row] = not is_count and (self._roles.count is not None or bool(is_prose))
        self._sieve.drop(notes, "a note below the table")

    def _drop_totals(self, counts: Floats | None) -> None:
        sieve = self._sieve
        said = np.zeros(self._table.rows, np.int16)
        for coded in self._dimensions.values():
            said += coded.each([text not in ("", "-") for text in coded.texts], bool)
        for column, coded in sorted(
            self._dimensions.items(), key=lambda item: item[0] != self._roles.time
        ):
            labels = [len(text) < 60 and bool(TOTAL_LABEL.fullmatch(text)) for text in coded.texts]
            if not any(labels):
                continue
            labelled = coded.each(labels, bool) & sieve.kept
            if self._roles.of[column] == "time":
                self._drop_total(labelled, counts)
                continue
            self._drop_total(_total_rows(labelled, said == 1, sieve.kept, counts), counts)
            # With the grand total gone, subtotals may add up.
            self._drop_total(_total_rows(labelled, said == 1, sieve.kept, counts), counts)
            if (labelled & sieve.kept).any():
                self._warnings.append(
                    f"{shown(coded.texts[labels.index(True)])} in column"
                    f" {shown(self._table.headers[column])} was read as a value, because its"
                    " rows do"
                    " not add up the others. If they are totals, remove them."
                )
        if self._dimensions and sieve.kept.any():  # a total with no label, or one in an id column
            last = len(said) - 1 - int(sieve.kept[::-1].argmax())
            final = (np.arange(len(said)) == last) & (said == 0)
            if final.any() and (
                any(map(TOTAL_LABEL.fullmatch, self._table.row(last)))
                or (
                    counts is not None
                    and sieve.kept.sum() > 2
                    and _adds_up(counts, final, sieve.kept & ~final)
                )
            ):
                self._drop_total(final, counts)

    def _drop_total(self, rows: Mask, counts: Floats | None) -> None:
        if counts is not None and rows.sum() == 1 and self.stated_total is None:
            self.stated_total = float(counts[rows][0])
        self._sieve.drop(rows, "a total")

    def compare_with_total(self, counts: Floats) -> None:
        total, summed = self.stated_total, float(counts[self._sieve.kept].sum())
        if total and abs(total - summed) > 1e-3 * total:
            self._warnings.append(
                f"The rows add up to {summed:,.0f} impressions, but the total row says"
                f" {total:,.0f}."
                + (" Rows that overlap overstate the supply." if summed > total else "")
            )


def _total_rows(labelled: Mask, bare: Mask, kept: Mask, counts: Floats | None) -> Mask:
    """Of the rows that a column labels as totals, those that are: Total is also an advertiser.

    `bare` rows have no other feature, and no time.
    """
    labelled = labelled & kept
    if counts is not None and _adds_up(counts, labelled, kept & ~labelled):
        return labelled
    at_an_end = np.zeros(len(kept), bool)
    at_an_end[[kept.argmax(), len(kept) - 1 - kept[::-1].argmax()]] = True
    if counts is not None:  # a total is at least as large as any of its parts
        at_an_end &= counts >= np.nanmax(counts, where=kept & ~labelled, initial=0)
    return labelled & bare & at_an_end


def _adds_up(counts: Floats, totals: Mask, parts: Mask) -> bool:
    whole, summed = np.nansum(counts[totals]), np.nansum(counts[parts])
    return bool(whole > 0 and abs(whole - summed) <= 1e-4 * whole)
