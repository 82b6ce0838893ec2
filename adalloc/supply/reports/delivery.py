"""A delivery report, as what each line delivered in each of the file's days or hours."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, grouped, summed
from adalloc.forecast.slots import Slots
from adalloc.schema.notice import WarningList, notice_of
from adalloc.supply.reports import names
from adalloc.supply.reports.choosing import table_criteria
from adalloc.supply.reports.delivery_columns import find_lines, find_roles, keep_line_columns
from adalloc.supply.reports.options import ReportOptions
from adalloc.supply.reports.sifting import Sifter
from adalloc.supply.reports.times import Expected, Times
from adalloc.tables.grid import BLANKS
from adalloc.tables.notes import refusal, show, show_all
from adalloc.tables.numbers import spell_id
from adalloc.tables.staging import open_table
from adalloc.targeting import fold

RISES = 6
"""Daily counts seldom rise so many times, and never fall, unless they are running totals."""


class LineCounts(NamedTuple):
    rows: list[Any]
    """Each has a name, an id, a slot, impressions, viewable impressions and clicks."""
    slots: Slots | None
    read_as: dict[str, Any]
    warnings: list[str]


def read_lines(
    path: Path,
    options: ReportOptions,
    known_names: Collection[str],
    known_ids: Collection[str],
    expected: Expected,
) -> LineCounts:
    warnings, known = WarningList(), set(map(fold, known_names))
    with open_table(path, options, table_criteria(options), warnings) as (table, layout):
        roles = find_roles(table, layout.preamble, options, warnings)
        told = keep_line_columns(table, roles, options)
        file = Sifter(table, layout, roles, options, warnings)
        file.sift(known)
        if not file.rows.kept.any():
            return LineCounts([], None, {}, warnings)
        lines = find_lines(table, roles, told, known_names, known_ids, warnings)
        times = _read_times(file, expected)
        file.check_total()
        _warn_of_losses(file)
        rows = _add_up(file, options, [_read_labels(file, each, known) for each in lines], times)
    # A column that only stood in for the lines' own may not do so in the next file.
    is_stand_in = any(notice_of(text).code == "bid_column_assumed" for text in warnings)
    columns = {
        "bid_column": None if is_stand_in else lines.name,
        "id_column": lines.external_id,
        "count_column": roles.count,
        "time_column": roles.time,
        "viewable_column": None if rows[0][-2] is None else roles.viewable,
        "click_column": None if rows[0][-1] is None else roles.clicks,
    }
    read_as = {name: table.headers[at] for name, at in columns.items() if at is not None}
    read_as |= {"grain": times.slots.grain} | ({"date_order": times.order} if times.order else {})
    return LineCounts(rows, times.slots, read_as, warnings)


def _read_times(file: Sifter, expected: Expected) -> Times:
    if (times := file.read_times(expected)) is None:
        message = "a delivery report needs a date, or a date and an hour, on each row"
        raise refusal(message, "time_column")
    if times.slots.grain not in ("hour", "day"):
        raise refusal(
            f"the report's dates are whole {times.slots.grain}s apart; export it by day, or set"
            " `grain` to day if each row is one day's",
            "grain",
        )
    return times


def _add_up(
    file: Sifter, options: ReportOptions, labels: list[tuple[list[Any], Ints]], times: Times
) -> list[Any]:
    """Returns a row for each line and slot, in that order."""
    line = grouped((codes for _, codes in labels), len(times.of_rows))[0]
    row, members = grouped([line, times.of_rows], len(line))
    counts = summed(row, file.rows.counts[file.rows.kept]).round(6)
    if file.roles.count is not None:
        is_next = np.diff(line[members], prepend=-1) == 0
        if options.count_column is None and is_next.any():
            _refuse_if_constant(file, np.diff(counts, prepend=0)[is_next])
        counts = _undo_running_total(file, options, counts, is_next, times.slots.grain == "day")
    cells = [[texts[code] for code in codes[members]] for texts, codes in labels]
    cells += [times.of_rows[members].tolist(), counts.tolist()]
    for events in map(file.read_events, (file.roles.viewable, file.roles.clicks)):
        sums = None if events is None else summed(row, np.nan_to_num(events))
        cells.append([None] * len(members) if sums is None else sums.tolist())
    return list(zip(*cells, strict=True))


def _warn_of_losses(file: Sifter) -> None:
    for each in file.rows.skipped:
        if each.example is None:  # The others have been warned of.
            message = f"{each.rows:,} of its rows were skipped: {each.reason}."
            file.warnings.add("rows_skipped", message)
    for column, coded in file.written.items():
        blank = coded.each([fold(text) in BLANKS for text in coded.texts], bool) & file.rows.kept
        if blank.any():
            header = file.table.headers[column]
            message = f"{blank.sum():,} blank cells under {show(header)} count as 0."
            file.warnings.add("blank_counts", message, columns=[header])


def _read_labels(file: Sifter, column: int | None, known: set[str]) -> tuple[list[Any], Ints]:
    """Returns a column's texts, with None for a blank, and each kept row's place among them."""
    if column is None:
        return [None], np.zeros(int(file.rows.kept.sum()), np.int64)
    coded, blanks = file.labels.get(column) or file.table.coded(column), BLANKS - known
    places: dict[str | None, int] = {}
    texts = (text if fold(text) in known else spell_id(text) for text in coded.texts)
    codes = [places.setdefault(None if fold(t) in blanks else t, len(places)) for t in texts]
    return list(places), coded.each(codes, np.int64)[file.rows.kept]


def _refuse_if_constant(file: Sifter, steps: Floats) -> None:
    """A goal or a lifetime figure is the same in all of a line's rows, whatever its header says."""
    headers, count = file.table.headers, file.roles.count or 0
    others = [
        header
        for column in file.roles.having("measure")
        if names.count_rank(header := headers[column]) in (0, 1) or not names.is_measure(header)
        if not names.is_not_delivery(header)
        and file.table.distinct(column) > file.table.distinct(count)
    ]
    if others and not steps.any():
        raise refusal(
            f"column {show(headers[count])} is the same on each of a line's days, like a goal;"
            f" set `count_column` to it, or to {show_all(others)}",
            "count_column",
        )


def _undo_running_total(
    file: Sifter, options: ReportOptions, counts: Floats, is_next: Mask, is_daily: bool
) -> Floats:
    """`is_next` marks the counts that follow an earlier one of the same line."""
    header = file.table.headers[file.roles.count or 0]
    steps = np.diff(counts, prepend=0)[is_next]
    if options.running_total is None:
        # What a running total adds each day is about what it began with, and not a few per cent.
        rises = is_daily and (steps > 0).sum() >= RISES and steps.min() >= 0 < np.ptp(steps)
        if names.is_running_total(header) or (rises and 2 * steps.mean() > counts[~is_next].mean()):
            raise refusal(
                f"column {show(header)} seems to hold running totals. Export each day's own"
                " impressions; or set `running_total` to true if the report begins on each line's"
                " first day, or to false if these are each day's own",
                "running_total",
            )
    if not options.running_total:
        return counts
    if (steps < 0).any():
        raise refusal(f"column {show(header)} falls, so it is no `running_total`", "running_total")
    file.warnings.add(
        "running_total",
        f"Column {show(header)} was read as running totals, so all of each line's first figure"
        f" counts on that day: {counts[~is_next].sum():,.0f} impressions in all.",
        columns=[header],
        parameters=["running_total"],
    )
    return np.where(is_next, np.diff(counts, prepend=0), counts)
