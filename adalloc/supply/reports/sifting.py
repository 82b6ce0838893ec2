"""The rows of a table that hold traffic of their own, with their labels, counts and times."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats
from adalloc.errors import InvalidInputError
from adalloc.limits import MAX_NUMBER
from adalloc.schema.horizon import zone_names
from adalloc.schema.notice import WarningList
from adalloc.supply.reports import names
from adalloc.supply.reports.counts import FLAGS, read_counts
from adalloc.supply.reports.options import ReadOptions
from adalloc.supply.reports.roles import Roles
from adalloc.supply.reports.rows.overlaps import unnest, warn_of_overlap
from adalloc.supply.reports.rows.pivots import fill_down
from adalloc.supply.reports.rows.row_filter import RowFilter
from adalloc.supply.reports.rows.sums import Sums
from adalloc.supply.reports.rows.totals import drop_totals, warn_of_mismatch
from adalloc.supply.reports.rows.trimming import reject_malformed, trim
from adalloc.supply.reports.times import TO_THE_MINUTE, Expected, Times, read_times
from adalloc.tables.grid import BLANKS
from adalloc.tables.notes import show
from adalloc.tables.numbers import Decimal
from adalloc.tables.staging import Layout
from adalloc.tables.table import Table

RIVALS_SUMMED = 3
"""Each costs a pass over the file."""


class Sifter:
    """Supplies and delivery reports share this part of their reading."""

    def __init__(
        self,
        table: Table,
        layout: Layout,
        roles: Roles,
        options: ReadOptions,
        warnings: WarningList,
    ) -> None:
        self.table, self.layout, self.roles = table, layout, roles
        self.options, self.warnings = options, warnings
        self.labels = {column: table.coded(column) for column in roles.having("feature")}
        """These columns say which traffic a row is about."""
        for column in roles.having("time"):
            is_as_written = options.time_format or roles.spell_time
            coded = table.coded(column, "{}" if is_as_written else TO_THE_MINUTE)
            if column == roles.time and roles.spell_time:
                coded = replace(coded, texts=list(map(roles.spell_time, coded.texts)))
            self.labels[column] = coded
        self.written = {column: table.coded(column) for column in roles.having("count")}
        self.counts = {column: self.read_counts(column, warnings) for column in self.written}
        parts = list(self.counts.values()) or [np.ones(table.rows)]
        self.rows = RowFilter(sum(parts[1:], parts[0]), warnings)
        self.stated_total: float | None = None

    def sift(self, known: Collection[str] = ()) -> None:
        """Drops the other rows. A dated row with one of the `known` labels is never a total."""
        table, layout, roles, rows = self.table, self.layout, self.roles, self.rows
        options, labels, warnings = self.options, self.labels, self.warnings
        if not table.rows:
            return
        trim(table, layout, labels | self.written, roles.count, rows)
        may_pivot = roles.count is not None and layout.header_row and not options.empty_labels
        if may_pivot or options.empty_labels == "above":
            labels |= fill_down(labels, table.headers, roles.time, not may_pivot, rows, warnings)
        is_export = any(map(any, layout.preamble))
        sums = Sums(table, labels, roles.time, rows, roles.count is None, is_export, known)
        self.stated_total = drop_totals(sums, options.totals, warnings)
        reject_malformed(table, layout, rows)
        for column in self.counts:
            self._reject_unreadable(column)
        if roles.count is not None:
            unnest(labels, table.headers, self.stated_total, rows, warnings)
            warn_of_overlap(labels, table.headers, rows, warnings)
        for column in roles.having("feature"):
            if errors := [row for row in layout.errors.get(column, ()) if rows.kept[row]]:
                warnings.add(
                    "error_cells",
                    f"Errors in column {show(table.headers[column])}, such as that in cell"
                    f" {layout.address(errors[0], column)}, were read as no value. Their"
                    f" {rows.counts[errors].sum():,.0f} impressions stay in the total.",
                    columns=[table.headers[column]],
                )

    def read_times(self, expected: Expected | None = None) -> Times | None:
        roles, options = self.roles, self.options
        if roles.time is None:
            return None
        if options.timezone is None:
            options = options.model_copy(update={"timezone": self._stated_zone()})
        hours = None if roles.hour is None else self.labels.pop(roles.hour)
        header, coded = self.table.headers[roles.time], self.labels.pop(roles.time)
        is_log = roles.count is None
        return read_times(
            header, coded, hours, is_log, options, expected or Expected(), self.rows, self.warnings
        )

    def read_counts(self, column: int, warnings: WarningList) -> Floats:
        header = self.table.headers[column]
        written = self.written.get(column) or self.table.coded(column)
        counts = read_counts(header, written, self.decimal_of(column), self.numbers(), warnings)
        counts[self.layout.errors.get(column, [])] = np.nan
        counts[self.layout.repeats(column, len(counts))] = 0
        if (unit := names.count_unit(header)) > 1:
            message = f"Column {show(header)} was read in units of {unit:,}."
            warnings.add("unit_assumed", message, columns=[header])
        return counts * unit

    def read_events(self, column: int | None) -> Floats | None:
        """Reads the kept rows' clicks or viewable impressions, as counts or flags; NaN if blank."""
        if column is None:
            return None
        header, coded = self.table.headers[column], self.table.coded(column)
        texts = [FLAGS.get(text.casefold(), text) for text in coded.texts]
        coded = replace(coded, texts=texts, codes=coded.codes[self.rows.kept])
        try:
            found = read_counts(
                header, coded, self.decimal_of(column), self.numbers(), WarningList()
            )
        except InvalidInputError:  # Its decimal mark is open.
            found = np.full(len(coded.codes), np.nan)
        if (unread := ~((found >= 0) & (found <= MAX_NUMBER))).any():
            self.warnings.add(
                "column_unreadable",
                f"Column {show(header)} was left out, because cells such as"
                f" {show(texts[coded.codes[unread.argmax()]])} are no count.",
                columns=[header],
            )
            return None
        found[coded.each([text.casefold() in BLANKS for text in texts], bool)] = np.nan
        return None if np.isnan(found).all() else found * names.count_unit(header)

    def sum_column(self, column: int) -> float | None:
        try:
            return float(np.nansum(self.read_counts(column, WarningList())[self.rows.kept]))
        except InvalidInputError:  # Its decimal mark is open, which matters only if it is chosen.
            return None

    def check_total(self) -> None:
        """Warns if the file states another total, or another column could give one."""
        warn_of_mismatch(self.stated_total, self.rows.total(), self.warnings)
        roles, headers = self.roles, self.table.headers
        if roles.count is None or roles.rivals is None:
            return
        sums = {column: self.sum_column(column) for column in roles.rivals[:RIVALS_SUMMED]}
        others = " or ".join(
            show(headers[column]) + ("" if found is None else f" ({found:,.0f})")
            for column, found in sums.items()
        )
        self.warnings.add(
            "count_column_assumed",
            f"Impressions were counted from {show(headers[roles.count])} ({self.rows.total():,.0f})"
            f"{others and ', not from '}{others}. To change that, set `count_column`.",
            columns=[headers[roles.count]],
            parameters=["count_column"],
        )

    def numbers(self) -> Iterator[str]:
        """Yields cells that may show the file's decimal mark."""
        for column in self.roles.having("measure"):
            yield from (cell.rstrip("% ") for cell in self.table.sample(column))

    def decimal_of(self, column: int) -> Decimal | None:
        is_typed = self.layout.format in ("jsonl", "parquet") or column in self.layout.true_numbers
        return self.options.decimal or ("point" if is_typed else None)

    def _reject_unreadable(self, column: int) -> None:
        counts, written = self.counts[column], self.written[column]
        self.rows.reject(
            ~((counts >= 0) & (counts <= MAX_NUMBER)),
            f"no count from 0 to {MAX_NUMBER:g}",
            lambda row: written.texts[written.codes[row]],
            "fix those cells, or choose another `count_column`",
            "count_column",
            lambda row: self.layout.address(row, column),
        )

    def _stated_zone(self) -> str | None:
        """Reads report properties above the header, such as `Time zone, America/New_York`."""
        for row in self.layout.preamble:
            if "timezone" in "".join(row).lower().replace(" ", ""):
                zones = {zone.lower(): zone for zone in zone_names()}
                for word in " ".join(row).lower().split():
                    if word.strip("()") in zones:
                        return zones[word.strip("()")]
        return None
