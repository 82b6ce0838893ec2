"""Reads a supply file: unpack it, find its cells, keep the rows that count, and add them up."""

import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from adalloc.arrays import Floats, Ints, grouped, quotient, summed
from adalloc.errors import Fault, TooLargeError
from adalloc.forecast.backtest import backtest_of, commonest_by_slot
from adalloc.forecast.slots import moment_of
from adalloc.schema.notice import WarningList, notice_of
from adalloc.supply.prices import price_bins
from adalloc.supply.reports.cells import Feature
from adalloc.supply.reports.choosing import table_criteria
from adalloc.supply.reports.loader import Loaded, load
from adalloc.supply.reports.options import ReadOptions
from adalloc.supply.reports.reading import NO_TIMES, ColumnReading, Reading
from adalloc.supply.reports.sampling import Sample
from adalloc.supply.reports.users import WHOLE_FILE
from adalloc.supply.rows import Column
from adalloc.supply.stored.archive import pack
from adalloc.supply.stored.uploaded import UploadedSupply
from adalloc.tables.limits import MAX_STORED_BYTES
from adalloc.tables.staging import Layout, open_table

VALUES_SHOWN = 20
"""This many are enough to recognise a column, while the reading stays a small reply."""


def read(path: str | os.PathLike[str], options: ReadOptions, name: str | None) -> UploadedSupply:
    warnings = WarningList()
    with open_table(Path(path), options, table_criteria(options), warnings) as (table, layout):
        loaded = load(table, layout, options, warnings)
    data = pack(_parts(loaded, layout, name, warnings))
    if len(data) > MAX_STORED_BYTES:
        message = (
            f"added up, the file is still larger than the limit of {MAX_STORED_BYTES // 2**20} MiB;"
            " leave out columns of many values with `ignore`"
        )
        raise TooLargeError([Fault(message, parameter="ignore")])
    return UploadedSupply(data)


def _parts(
    loaded: Loaded, layout: Layout, name: str | None, warnings: WarningList
) -> Iterator[tuple[str, Any]]:
    """Yields what is stored, a feature at a time so that few large arrays are alive at once."""
    rows, times = len(loaded.counts), loaded.times
    slot = times.of_rows if times else np.zeros(rows, np.int32)
    bins = [price_bins(loaded.revenue.cpm).astype(np.uint16)] if loaded.revenue else []
    entry, members = grouped([slot, *(f.column.codes for f in loaded.features), *bins], rows)
    impressions, mean_cpm = summed(entry, loaded.counts), None
    if loaded.revenue:
        cpm = quotient(summed(entry, loaded.revenue.cpm * loaded.counts), impressions, np.nan)
        if (priced := np.isfinite(cpm)).any():
            mean_cpm = float(np.average(cpm[priced], weights=impressions[priced]))
            yield "entry_cpm", cpm[impressions > 0].astype(np.float32)
            yield "revenue_notes", [notice_of(note).model_dump() for note in loaded.revenue.notes]
    for kind, events in loaded.events.items():
        told = summed(entry, loaded.counts * np.isfinite(events))
        rates = quotient(summed(entry, np.nan_to_num(events)), told, np.nan)
        yield f"entry_{kind}", rates[impressions > 0].astype(np.float32)
    visited = np.zeros(0, np.int64)
    if loaded.sample:
        visited = (np.cumsum(impressions > 0) - 1)[entry[loaded.sample.rows]]
        yield from _visit_parts(loaded, loaded.sample)
    del entry
    members, impressions = members[impressions > 0], impressions[impressions > 0]
    slot = slot[members]
    slots = times.slots if times else None
    by_slot = summed(slot, impressions, len(slots.starts) if slots else 1)
    yield "entry_slots", slot
    yield "entry_impressions", impressions
    yield "slot_impressions", by_slot
    yield "slots", slots and {"grain": slots.grain, "zone": slots.zone, "unseen": slots.unseen}
    if slots:
        yield "slot_starts", slots.starts
    yield "users", loaded.users.by_step if loaded.users else {}
    described, by_value = [], []
    for index, feature in enumerate(loaded.features):
        column, by_cell = _in_use(feature.column, members, impressions)
        yield f"cells/{index}", column.cells
        yield f"codes/{index}", column.codes
        if loaded.sample:
            yield f"visits/codes/{index}", column.codes[visited]
        described.append(_describe(feature, column, by_cell))
        by_value.append(commonest_by_slot(column.codes, slot, impressions, len(by_slot)))
    if not impressions.any():
        warnings.add("no_supply", "The file holds no impressions.")
    reading = _reading(loaded, layout, described, warnings)
    reading.name, reading.backtest = name, backtest_of(slots, by_value, by_slot)
    if loaded.revenue and mean_cpm is not None:
        reading.revenue_column, reading.mean_cpm = loaded.revenue.header, mean_cpm
    yield "reading", reading.model_dump()


def _visit_parts(loaded: Loaded, sample: Sample) -> Iterator[tuple[str, Any]]:
    yield "visits", {"span": sample.span, "has_pages": sample.has_pages, "weight": sample.weight}
    yield "visits/steps", np.diff(sample.seconds, prepend=sample.span[0]).astype(np.int32)
    yield "visits/user", sample.user
    yield "visits/page", sample.page
    prices = {"cpm": loaded.revenue.cpm} if loaded.revenue else {}
    for name, amounts in {"impressions": loaded.counts, **prices, **loaded.events}.items():
        yield f"visits/{name}", amounts[sample.rows].astype(np.float32)


def _in_use(column: Column, members: Ints, impressions: Floats) -> tuple[Column, Floats]:
    """Returns the column at the entries, less cells with no traffic, and each cell's traffic."""
    codes = column.codes[members]
    by_cell = summed(codes, impressions, len(column.cells))
    used = np.flatnonzero(by_cell)
    renumbered = np.zeros(len(by_cell), np.min_scalar_type(len(used)))
    renumbered[used] = np.arange(len(used))
    return Column([column.cells[cell] for cell in used], renumbered[codes]), by_cell[used]


def _describe(feature: Feature, column: Column, by_cell: Floats) -> ColumnReading:
    by_value: dict[str, float] = {}
    spelling: dict[str, str] = {}
    for cell, impressions in zip(column.cells, by_cell.tolist(), strict=True):
        for value in cell:
            value = spelling.setdefault(value.casefold(), value)
            by_value[value] = by_value.get(value, 0) + impressions
    return ColumnReading(
        name=feature.name,
        role="feature",
        source=None if feature.header == feature.name else feature.header,
        distinct=len(by_value),
        values={value[:200]: count for value, count in Counter(by_value).most_common(VALUES_SHOWN)},
        missing=float(by_cell[[not cell for cell in column.cells]].sum()) if column.cells else 0,
        multi_valued=any(len(cell) > 1 for cell in column.cells),
    )


def _reading(
    loaded: Loaded, layout: Layout, features: list[ColumnReading], warnings: WarningList
) -> Reading:
    reading = Reading(
        format=layout.format,
        encoding=layout.encoding,
        delimiter=layout.delimiter,
        sheet=layout.sheet,
        header_row=layout.header_row,
        kind="log" if loaded.roles.count is None else "report",
        impressions=float(loaded.counts.sum()),
        rows=len(loaded.counts),
        skipped=loaded.skipped,
        columns=features
        + [
            ColumnReading(name=loaded.headers[column], role=role)
            for column, role in sorted(loaded.roles.of.items())
            if role != "feature" and loaded.headers[column]
        ],
        warnings=warnings,
    )
    if loaded.times and len((slots := loaded.times.slots).starts):
        first, last = moment_of(slots.starts[0]), moment_of(slots.ends[-1] - 1)
        spelling = "%Y-%m-%dT%H:%M" if slots.grain == "hour" else "%Y-%m-%d"
        reading.start, reading.end = f"{first:{spelling}}", f"{last:{spelling}}"
        reading.grain, reading.timezone = slots.grain, slots.zone
        reading.date_order = loaded.times.order
    elif loaded.counts.any():
        reading.warnings.append(NO_TIMES)
    if users := loaded.users:
        reading.users = users.count
        reading.impressions_per_user = users.by_step.get("day", users.by_step[WHOLE_FILE])
    return reading
