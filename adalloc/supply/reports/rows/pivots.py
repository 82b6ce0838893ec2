"""A pivot table writes each label once, and leaves it blank in the rest of its rows."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from adalloc.arrays import Codes, Mask, grouped
from adalloc.schema.notice import WarningList
from adalloc.supply.reports.rows.row_filter import RowFilter
from adalloc.tables.coded import Coded
from adalloc.tables.notes import show
from adalloc.tables.totals import SURE, find_groups, read_label

LEAST_BLANK = 1 / 3
"""Labels of two rows each leave half the cells blank. Far fewer are more likely missing values."""


def fill_down(
    labels: Mapping[int, Coded],
    headers: list[str],
    time: int | None,
    told: bool,
    row_filter: RowFilter,
    warnings: WarningList,
) -> dict[int, Coded]:
    """Fills in a pivot table's blank labels. `told` means that the user says it is one."""
    found, columns = dict(labels), sorted(labels)
    is_empty = {c: labels[c].each([not text for text in labels[c].texts], bool) for c in columns}
    leading = row_filter.kept.copy()  # rows that are blank so far
    for place, column in enumerate(columns if told else columns[:-1]):
        coded, inner = found[column], columns[place + 1 :]
        leading &= is_empty[column]
        blank = is_empty[column] & row_filter.kept if told else leading.copy()
        if not blank.any():
            continue
        if inner:  # a row with no label at all is a total
            blank &= ~np.logical_and.reduce([is_empty[other] for other in inner])
        groups = find_groups(coded.texts)
        may_end = [at in groups or read_label(text) == SURE for at, text in enumerate(coded.texts)]
        ends_group = coded.each(may_end, bool) & row_filter.kept
        written = row_filter.kept & ~is_empty[column]
        source = np.maximum.accumulate(np.where(written, np.arange(len(blank)), -1))
        blank &= (source >= 0) & ~ends_group[source]
        codes = np.where(blank, coded.codes[source], coded.codes)
        outer = [found[other].codes for other in columns[:place]]
        is_likely = column == time or ends_group.any()
        is_likely |= blank.sum() >= max(2, LEAST_BLANK * (blank | written).sum())
        is_pivot = told or (
            is_likely
            and not is_empty[column][_first_with_labels(is_empty, row_filter.kept)]
            and _are_distinct([*outer, codes], written & ~ends_group)
            and _are_distinct([*outer, source + 1, *_runs(found, is_empty, inner)], blank | written)
        )
        if is_pivot and blank.any():
            found[column] = replace(coded, codes=codes)
            if not told:
                warnings.add(
                    "labels_filled_down",
                    f"Empty cells in column {show(headers[column])} were read as the label above"
                    f" them, as in a pivot table. That labels {row_filter.total(blank):,.0f}"
                    " impressions. To change that, set `empty_labels` to missing.",
                    columns=[headers[column]],
                    parameters=["empty_labels"],
                )
    return found


def _first_with_labels(is_empty: Mapping[int, Mask], kept: Mask) -> int:
    return int((kept & ~np.logical_and.reduce(list(is_empty.values()))).argmax())


def _runs(
    labels: Mapping[int, Coded], is_empty: Mapping[int, Mask], inner: list[int]
) -> list[Codes]:
    """Returns what tells rows apart in the inner columns, whose blanks may repeat a label."""
    *middle, last = inner
    runs = []
    for column in middle:
        rows = np.arange(len(is_empty[column]))
        source = np.maximum.accumulate(np.where(is_empty[column], 0, rows))
        runs.append(labels[column].codes[source])
    return [*runs, labels[last].codes]


def _are_distinct(columns: list[Codes], rows: Mask) -> bool:
    count = int(rows.sum())
    return len(grouped([codes[rows] for codes in columns], count)[1]) == count
