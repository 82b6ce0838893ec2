"""From a supply file's cells to the rows that count: their features, impressions and times."""

from dataclasses import dataclass, replace

import numpy as np

from adalloc.arrays import Floats, quotient
from adalloc.errors import Fault, TooLargeError
from adalloc.schema.notice import WarningList
from adalloc.supply.reports import names
from adalloc.supply.reports.cells import (
    Feature,
    blanks_of,
    holds_key_values,
    key_value_features,
    plain_feature,
)
from adalloc.supply.reports.options import ReadOptions
from adalloc.supply.reports.reading import Skipped
from adalloc.supply.reports.revenue import AmountColumn, Revenue
from adalloc.supply.reports.roles import RoleFinder, Roles
from adalloc.supply.reports.rows.overlaps import one_key
from adalloc.supply.reports.sampling import Sample, sample_visits
from adalloc.supply.reports.sifting import Sifter
from adalloc.supply.reports.times import Times
from adalloc.supply.reports.users import NO_USER, Users, read_users
from adalloc.tables.limits import MAX_FEATURE_CELLS
from adalloc.tables.notes import refusal, show, show_all
from adalloc.tables.staging import Layout
from adalloc.tables.table import Table
from adalloc.tables.totals import TOTAL_LABEL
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
    sample: Sample | None
    revenue: Revenue | None
    events: dict[str, Floats]
    """It has `viewable` and `clicks`, where the file does."""
    skipped: list[Skipped]


def load(table: Table, layout: Layout, options: ReadOptions, warnings: WarningList) -> Loaded:
    roles = RoleFinder(table, layout.preamble, options, warnings).roles()
    _check_size(table, len(roles.having("feature")))
    file = Sifter(table, layout, roles, options, warnings)
    unscaled = file.rows.counts
    file.sift()
    features = _name_apart(_read_features(file), warnings)
    times = file.read_times()
    file.check_total()
    _warn_of_unfilled(file)
    kept = file.rows.kept
    counts, users, hashes = file.rows.counts[kept], None, None
    if roles.user is not None and counts.any():
        slots = (times.slots, times.of_rows) if times else None
        hashes = table.hash_cells(roles.user, NO_USER)[kept]
        users = read_users(table.headers[roles.user], hashes, counts, slots, warnings)
    sample = sample_visits(file, times, hashes if users else None, counts) if times else None
    del hashes
    for index, feature in enumerate(features):
        column = replace(feature.column, codes=feature.column.codes[kept])
        features[index] = replace(feature, column=column)
    columns = {"viewable": roles.viewable, "clicks": roles.clicks}
    events = {kind: n for kind, c in columns.items() if (n := file.read_events(c)) is not None}
    revenue, skipped = _read_revenue(file, unscaled), file.rows.skipped
    return Loaded(
        table.headers, roles, features, counts, times, users, sample, revenue, events, skipped
    )


def _warn_of_unfilled(file: Sifter) -> None:
    roles, headers = file.roles, file.table.headers
    if roles.count is None or roles.added or names.count_rank(headers[roles.count]) not in (0, 1):
        return
    unfilled = [c for c in roles.having("measure") if names.is_unfilled(headers[c])]
    if unfilled and (more := file.sum_column(unfilled[0])):
        file.warnings.add(
            "unfilled_not_counted",
            f"The {more:,.0f} impressions in column {show(headers[unfilled[0]])} are supply too,"
            " and were not counted. Name it in `add_counts` to make"
            f" {file.rows.total() + more:,.0f}.",
            columns=[headers[unfilled[0]]],
            parameters=["add_counts"],
        )


def _read_revenue(file: Sifter, counts: Floats) -> Revenue | None:
    """Reads the likeliest column that holds amounts."""
    roles, table, kept, earning = file.roles, file.table, file.rows.kept, counts
    if roles.added:
        sold = (n for c, n in file.counts.items() if not names.is_unfilled(table.headers[c]))
        earning = sum(sold, np.zeros(table.rows))
    for column in roles.revenue:
        coded, repeated = table.coded(column), np.zeros(table.rows, bool)
        repeated[file.layout.repeats(column, table.rows)] = True
        coded = replace(coded, codes=coded.codes[kept])
        money = AmountColumn(table.headers[column], coded, earning[kept], repeated[kept])
        found = money.revenue(file.decimal_of(column), file.numbers(), file.warnings)
        # Analytics tools list a revenue even for a site that sells nothing.
        if found is None or not (file.options.revenue_column or (found.cpm > 0).any()):
            continue
        if rivals := [table.headers[rival] for rival in roles.revenue if rival != column]:
            found.notes.add(
                "revenue_column_assumed",
                f"Market prices were taken from {show(found.header)}, not from"
                f" {show_all(rivals)}. To change that, set `revenue_column`.",
                columns=[found.header, *rivals],
                parameters=["revenue_column"],
            )
        if roles.added:  # Unfilled impressions earn nothing, which lowers the price of their rows.
            return replace(found, cpm=found.cpm * quotient(earning, counts, 1)[kept])
        return found
    if roles.revenue and file.options.revenue_column and counts[kept].any():
        header = show(table.headers[roles.revenue[0]])
        message = f"the `revenue_column` {header} holds no amounts in one currency"
        raise refusal(message, "revenue_column")
    return None


def _check_size(table: Table, features: int) -> None:
    if table.rows * features > MAX_FEATURE_CELLS:
        message = (
            f"{table.rows:,} rows of {features} features are more than the limit of"
            f" {MAX_FEATURE_CELLS:,} cells; leave columns out with `ignore`"
        )
        raise TooLargeError([Fault(message, parameter="ignore")])


def _read_features(file: Sifter) -> list[Feature]:
    options, headers, warnings = file.options, file.table.headers, file.warnings
    split = {
        names.column_named(headers, name, parameter): parameter == "multi_valued"
        for parameter in ("multi_valued", "single_valued")
        for name in getattr(options, parameter)
    }
    columns, is_log = file.roles.having("feature"), file.roles.count is None
    plain, keyed = [], []
    for column in columns:
        header, coded = headers[column], file.labels.pop(column)
        blank = blanks_of(header, coded.texts, options.blanks)
        texts = [text for text in coded.texts[:5000] if text not in blank]
        if is_log and {"impression", "click"} <= set(map(fold, texts)):
            warnings.add(
                "clicks_counted",
                f"Column {show(header)} shows clicks among the impressions, and every row was"
                " counted as an impression. Remove the other events from the file.",
                columns=[header],
            )
        if column in split or not holds_key_values(
            [text for text in texts if not TOTAL_LABEL.fullmatch(text)]
        ):
            plain.append(plain_feature(header, coded, blank, split.get(column), warnings))
            continue
        found = key_value_features(header, coded, warnings)
        if not is_log and all(text.count("=") <= 1 for text in texts):
            found = one_key(header, found, options.key, file.stated_total, file.rows, warnings)
        keyed += found
        _check_size(file.table, len(columns) + len(keyed))
    if options.key is not None and fold(options.key) not in (fold(f.name) for f in keyed):
        raise refusal(f"the file has no `key` {show(options.key)}", "key")
    return plain + keyed


def _name_apart(features: list[Feature], warnings: WarningList) -> list[Feature]:
    named: dict[str, Feature] = {}
    for feature in features:
        name, number = feature.name, 1
        while fold(name) in named:
            number += 1
            name = f"{feature.name}_{number}"
        if number > 1:
            warnings.add(
                "feature_renamed",
                f"Two features are called {show(feature.name)}; the one from column"
                f" {show(feature.header)} became {show(name)}.",
                columns=[feature.header],
            )
        named[fold(name)] = replace(feature, name=name)
    return list(named.values())
