"""A delivery report, as what each line delivered in each of the file's days or hours."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, grouped, summed
from adalloc.forecast.slots import Slots
from adalloc.schema.notice import WarningList, notice_of
from adalloc.supply.reports import names
from adalloc.supply.reports.choosing import table_criteria
from adalloc.supply.reports.delivery_columns import (
    find_lines,
    find_roles,
    keep_line_columns,
    list_amounts,
)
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
_END = re.compile(r"\b(?:ends?|ending|to|until|stop)\b")
_START = re.compile(r"\b(?:starts?|starting|from|begin\w*)\b")
_WHOLE_PERIOD = re.compile(
    r"(?:year |iso )?(?:week|month)(?: of| start\w*| beginning| and year)?(?: date)?"
)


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
        filled = sum(any(table.texts(column)) for column in range(len(table.headers)))
        if not file.rows.kept.any() or filled < 2 < len(table.headers):  # Such as `No data`.
            return LineCounts([], None, {}, warnings)
        lines = find_lines(table, roles, told, options, known_names, known_ids, warnings)
        times = _read_times(file, expected)
        file.check_total()
        _warn_of_losses(file)
        _warn_of_repeats(file, times)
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
    table, column, grain = file.table, file.roles.time or 0, times.slots.grain
    header, days = table.headers[column], table.sample(column)
    if file.options.grain is None and _START.search(names.phrase(header)) and grain == "day":
        for other, name in enumerate(table.headers):
            if _END.search(names.phrase(name)) and table.sample(other) != days:
                raise refusal(
                    f"the rows seem to run from {show(header)} to {show(name)}; export the report"
                    " by day, or set `grain` to what each row stands for",
                    "grain",
                )
    if grain in ("week", "month"):
        # A range may be any part of a week, and a date alone may be its last day.
        is_named = _WHOLE_PERIOD.fullmatch(names.phrase(header)) and len(max(days, key=len)) < 20
        if not (is_named or grain in (file.options.grain, expected.grain)):
            raise refusal(
                f"the report's dates seem to stand for {grain}s; export it by day, or set `grain`"
                f" to {grain} if each begins one, or to day if each row is one day's",
                "grain",
            )
        file.warnings.add(
            "grain_assumed",
            f"Each row was read as all of a {grain} from its date on, and is spread evenly over"
            f" its days. If the last {grain} is not over, set `as_of`.",
            columns=[header],
            parameters=["grain", "as_of"],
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
            _refuse_if_not_own(file, row, np.diff(counts, prepend=0), is_next)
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


def _warn_of_repeats(file: Sifter, times: Times) -> None:
    """Exports that overlap repeat their rows when they are joined. Hours repeat by themselves."""
    kept = file.rows.kept & (file.rows.counts > 0)
    if times.slots.grain == "hour" or not file.written or not kept.any():
        return
    codes = [file.table.coded(column).codes[kept] for column in range(len(file.table.headers))]
    counts = file.rows.counts[kept]
    if len(firsts := grouped(codes, len(counts))[1]) < len(counts):
        file.warnings.add(
            "rows_repeated",
            f"{len(counts) - len(firsts):,} rows are exactly like another, and were added to it. If"
            f" they are copies, remove them: that takes {counts.sum() - counts[firsts].sum():,.0f}"
            " impressions off.",
        )


def _refuse_if_not_own(file: Sifter, row: Ints, steps: Floats, is_next: Mask) -> None:
    """Whatever the headers say, a goal stays the same, and a total rises by another column."""
    table, count = file.table, file.roles.count or 0
    is_constant, others = not steps[is_next].any(), []
    for column in list_amounts(table):
        header = table.headers[column]
        is_count = names.count_rank(header) in (0, 1, 2) or not names.is_measure(header)
        if column == count or not is_count or names.is_not_delivery(header):
            continue
        if not (names.is_label(header) or names.event_of(header)) and file.sum_column(column):
            own = summed(row, file.read_counts(column, WarningList())[file.rows.kept])
            varies = np.diff(own, prepend=0)[is_next].any()
            is_rise = steps[is_next].any() and (own == steps)[is_next].all()
            others += [header] * bool(is_rise or (is_constant and varies))
    if others:
        how = "is the same on each of a line's days, like a goal"
        raise refusal(
            f"column {show(table.headers[count])} {how if is_constant else 'is a total so far'};"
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
        rises = int((steps > 0).sum()) if is_daily and len(steps) and steps.min() >= 0 else 0
        # What a running total adds each day is about what it began with, and not a few per cent.
        is_steep = rises and np.ptp(steps) > 0 and 2 * steps.mean() > counts[~is_next].mean()
        is_plain = names.is_plain_count(header) and "total" not in names.words(header)
        signs = sum(map(bool, (rises >= RISES, is_steep, not is_plain)))
        if names.is_running_total(header) or (rises > 1 and signs > 1):
            raise refusal(
                f"column {show(header)} seems to hold running totals. Export each day's own"
                " impressions; or set `running_total` to true if the report begins on each line's"
                " first day, or to false if these are each day's own",
                "running_total",
            )
        if is_steep and rises > 2:
            file.warnings.add(
                "running_total",
                f"Column {show(header)} only rises, but was read as each day's own impressions. If"
                " it holds totals so far, set `running_total` to true.",
                columns=[header],
                parameters=["running_total"],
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
