"""From a table's cells to the rows that count: their features, impressions and times."""

from dataclasses import dataclass, replace
from zoneinfo import available_timezones

import numpy as np

from adalloc.arrays import Floats
from adalloc.errors import TooLargeError
from adalloc.limits import MAX_NUMBER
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
from adalloc.supply.reports.revenue import Revenue, read_revenue
from adalloc.supply.reports.roles import RoleFinder, Roles
from adalloc.supply.reports.sieve import Sieve
from adalloc.supply.reports.times import TO_THE_MINUTE, Times, read_times
from adalloc.supply.reports.trimming import Trimmer
from adalloc.supply.reports.users import NO_USER, Users, read_users
from adalloc.tables.coded import Coded
from adalloc.tables.limits import MAX_FEATURE_CELLS
from adalloc.tables.notes import listed, refusal, shown
from adalloc.tables.numbers import Decimal
from adalloc.tables.staging import Layout
from adalloc.tables.table import Table
from adalloc.targeting import fold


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
        self, table: Table, layout: Layout, options: ReadOptions, warnings: list[str]
    ) -> None:
        self._table, self._layout, self._options, self._warnings = table, layout, options, warnings
        self._roles = roles = RoleFinder(table, options, warnings).roles()
        self._sieve = Sieve(table.rows, warnings)
        self._check_size(len(roles.having("feature")))
        # The columns that say which traffic a row is about.
        self._dimensions = {column: table.coded(column) for column in roles.having("feature")}
        for column in roles.having("time"):
            self._dimensions[column] = table.coded(
                column, "{}" if options.time_format else TO_THE_MINUTE
            )
        self._trimmer = Trimmer(table, layout, roles, self._dimensions, self._sieve, warnings)

    def load(self) -> Loaded:
        table, roles, sieve = self._table, self._roles, self._sieve
        written = None if roles.count is None else table.coded(roles.count)
        counts = np.ones(table.rows) if written is None else self._counts(written)
        self._trimmer.trim(counts, written)
        if written is not None:
            sieve.reject(
                ~((counts >= 0) & (counts <= MAX_NUMBER)),
                f"no count from 0 to {MAX_NUMBER:g}",
                lambda row: written.texts[written.codes[row]],
                "choose another `count_column`",
                "count_column",
            )
        features = self._features(counts)
        times = self._times()
        if written is not None:
            self._trimmer.compare_with_total(counts)
        counts = counts[sieve.kept]
        users = None
        if roles.user is not None and counts.any():
            slots = (times.slots, times.of_rows) if times else None
            hashes = table.hashed(roles.user, NO_USER)[sieve.kept]
            users = read_users(table.headers[roles.user], hashes, counts, slots, self._warnings)
        for index, feature in enumerate(features):
            column = replace(feature.column, codes=feature.column.codes[sieve.kept])
            features[index] = replace(feature, column=column)
        revenue = self._revenue(counts)
        return Loaded(table.headers, roles, features, counts, times, users, revenue, sieve.skipped)

    def _revenue(self, counts: Floats) -> Revenue | None:
        if not self._roles.revenue:
            return None
        column, headers = self._roles.revenue[0], self._table.headers
        coded = self._table.coded(column)
        found = read_revenue(
            headers[column],
            replace(coded, codes=coded.codes[self._sieve.kept]),
            counts,
            self._decimal_of(column),
            [headers[rival] for rival in self._roles.revenue[1:]],
        )
        if np.isfinite(found.cpm).any():
            return found
        if self._options.revenue_column and counts.any():
            message = f"the `revenue_column` {shown(found.header)} holds no amounts"
            raise refusal(message, "revenue_column")
        return None

    def _decimal_of(self, column: int) -> Decimal | None:
        is_typed = (
            self._layout.format in ("jsonl", "parquet") or column in self._layout.true_numbers
        )
        return self._options.decimal or ("point" if is_typed else None)

    def _check_size(self, features: int) -> None:
        if self._table.rows * features > MAX_FEATURE_CELLS:
            raise TooLargeError(
                f"{self._table.rows:,} rows of {features} features are more than the limit of"
                f" {MAX_FEATURE_CELLS:,} cells; leave columns out with `ignore`"
            )

    def _counts(self, written: Coded) -> Floats:
        assert self._roles.count is not None
        header = self._table.headers[self._roles.count]
        others = (
            cell for column in self._roles.having("measure") for cell in self._table.sample(column)
        )
        decimal = self._decimal_of(self._roles.count)
        counts = read_counts(header, written, decimal, others, self._warnings)
        if (unit := names.count_unit(header)) > 1:
            self._warnings.append(f"Column {shown(header)} was read in units of {unit:,}.")
        return counts * unit

    def _features(self, counts: Floats) -> list[Feature]:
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
            header, coded = headers[column], self._dimensions.pop(column)
            blank = blanks_of(header, coded.texts, options.blanks)
            texts = [text for text in coded.texts[:5000] if text not in blank]
            if self._roles.count is None and {"impression", "click"} <= set(map(fold, texts)):
                self._warnings.append(
                    f"Column {shown(header)} shows clicks among the impressions, and every row was"
                    " counted as an impression. Remove the other events from the file."
                )
            if column not in split and holds_key_values(
                [t for t in texts if not TOTAL_LABEL.fullmatch(t)]
            ):
                found = key_value_features(header, coded, self._warnings)
                is_breakdown = self._roles.count is not None and all(
                    t.count("=") <= 1 for t in texts
                )
                keyed += self._one_key(header, found, counts) if is_breakdown else found
                self._check_size(len(self._roles.having("feature")) + len(keyed))
            else:
                plain.append(plain_feature(header, coded, blank, split.get(column), self._warnings))
        if options.key is not None and fold(options.key) not in (fold(f.name) for f in keyed):
            raise refusal(f"the file has no `key` {shown(options.key)}", "key")
        return self._with_distinct_names(plain + keyed)

    def _one_key(self, header: str, keys: list[Feature], counts: Floats) -> list[Feature]:
        """A report by key-value lists each impression once under each of its keys."""
        wanted = self._options.key
        chosen = [key for key in keys if wanted is None or fold(key.name) == fold(wanted)]
        if len(chosen) != 1:
            raise refusal(
                f"the rows are broken down by key-value in column {shown(header)}, so they overlap"
                f" and cannot be summed; choose one of {listed(key.name for key in keys)} with"
                " `key`",
                "key",
            )
        for key in keys:
            if key is not chosen[0]:
                self._sieve.drop(
                    key.column.codes > 0, "counts the same impressions under another key"
                )
        total, summed = self._trimmer.stated_total, counts[self._sieve.kept].sum()
        if total and summed > total:
            counts *= total / summed
            remedy = f"they overlap, and were scaled down to the total row's {total:,.0f}"
        else:
            remedy = "an impression with several values of it counts once for each"
        self._warnings.append(f"Only the rows of key {shown(chosen[0].name)} were read; {remedy}.")
        return chosen

    def _with_distinct_names(self, features: list[Feature]) -> list[Feature]:
        taken: set[str] = set()
        for index, feature in enumerate(features):
            name, number = feature.name, 1
            while fold(name) in taken:
                number += 1
                name = f"{feature.name}_{number}"
            if number > 1:
                self._warnings.append(
                    f"Two features are called {shown(feature.name)}; the one from column"
                    f" {shown(feature.header)} became {shown(name)}."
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
        hours = None if roles.hour is None else self._dimensions.pop(roles.hour)
        header, coded = self._table.headers[roles.time], self._dimensions.pop(roles.time)
        return read_times(
            header, coded, hours, roles.count is None, options, self._sieve, self._warnings
        )

    def _stated_zone(self) -> str | None:
        """From report properties above the header, such as `Time zone, America/New_York`."""
        for row in self._layout.preamble:
            if "timezone" in "".join(row).lower().replace(" ", ""):
                zones = {zone.lower(): zone for zone in available_timezones()}
                for word in " ".join(row).lower().split():
                    if word.strip("()") in zones:
                        return zones[word.strip("()")]
        return None
