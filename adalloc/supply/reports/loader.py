"""From a table's cells to the rows that count: their features, impressions and times."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from adalloc.arrays import Floats, quotient
from adalloc.errors import Fault, InvalidInputError, TooLargeError
from adalloc.limits import MAX_NUMBER
from adalloc.schema.horizon import zone_names
from adalloc.schema.notice import WarningList
from adalloc.supply.reports import names
from adalloc.supply.reports.cells import (
    Feature,
    blanks_of,
    holds_key_values,
    key_value_features,
    plain_feature,
)
from adalloc.supply.reports.counts import TOTAL_LABEL, read_counts
from adalloc.supply.reports.options import ReadOptions
from adalloc.supply.reports.reading import Skipped
from adalloc.supply.reports.revenue import AmountColumn, Revenue
from adalloc.supply.reports.roles import RoleFinder, Roles
from adalloc.supply.reports.rows.overlaps import one_key, unnest, warn_of_overlap
from adalloc.supply.reports.rows.pivots import fill_down
from adalloc.supply.reports.rows.row_filter import RowFilter
from adalloc.supply.reports.rows.totals import Totals
from adalloc.supply.reports.rows.trimming import reject_malformed, trim
from adalloc.supply.reports.times import TO_THE_MINUTE, Times, read_times
from adalloc.supply.reports.users import NO_USER, Users, read_users
from adalloc.tables.coded import Coded
from adalloc.tables.limits import MAX_FEATURE_CELLS
from adalloc.tables.notes import refusal, show, show_all
from adalloc.tables.numbers import Decimal
from adalloc.tables.staging import Layout
from adalloc.tables.table import Table
from adalloc.targeting import fold

RIVALS_SUMMED = 3
"""Each costs a pass over the file."""


@dataclass(frozen=True)
class Loaded:
    """The arrays have an entry for each row that was kept."""

    headers: list[str]
    roles: Roles
    features: list[Feature]
    counts: Floats
    times: Times | None
    users: Users | None
    revenue: Revenue | None
    skipped: list[Skipped]


class Loader:
    def __init__(
        self, table: Table, layout: Layout, options: ReadOptions, warnings: WarningList
    ) -> None:
        self._table, self._layout, self._options, self._warnings = table, layout, options, warnings
        self._roles = roles = RoleFinder(table, layout.preamble, options, warnings).roles()
        self._check_size(len(roles.having("feature")))
        # The columns that say which traffic a row is about.
        self._labels = {column: table.coded(column) for column in roles.having("feature")}
        for column in roles.having("time"):
            is_as_written = options.time_format or roles.spell_time
            coded = table.coded(column, "{}" if is_as_written else TO_THE_MINUTE)
            if column == roles.time and roles.spell_time:
                coded = replace(coded, texts=list(map(roles.spell_time, coded.texts)))
            self._labels[column] = coded
        self._written = {column: table.coded(column) for column in roles.having("count")}
        counts = [self._counts(column, coded, warnings) for column, coded in self._written.items()]
        self._row_filter = RowFilter(
            np.sum(counts, axis=0) if counts else np.ones(table.rows), warnings
        )

    def load(self) -> Loaded:
        table, roles, row_filter = self._table, self._roles, self._row_filter
        unscaled = row_filter.counts
        totals = self._sift()
        features = self._features(totals.stated)
        times = self._times()
        totals.compare()
        self._warn_of_other_counts()
        counts = row_filter.counts[row_filter.kept]
        users = None
        if roles.user is not None and counts.any():
            slots = (times.slots, times.of_rows) if times else None
            hashes = table.hash_cells(roles.user, NO_USER)[row_filter.kept]
            users = read_users(table.headers[roles.user], hashes, counts, slots, self._warnings)
        for index, feature in enumerate(features):
            column = replace(feature.column, codes=feature.column.codes[row_filter.kept])
            features[index] = replace(feature, column=column)
        revenue = self._revenue(unscaled)
        return Loaded(
            table.headers, roles, features, counts, times, users, revenue, row_filter.skipped
        )

    def _sift(self) -> Totals:
        """Leaves the rows that hold traffic of their own."""
        table, layout, roles, row_filter = self._table, self._layout, self._roles, self._row_filter
        options, labels, warnings = self._options, self._labels, self._warnings
        is_export = any(map(any, layout.preamble))
        totals = Totals(table, labels, roles.time, row_filter, warnings, options.totals, is_export)
        if not table.rows:
            return totals
        trim(table, layout, labels | self._written, roles.count, row_filter)
        may_pivot = roles.count is not None and layout.header_row and not options.empty_labels
        if may_pivot or options.empty_labels == "above":
            labels |= fill_down(
                labels, table.headers, roles.time, not may_pivot, row_filter, warnings
            )
        if roles.count is None:
            totals.drop_from_log()
        else:
            totals.drop_from_report()
        reject_malformed(table, layout, row_filter)
        for column, written in self._written.items():
            self._reject_unreadable(column, written)
        if roles.count is not None:
            unnest(labels, table.headers, totals.stated, row_filter, warnings)
            warn_of_overlap(labels, table.headers, row_filter, warnings)
        for column in roles.having("feature"):
            if rows := [row for row in layout.errors.get(column, ()) if row_filter.kept[row]]:
                warnings.add(
                    "error_cells",
                    f"Errors in column {show(table.headers[column])}, such as that in cell"
                    f" {layout.address(rows[0], column)}, were read as no value. Their"
                    f" {row_filter.counts[rows].sum():,.0f} impressions stay in the total.",
                    columns=[table.headers[column]],
                )
        return totals

    def _reject_unreadable(self, column: int, written: Coded) -> None:
        counts = (
            self._counts(column, written, WarningList())
            if self._roles.added
            else self._row_filter.counts
        )
        self._row_filter.reject(
            ~((counts >= 0) & (counts <= MAX_NUMBER)),
            f"no count from 0 to {MAX_NUMBER:g}",
            lambda row: written.texts[written.codes[row]],
            "fix those cells, or choose another `count_column`",
            "count_column",
            lambda row: self._layout.address(row, column),
        )

    def _sum_of(self, column: int) -> float | None:
        try:
            counts = self._counts(column, self._table.coded(column), WarningList())
        except InvalidInputError:  # its decimal mark is open, which matters only if it is chosen
            return None
        return float(np.nansum(counts[self._row_filter.kept]))

    def _warn_of_other_counts(self) -> None:
        roles, headers, total = self._roles, self._table.headers, self._row_filter.total()
        if roles.count is None:
            return
        if roles.rivals is not None:
            sums = {column: self._sum_of(column) for column in roles.rivals[:RIVALS_SUMMED]}
            others = " or ".join(
                show(headers[column]) + ("" if found is None else f" ({found:,.0f})")
                for column, found in sums.items()
            )
            self._warnings.add(
                "count_column_assumed",
                f"Impressions were counted from {show(headers[roles.count])} ({total:,.0f})"
                f"{others and ', not from '}{others}. To change that, set `count_column`.",
                columns=[headers[roles.count]],
                parameters=["count_column"],
            )
        is_filled_only = names.count_rank(headers[roles.count]) in (0, 1)
        unfilled = [c for c in roles.having("measure") if names.is_unfilled(headers[c])]
        if is_filled_only and unfilled and not roles.added and (more := self._sum_of(unfilled[0])):
            self._warnings.add(
                "unfilled_not_counted",
                f"The {more:,.0f} impressions in column {show(headers[unfilled[0]])} are supply"
                f" too, and were not counted. Name it in `add_counts` to make {total + more:,.0f}.",
                columns=[headers[unfilled[0]]],
                parameters=["add_counts"],
            )

    def _revenue(self, counts: Floats) -> Revenue | None:
        """Reads the likeliest column that holds amounts."""
        roles, table, kept = self._roles, self._table, self._row_filter.kept
        for column in roles.revenue:
            earning, coded = counts, table.coded(column)
            if roles.added and roles.count is not None:
                earning = self._earning()
            repeated = np.zeros(table.rows, bool)
            repeated[self._layout.repeats(column, table.rows)] = True
            coded = replace(coded, codes=coded.codes[kept])
            money = AmountColumn(table.headers[column], coded, earning[kept], repeated[kept])
            found = money.revenue(self._decimal_of(column), self._other_numbers(), self._warnings)
            # Analytics tools list a revenue even for a site that sells nothing.
            if found is None or not (self._options.revenue_column or (found.cpm > 0).any()):
                continue
            if rivals := [table.headers[rival] for rival in roles.revenue if rival != column]:
                found.notes.add(
                    "revenue_column_assumed",
                    f"Market prices were taken from {show(found.header)}, not from"
                    f" {show_all(rivals)}. To change that, set `revenue_column`.",
                    columns=[found.header, *rivals],
                    parameters=["revenue_column"],
                )
            # Unfilled impressions earn nothing, which lowers the price of their rows.
            return replace(found, cpm=found.cpm * quotient(earning, counts, 1)[kept])
        if roles.revenue and self._options.revenue_column and counts[kept].any():
            header = show(table.headers[roles.revenue[0]])
            message = f"the `revenue_column` {header} holds no amounts in one currency"
            raise refusal(message, "revenue_column")
        return None

    def _earning(self) -> Floats:
        headers = self._table.headers
        sold = [
            self._counts(column, coded, WarningList())
            for column, coded in self._written.items()
            if not names.is_unfilled(headers[column])
        ]
        return sum(sold, np.zeros(self._table.rows))

    def _other_numbers(self) -> Iterator[str]:
        """Yields cells that may show the file's decimal mark."""
        for column in self._roles.having("measure"):
            yield from (cell.rstrip("% ") for cell in self._table.sample(column))

    def _decimal_of(self, column: int) -> Decimal | None:
        is_typed = (
            self._layout.format in ("jsonl", "parquet") or column in self._layout.true_numbers
        )
        return self._options.decimal or ("point" if is_typed else None)

    def _check_size(self, features: int) -> None:
        if self._table.rows * features > MAX_FEATURE_CELLS:
            message = (
                f"{self._table.rows:,} rows of {features} features are more than the limit of"
                f" {MAX_FEATURE_CELLS:,} cells; leave columns out with `ignore`"
            )
            raise TooLargeError([Fault(message, parameter="ignore")])

    def _counts(self, column: int, written: Coded, warnings: WarningList) -> Floats:
        header, decimal = self._table.headers[column], self._decimal_of(column)
        counts = read_counts(header, written, decimal, self._other_numbers(), warnings)
        counts[self._layout.errors.get(column, [])] = np.nan
        counts[self._layout.repeats(column, len(counts))] = 0
        if (unit := names.count_unit(header)) > 1:
            warnings.add(
                "unit_assumed",
                f"Column {show(header)} was read in units of {unit:,}.",
                columns=[header],
            )
        return counts * unit

    def _features(self, stated_total: float | None) -> list[Feature]:
        options, headers = self._options, self._table.headers
        split = {
            names.column_named(headers, name, "multi_valued"): True for name in options.multi_valued
        }
        split |= {
            names.column_named(headers, name, "single_valued"): False
            for name in options.single_valued
        }
        plain, keyed = [], []
        for column in self._roles.having("feature"):
            header, coded = headers[column], self._labels.pop(column)
            blank = blanks_of(header, coded.texts, options.blanks)
            texts = [text for text in coded.texts[:5000] if text not in blank]
            if self._roles.count is None and {"impression", "click"} <= set(map(fold, texts)):
                self._warnings.add(
                    "clicks_counted",
                    f"Column {show(header)} shows clicks among the impressions, and every row was"
                    " counted as an impression. Remove the other events from the file.",
                    columns=[header],
                )
            if column not in split and holds_key_values(
                [t for t in texts if not TOTAL_LABEL.fullmatch(t)]
            ):
                found = key_value_features(header, coded, self._warnings)
                is_breakdown = self._roles.count is not None and all(
                    t.count("=") <= 1 for t in texts
                )
                if is_breakdown:
                    found = one_key(
                        header, found, options.key, stated_total, self._row_filter, self._warnings
                    )
                keyed += found
                self._check_size(len(self._roles.having("feature")) + len(keyed))
            else:
                plain.append(plain_feature(header, coded, blank, split.get(column), self._warnings))
        if options.key is not None and fold(options.key) not in (fold(f.name) for f in keyed):
            raise refusal(f"the file has no `key` {show(options.key)}", "key")
        return self._with_distinct_names(plain + keyed)

    def _with_distinct_names(self, features: list[Feature]) -> list[Feature]:
        taken: set[str] = set()
        for index, feature in enumerate(features):
            name, number = feature.name, 1
            while fold(name) in taken:
                number += 1
                name = f"{feature.name}_{number}"
            if number > 1:
                self._warnings.add(
                    "feature_renamed",
                    f"Two features are called {show(feature.name)}; the one from column"
                    f" {show(feature.header)} became {show(name)}.",
                    columns=[feature.header],
                )
            taken.add(fold(name))
            features[index] = replace(feature, name=name)
        return features

    def _times(self) -> Times | None:
        roles, options = self._roles, self._options
        if roles.time is None:
            return None
        if options.timezone is None:
            options = options.model_copy(update={"timezone": self._stated_zone()})
        hours = None if roles.hour is None else self._labels.pop(roles.hour)
        header, coded = self._table.headers[roles.time], self._labels.pop(roles.time)
        return read_times(
            header, coded, hours, roles.count is None, options, self._row_filter, self._warnings
        )

    def _stated_zone(self) -> str | None:
        """Reads report properties above the header, such as `Time zone, America/New_York`."""
        for row in self._layout.preamble:
            if "timezone" in "".join(row).lower().replace(" ", ""):
                zones = {zone.lower(): zone for zone in zone_names()}
                for word in " ".join(row).lower().split():
                    if word.strip("()") in zones:
                        return zones[word.strip("()")]
        return None
