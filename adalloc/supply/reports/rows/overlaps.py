"""Reports that list one impression in several rows."""

import re
from collections.abc import Mapping

import numpy as np

from adalloc.arrays import grouped, quotient, summed
from adalloc.schema.notice import WarningList
from adalloc.supply.reports import names
from adalloc.supply.reports.cells import Feature
from adalloc.supply.reports.rows.row_filter import RowFilter
from adalloc.tables.coded import Coded
from adalloc.tables.notes import refusal, show, show_all
from adalloc.targeting import fold

_PATH = re.compile(r"(.+) [»>] .+")


def warn_of_overlap(
    labels: Mapping[int, Coded], headers: list[str], row_filter: RowFilter, warnings: WarningList
) -> None:
    """An ad unit is in many placements, and a visitor in many segments."""
    overlapping = [column for column in labels if names.may_overlap(headers[column])]
    if not overlapping:
        return
    counts = row_filter.counts[row_filter.kept]
    codes = {column: coded.codes[row_filter.kept] for column, coded in labels.items()}
    row, members = grouped(codes.values(), len(counts))
    rest = (codes[column][members] for column in labels if column not in overlapping)
    group, firsts = grouped(rest, len(members))
    largest = np.zeros(len(firsts))
    np.maximum.at(largest, group, np.bincount(row, counts, len(members)))
    if largest.sum() < 0.999 * counts.sum():
        warnings.add(
            "rows_overlap",
            f"The values of {show_all(headers[column] for column in overlapping)} may overlap, so"
            f" that an impression counts once for each. The rows add up to {counts.sum():,.0f}"
            f" impressions, but there may be as few as {largest.sum():,.0f}. If they overlap,"
            " export the report without that column.",
            columns=[headers[column] for column in overlapping],
        )


def unnest(
    labels: Mapping[int, Coded],
    headers: list[str],
    stated_total: float | None,
    row_filter: RowFilter,
    warnings: WarningList,
) -> None:
    """The row of `site` may include that of `site » news`. Only a total row can prove it."""
    for column, coded in labels.items():
        if not any(paths := [_PATH.fullmatch(text[:500]) for text in coded.texts]):
            continue
        code_of = {text: code for code, text in enumerate(coded.texts)}
        parent = coded.each([code_of.get(path[1], -1) if path else -1 for path in paths], np.int64)
        if not (is_inner := row_filter.kept & (parent >= 0)).any():
            continue
        counts = np.where(row_filter.kept, row_filter.counts, 0)
        others = [
            np.tile(other.codes, 2)
            for other in labels.values()
            if other is not coded and not _goes_with(other, coded)
        ]
        node, members = grouped([np.r_[coded.codes, parent.clip(0)], *others], 2 * len(counts))
        own, above = np.split(node, 2)
        held, inner = (
            summed(own, counts, len(members)),
            summed(above, counts * is_inner, len(members)),
        )
        if not inner.any() or (inner > held).any():
            continue
        total, least = counts.sum(), counts.sum() - inner.sum()
        if stated_total and abs(least - stated_total) < 0.5:
            row_filter.counts = row_filter.counts * (1 - quotient(inner, held, 0))[own]
            warnings.add(
                "nested_rows_counted_once",
                f"In column {show(headers[column])}, each row includes those nested in it, as the"
                f" total row shows. They were counted once: {least:,.0f}, not {total:,.0f}.",
                columns=[headers[column]],
            )
        elif not stated_total:
            warnings.add(
                "rows_overlap",
                f"In column {show(headers[column])}, each row may include those nested in it. The"
                f" rows add up to {total:,.0f} impressions, but there may be only {least:,.0f}. If"
                " so, export a flat report, or add its total row.",
                columns=[headers[column]],
            )


def _goes_with(other: Coded, paths: Coded) -> bool:
    """Tells whether it says no more than the paths do, as their ids would."""
    rows = len(paths.codes)
    return len(grouped([other.codes, paths.codes], rows)[1]) == len(np.unique(paths.codes))


def one_key(
    header: str,
    keys: list[Feature],
    wanted: str | None,
    stated_total: float | None,
    row_filter: RowFilter,
    warnings: WarningList,
) -> list[Feature]:
    """A report by key-value lists each impression once under each of its keys."""
    chosen = [key for key in keys if wanted is None or fold(key.name) == fold(wanted)]
    if len(chosen) != 1:
        raise refusal(
            f"the rows are broken down by key-value in column {show(header)}, so they overlap"
            f" and cannot be summed; choose one of {show_all(key.name for key in keys)} with `key`",
            "key",
        )
    for key in keys:
        if key is not chosen[0]:
            row_filter.drop(key.column.codes > 0, "counts the same impressions under another key")
    if stated_total and row_filter.total() > stated_total:
        row_filter.counts = row_filter.counts * (stated_total / row_filter.total())
        remedy = f"they overlap, and were scaled down to the total row's {stated_total:,.0f}"
    else:
        remedy = "an impression with several values of it counts once for each"
    warnings.add(
        "one_key_read",
        f"Only the rows of key {show(chosen[0].name)} were read; {remedy}.",
        columns=[header],
    )
    return chosen
