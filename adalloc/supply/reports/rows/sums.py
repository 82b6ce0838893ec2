"""Detectors of rows that add others up. They only propose, with their evidence."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, grouped, summed
from adalloc.supply.reports.rows.row_filter import RowFilter
from adalloc.tables.coded import Coded
from adalloc.tables.dates import time_readings
from adalloc.tables.table import Table
from adalloc.tables.totals import (
    EMPTY,
    HINT,
    SURE,
    TOTAL,
    TOTAL_LABEL,
    VALUE,
    count_parts,
    find_groups,
    is_sum,
    read_label,
)

_AVERAGE = re.compile(r"\W*(?:averages?|avg|mean)\W*", re.IGNORECASE)
FINE_SUM = 100
"""A sum of so many of the counts' common unit is seldom met by chance; 300 in hundreds often is."""
MAX_OUTLINE_ROWS = 200_000
"""Outlines are made for people to read, and following one is a loop in Python."""


class Evidence(IntEnum):
    POSSIBLE = 0
    LIKELY = 1
    PLAIN = 2
    """No label says so, but there is no other way to read the rows."""
    LABELLED = 3


class Proposal(NamedTuple):
    rows: Mask
    evidence: Evidence
    what: str = "a total"


@dataclass
class Sums:
    """Each proposal is settled before the next is made, so a later one sees what is left."""

    table: Table
    labels: Mapping[int, Coded]
    """These are the columns of features and times."""
    time: int | None
    rows: RowFilter
    is_log: bool
    is_export: bool
    """Titles or comments frame the table. If none do, a blank label may be a null."""
    known: Collection[str]
    """These labels, folded, name traffic whatever they look like."""

    def propose(self) -> Iterator[Proposal]:
        if self.is_log:
            yield from self._in_log()
            return
        yield Proposal(self._kind == SURE, Evidence.LABELLED)
        for column in sorted(self.labels, reverse=True):
            yield from self._of_named_groups(column)
        yield from self._undated()
        for _ in range(2):  # Once the subtotals are gone, the grand total adds up.
            for row in self._ends():
                yield from self._bare_end(row)
            yield from self._marked_alike()
        yield from self._outline()
        for row in self._ends():
            yield from self._named_end(row)

    def find_unproven(self) -> tuple[int, Mask] | None:
        """Returns a column with labels like totals that add nothing up, and their rows."""
        for column, mark in () if self.is_log else self._marks.items():
            if (found := self.rows.kept & (mark == TOTAL)).any():
                return column, found
            found = self.rows.kept & ((mark == HINT) | (self.is_bare & (self._kind == EMPTY)))
            if 0 < self.rows.total(~found) <= self.rows.total(found):
                return column, found
        return None

    def text(self, column: int, row: int) -> str:
        return self.labels[column].texts[int(self.labels[column].codes[row])]

    def texts(self, row: int) -> list[str]:
        return [self.text(column, row) for column in sorted(self.labels)]

    @cached_property
    def is_bare(self) -> Mask:
        """Marks the rows that name no traffic."""
        return np.asarray(reduce(np.minimum, self._marks.values(), self._kind + EMPTY) > VALUE)

    @cached_property
    def _marks(self) -> dict[int, Ints]:
        """Returns what each row's label says, for each column of labels."""
        marks = {c: d.each(list(map(read_label, d.texts)), np.int8) for c, d in self.labels.items()}
        if self.time is not None:
            marks[self.time][marks[self.time] >= HINT] = SURE
            for column, coded in self.labels.items() if self.known else ():
                is_known = coded.each([text.casefold() in self.known for text in coded.texts], bool)
                marks[column][is_known & (marks[self.time] == VALUE)] = VALUE
        return marks

    @cached_property
    def _kind(self) -> Ints:
        found: Ints = reduce(np.maximum, self._marks.values(), np.zeros(self.table.rows, np.int8))
        return found

    def _ends(self) -> list[int]:
        kept = self.rows.kept
        return [len(kept) - 1 - int(kept[::-1].argmax()), int(kept.argmax())] * int(kept.sum() > 1)

    def _only(self, rows: int | Ints) -> Mask:
        only = np.zeros(self.table.rows, bool)
        only[rows] = True
        return only

    def _in_log(self) -> Iterator[Proposal]:
        """With no counts to add up, only a label and nothing else makes a total."""
        for row in self._ends():
            said = [text for text in self.texts(row) if text not in ("", "-")]
            if len(said) <= 1 and any(map(TOTAL_LABEL.fullmatch, self.table.row(row))):
                yield Proposal(self._only(row), Evidence.LABELLED)
        if self.time is not None:
            times = self.labels[self.time]
            if any(labelled := [bool(TOTAL_LABEL.fullmatch(text)) for text in times.texts]):
                yield Proposal(times.each(labelled, bool), Evidence.LABELLED)

    def _of_named_groups(self, column: int) -> Iterator[Proposal]:
        """`news Total` must add up `news`. With one row for each, it must also lack a label."""
        coded = self.labels[column]
        if not (groups := find_groups(coded.texts)):
            return
        counts = np.nan_to_num(self.rows.counts)
        others = np.array([mark for other, mark in self._marks.items() if other != column], np.int8)
        others = others.reshape(-1, self.table.rows)
        lacks_label, is_part = (others == EMPTY).any(0), self.rows.kept & (others < TOTAL).all(0)
        sums, sizes, lacking = (
            summed(coded.codes, amounts * is_part, len(coded.texts))
            for amounts in (counts, 1, lacks_label)
        )
        is_named, is_total = np.zeros((2, len(coded.texts)), bool)
        for total, group in groups.items():
            is_near = abs(sums[total] - sums[group]) <= sizes[group] / 2  # Each part is rounded.
            is_larger = sizes[group] > sizes[total] and is_sum(sums[total], sums[group])
            is_named[total], is_total[total] = True, is_larger or (lacking[total] and is_near)
        is_proposed = is_named[coded.codes] & (self._marks[column] > VALUE)
        # Traffic has a time, and a report that was filtered keeps its subtotals.
        is_undated = self.time is not None and self._marks[self.time] == EMPTY
        yield Proposal(is_proposed & (is_total[coded.codes] | is_undated), Evidence.LABELLED)
        # Its group's rows may have left their label blank, as in a pivot table.
        left, parts = is_proposed & lacks_label & self.rows.kept, is_part & ~is_proposed
        above, below = count_parts(counts[left], parts.cumsum(dtype=np.int64)[left], counts[parts])
        yield Proposal(self._only(np.flatnonzero(left)[above + below > 0]), Evidence.LABELLED)
        yield Proposal(left, Evidence.POSSIBLE)

    def _undated(self) -> Iterator[Proposal]:
        """Rows with no time may add up the dated rows with the same labels."""
        rows = self.rows
        if (
            self.time is not None
            and (undated := rows.kept & (self._marks[self.time] == EMPTY)).any()
        ):
            others = (coded.codes for column, coded in self.labels.items() if column != self.time)
            group, dated = grouped(others, self.table.rows)[0], rows.kept & ~undated
            parts, sums = summed(group, dated), summed(group, np.nan_to_num(rows.counts) * dated)
            adds_up = (parts[group] > 1) & (abs(sums[group] - rows.counts) < 0.5)
            yield Proposal(undated & adds_up, Evidence.PLAIN)

    def _bare_end(self, row: int) -> Iterator[Proposal]:
        """A first or last row that names no traffic need not add up: reports get cut short."""
        cells, only = self.table.row(row), self._only(row)
        count, parts = self.rows.counts[row], self.rows.counts[self.rows.kept & ~only]
        is_named = any(text and not _AVERAGE.fullmatch(text) for text in self.texts(row))
        is_mean = any(map(_AVERAGE.fullmatch, cells)) and not is_named and len(parts) > 1
        if is_mean and abs(count - np.nanmean(parts)) <= 1:
            yield Proposal(only, Evidence.LABELLED, "an average")
        if not self.is_bare[row] or count < np.nanmax(parts, initial=0):
            return
        is_likely = (self.time is not None or np.isnan(parts).any()) and count > np.nansum(parts)
        if any(map(TOTAL_LABEL.fullmatch, cells)):
            yield Proposal(only, Evidence.LABELLED)
        elif self._kind[row] == EMPTY:
            if is_sum(count, np.nansum(parts)) and (len(parts) > 1 or self.is_export or is_likely):
                yield Proposal(only, Evidence.PLAIN)
            elif self.is_export or is_likely:
                yield Proposal(only, Evidence.LIKELY)

    def _marked_alike(self) -> Iterator[Proposal]:
        """Rows that are marked in the same columns are totals together, or not at all."""
        counts = self.rows.counts
        marked = np.flatnonzero(self.rows.kept & (self._kind > VALUE))
        pattern, members = grouped((mark[marked] for mark in self._marks.values()), len(marked))
        sums = summed(pattern, np.nan_to_num(counts[marked]), len(members))
        for index in np.argsort(-sums, kind="stable")[:20]:
            rows = self._only(marked[pattern == index])
            first = int(rows.argmax())
            kind, evidence = self._kind[first], []
            is_stray = kind == EMPTY and rows.sum() == 1 and not self.is_bare[first]
            for parts in (self._kind == VALUE, (self._kind <= EMPTY) & ~rows):
                parts = parts & self.rows.kept
                adds_up = is_sum(sums[index], self.rows.total(parts)) and parts.sum() >= rows.sum()
                if adds_up and (not is_stray or first in self._ends()):
                    evidence.append(parts.sum() >= 2 * rows.sum())
                if kind > EMPTY and _sum_their_neighbours(counts, rows, parts):
                    evidence.append(True)
            if evidence:
                likely = Evidence.LIKELY if any(evidence) else Evidence.POSSIBLE
                yield Proposal(rows, Evidence.LABELLED if kind >= TOTAL else likely)

    def _outline(self) -> Iterator[Proposal]:
        """Each group may start or end with its sum, under a label of its own."""
        rows = np.flatnonzero(self.rows.kept)
        for order in (rows, rows[::-1]) if len(rows) <= MAX_OUTLINE_ROWS else ():
            heads = order[_group_heads(np.nan_to_num(self.rows.counts[order]))]
            if 1 < len(heads) <= len(rows) / 3 and self._are_named_apart(self._only(heads)):
                yield Proposal(self._only(heads), Evidence.LIKELY)
                return

    def _named_end(self, row: int) -> Iterator[Proposal]:
        """A first or last row may add up the others under a label like any other."""
        count, only = self.rows.counts[row], self._only(row)
        parts = self.rows.counts[self.rows.kept & ~only & (self.rows.counts > 0)]
        adds_up = len(parts) > 1 and abs(count - parts.sum()) < 0.5
        if adds_up and (not self.labels or self._are_named_apart(only)):
            is_likely = count / max(np.gcd.reduce(parts.round().astype(np.int64)), 1) >= FINE_SUM
            if row == self._ends()[0]:  # Reports list their largest rows first, so not last.
                is_likely |= count >= FINE_SUM and (len(parts) > 2 or parts[0] > parts[1])
            yield Proposal(only, Evidence.LIKELY if is_likely else Evidence.POSSIBLE)

    def _are_named_apart(self, rows: Mask) -> bool:
        """Tells whether each of the rows has a label that no other row has, and none has a time."""
        others = self.rows.kept & ~rows
        is_named = False
        for column, coded in self.labels.items():
            own = coded.codes[rows]
            is_new = len(set(own)) == len(own) and not np.isin(own, coded.codes[others]).any()
            is_dated = column == self.time and all(time_readings(coded.texts[c]) for c in own[:50])
            if is_dated and (not is_new or len(own) == 1 or len(self.labels) == 1):
                return False
            is_named |= is_new
        return is_named


def _sum_their_neighbours(counts: Floats, rows: Mask, parts: Mask) -> bool:
    """Tells whether each row is the sum of the parts just above it, or each of those just below."""
    rows = rows & (counts > 0)
    runs = count_parts(counts[rows], parts.cumsum(dtype=np.int64)[rows], counts[parts])
    return any(sizes.all() and (sizes > 1).any() for sizes in runs)


def _group_heads(counts: Floats) -> list[int]:
    """Returns the rows that are each followed by their parts, if that covers every row."""
    running, at = np.cumsum(counts.clip(0)), 0
    heads: list[int] = []
    while at < len(counts):
        goal = running[at] + counts[at]
        end = int(np.searchsorted(running, goal + 0.5)) - 1
        if end <= at or abs(running[end] - goal) >= 0.5:
            return []
        heads.append(at)
        at = end + 1
    return heads
