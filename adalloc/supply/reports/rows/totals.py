"""A row that is the sum of others is a total. Its label and its place say how sure that is."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, grouped, summed
from adalloc.schema.notice import WarningList
from adalloc.supply.reports.counts import TOTAL_LABEL, TOTAL_WORD
from adalloc.supply.reports.rows.row_filter import RowFilter
from adalloc.tables.coded import Coded
from adalloc.tables.dates import time_readings
from adalloc.tables.notes import show
from adalloc.tables.table import Table

VALUE, EMPTY, HINT, TOTAL, SURE = range(5)
"""A label says one of these of its row: `news`, nothing, `All sites`, `Total`, `Subtotal`."""
_HINT = re.compile(rf"\b(?:{TOTAL_WORD})\b|^\W*(?:all|alle|overall|everything)\b", re.IGNORECASE)
_SURE = re.compile(r"\W*(?:(?:grand|sub)[ -]?totals?\b.*|totals?: .+)", re.IGNORECASE)
_OF_GROUP = re.compile(rf"(.+?)\W+(?:sub-?)?(?:{TOTAL_WORD})\W*", re.IGNORECASE)
_AVERAGE = re.compile(r"\W*(?:averages?|avg|mean)\W*", re.IGNORECASE)
FINE_SUM = 100
"""A sum of so many of the counts' common unit is seldom met by chance; 300 in hundreds often is."""
ROUNDING = 1e-4
MAX_OUTLINE_ROWS = 200_000
"""Outlines are made for people to read, and following one is a loop in Python."""


def find_groups(texts: Sequence[str]) -> dict[int, int]:
    """Maps the code of a label such as `news Total` to that of `news`, where both are there."""
    hinted = {c: t for c, t in enumerate(texts) if len(t) < 200 and _HINT.search(t)}
    codes = {text: code for code, text in enumerate(texts)} if hinted else {}
    named = {code: _OF_GROUP.fullmatch(text) for code, text in hinted.items()}
    return {code: codes[of[1]] for code, of in named.items() if of and of[1] in codes}


def may_end_group(texts: Sequence[str]) -> list[bool]:
    groups = find_groups(texts)
    return [code in groups or _kind_of(text, False) == SURE for code, text in enumerate(texts)]


@dataclass
class Totals:
    _table: Table
    _labels: Mapping[int, Coded]
    """It holds the columns of features and times."""
    _time: int | None
    _row_filter: RowFilter
    _warnings: WarningList
    _told: str | None
    _is_export: bool
    """It is true if titles or comments frame the table. If not, a blank label may be a null."""
    _known: Collection[str] = ()
    """These labels, folded, name traffic whatever they look like."""
    _grand: list[float] = field(default_factory=list)

    @property
    def stated(self) -> float | None:
        """Returns what the file says its total is, if it says so once."""
        return self._grand[0] if len(self._grand) == 1 and self._grand[0] > 0 else None

    def drop_from_log(self) -> None:
        """With no counts to add up, only a label and nothing else makes a total."""
        for row in self._ends():
            cells = [cell for cell in self._table.row(row) if cell]
            said = [c for c in self._labels.values() if c.texts[c.codes[row]] not in ("", "-")]
            if len(said) <= 1 and any(map(TOTAL_LABEL.fullmatch, cells)):
                self._row_filter.drop(self._only(row), "a total")
        if self._time is not None:
            times = self._labels[self._time]
            if any(labelled := [bool(TOTAL_LABEL.fullmatch(text)) for text in times.texts]):
                self._row_filter.drop(times.each(labelled, bool), "a total")

    def drop_from_report(self) -> None:
        self._drop(self._kind == SURE)
        for column in sorted(self._labels, reverse=True):
            self._drop_group_totals(column)
        if self._time is not None and self._told != "labelled":
            self._drop_undated(self._marks[self._time] == EMPTY)
        for _ in range(2):  # once the subtotals are gone, the grand total adds up
            for row in self._ends():
                self._judge_end(row)
            self._drop_marked()
        if self._told != "labelled":
            self._drop_outline()
            for row in self._ends():
                self._judge_sum(row)
        self._warn_of_kept()

    def compare(self) -> None:
        total, found = self.stated, self._row_filter.total()
        if total and abs(total - found) > 1e-3 * total:
            cause = "Rows that overlap overstate" if found > total else "Missing rows understate"
            self._warnings.add(
                "total_mismatch",
                f"The rows add up to {found:,.0f} impressions, but the total row says {total:,.0f}."
                f" {cause} the supply.",
            )

    @cached_property
    def _marks(self) -> dict[int, Ints]:
        """Returns what each row's label says, for each column of labels."""
        marks = {}
        for column, coded in self._labels.items():
            kinds = [_kind_of(text, column == self._time) for text in coded.texts]
            marks[column] = coded.each(kinds, np.int8)
        for column, coded in self._labels.items():
            if self._known and self._time not in (None, column):
                is_known = coded.each(
                    [text.casefold() in self._known for text in coded.texts], bool
                )
                marks[column][is_known & (marks[self._time] == VALUE)] = VALUE
        return marks

    @cached_property
    def _kind(self) -> Ints:
        found: Ints = reduce(np.maximum, self._marks.values(), np.zeros(self._table.rows, np.int8))
        return found

    @cached_property
    def _is_bare(self) -> Mask:
        """Marks the rows that name no traffic."""
        found: Mask = np.ones(self._table.rows, bool)
        for mark in self._marks.values():
            found &= mark > VALUE
        return found

    def _ends(self) -> list[int]:
        kept = self._row_filter.kept
        return [len(kept) - 1 - int(kept[::-1].argmax()), int(kept.argmax())] * int(kept.sum() > 1)

    def _only(self, row: int) -> Mask:
        only = np.zeros(self._table.rows, bool)
        only[row] = True
        return only

    def _label(self, row: int) -> str:
        texts = (coded.texts[coded.codes[row]] for _, coded in sorted(self._labels.items()))
        label = ", ".join(filter(None, texts))
        return f"for {show(label)}" if label else "with no label"

    def _drop(self, rows: Mask, guess: str | None = None) -> None:
        """`guess` says what was taken for a total with no label that says so."""
        row_filter = self._row_filter
        rows = rows & row_filter.kept
        if guess and rows.any():
            self._warnings.add(
                "total_row_assumed",
                f"{guess} skipped as the sum of other rows. Read as traffic, that would add"
                f" {row_filter.total(rows):,.0f} impressions. To change that, set `totals` to"
                " labelled.",
                parameters=["totals"],
            )
        for row in np.flatnonzero(rows & self._is_bare)[:50]:
            texts = [coded.texts[coded.codes[row]] for coded in self._labels.values()]
            if all(
                not t or (TOTAL_LABEL.fullmatch(t) and "sub" not in t.lower()) or t == "-"
                for t in texts
            ):
                self._grand.append(float(row_filter.counts[row]))
        row_filter.drop(rows, "a total")

    def _judge_end(self, row: int) -> None:
        """A first or last row that names no traffic need not add up: reports get cut short."""
        row_filter, cells, only = self._row_filter, self._table.row(row), self._only(row)
        count, parts = row_filter.counts[row], row_filter.counts[row_filter.kept & ~only]
        if any(map(_AVERAGE.fullmatch, cells)) and not count > np.nanmax(parts, initial=0):
            said = [c.texts[c.codes[row]] for c in self._labels.values()]
            if all(not text or _AVERAGE.fullmatch(text) for text in said) and (
                len(parts) > 1 and abs(count - np.nanmean(parts)) <= 1
            ):
                row_filter.drop(only, "an average")
        if not self._is_bare[row] or count < np.nanmax(parts, initial=0):
            return
        is_likely = self._time is not None or np.isnan(parts).any()
        if any(map(TOTAL_LABEL.fullmatch, cells)):
            self._drop(only)
        elif self._kind[row] == EMPTY and self._told != "labelled":
            if (len(parts) > 1 or self._is_export) and _same(count, np.nansum(parts)):
                self._drop(only)
            elif self._is_export or (is_likely and count > np.nansum(parts)):
                self._drop(only)
                if not _same(count, np.nansum(parts)):
                    self._warnings.add(
                        "total_row_assumed",
                        f"A row with no label was skipped as the total. Read as traffic, it would"
                        f" add {count:,.0f} impressions. To change that, set `totals` to labelled.",
                        parameters=["totals"],
                    )

    def _drop_group_totals(self, column: int) -> None:
        """`news Total` must add up `news`. With one row for each, it must also lack a label."""
        coded, rows = self._labels[column], self._row_filter
        if not (groups := find_groups(coded.texts)):
            return
        others = [mark for other, mark in self._marks.items() if other != column]
        lacks_label = np.logical_or.reduce([self._kind < VALUE, *(m == EMPTY for m in others)])
        is_part = rows.kept & np.logical_and.reduce(
            [self._kind >= VALUE, *(m < TOTAL for m in others)]
        )
        counts, size = np.nan_to_num(rows.counts) * is_part, len(coded.texts)
        sums, sizes = summed(coded.codes, counts, size), summed(coded.codes, is_part, size)
        lacking = summed(coded.codes, lacks_label & is_part, size)
        is_named, is_total = np.zeros((2, size), bool)
        for total, group in groups.items():
            adds_up = abs(sums[total] - sums[group]) <= ROUNDING * sums[total]
            is_named[total] = True
            is_total[total] = adds_up and (sizes[group] > sizes[total] or lacking[total] > 0)
        found = is_total[coded.codes]
        if self._time is not None:  # Traffic has a time, and a filtered report keeps its subtotals.
            found |= is_named[coded.codes] & (self._marks[self._time] == EMPTY)
        self._drop(found & (self._marks[column] > VALUE))

    def _drop_undated(self, undated: Mask) -> None:
        """Drops rows with no time that add up the dated rows with the same labels."""
        row_filter = self._row_filter
        if not (undated := undated & row_filter.kept).any():
            return
        others = (coded.codes for column, coded in self._labels.items() if column != self._time)
        group = grouped(others, self._table.rows)[0]
        dated = row_filter.kept & ~undated
        parts, sums = summed(group, dated), summed(group, np.nan_to_num(row_filter.counts) * dated)
        adds_up = (parts[group] > 1) & (abs(sums[group] - row_filter.counts) < 0.5)
        self._drop(undated & adds_up)

    def _drop_marked(self) -> None:
        """Rows that are marked in the same columns are totals together, or not at all."""
        row_filter = self._row_filter
        marked = np.flatnonzero(row_filter.kept & (self._kind > VALUE))
        pattern, members = grouped((mark[marked] for mark in self._marks.values()), len(marked))
        sums = summed(pattern, np.nan_to_num(row_filter.counts[marked]), len(members))
        for index in np.argsort(-sums, kind="stable")[:20]:
            rows = np.zeros(self._table.rows, bool)
            rows[marked[pattern == index]] = True
            first = int(rows.argmax())
            kind = self._kind[first]
            if kind < TOTAL and self._told == "labelled":
                continue
            least_parts = rows.sum() * (1 if kind == TOTAL or self._told else 2)
            for parts in (self._kind == VALUE, (self._kind <= EMPTY) & ~rows):
                parts = parts & row_filter.kept
                adds_up = parts.sum() >= least_parts and _same(sums[index], row_filter.total(parts))
                if adds_up and kind == EMPTY and rows.sum() == 1 and not self._is_bare[first]:
                    adds_up = first in self._ends()
                if adds_up or (
                    kind > EMPTY and _sum_their_neighbours(row_filter.counts, rows, parts)
                ):
                    guess = f"Rows such as the one {self._label(first)} were"
                    self._drop(rows, None if kind == TOTAL else guess)
                    break

    def _drop_outline(self) -> None:
        """Drops sums that start or end each group under a label of their own."""
        row_filter = self._row_filter
        rows = np.flatnonzero(row_filter.kept)
        for order in (rows, rows[::-1]) if len(rows) <= MAX_OUTLINE_ROWS else ():
            heads = order[_group_heads(np.nan_to_num(row_filter.counts[order]))]
            is_head = np.zeros(self._table.rows, bool)
            is_head[heads] = True
            if 1 < len(heads) <= len(rows) / 3 and self._are_named_apart(is_head):
                self._drop(is_head, f"Rows such as the one {self._label(heads.min())} were")
                return

    def _judge_sum(self, row: int) -> None:
        """Judges a first or last row with a label like any other."""
        row_filter, only = self._row_filter, self._only(row)
        count, parts = (
            row_filter.counts[row],
            np.nan_to_num(row_filter.counts[row_filter.kept & ~only]),
        )
        parts = parts[parts > 0]
        adds_up = len(parts) > 1 and abs(count - parts.sum()) < 0.5
        if not adds_up or (self._labels and not self._are_named_apart(only)):
            return
        unit = max(np.gcd.reduce(parts.round().astype(np.int64)), 1)
        is_sure = self._told == "sums" or count / unit >= FINE_SUM
        if row == self._ends()[0]:  # reports list their largest rows first, so not last
            is_sure |= count >= FINE_SUM and (len(parts) > 2 or parts[0] > parts[1])
        if is_sure:
            self._drop(only, f"The row {self._label(row)} was")
        else:
            self._warnings.add(
                "possible_total_kept",
                f"The row {self._label(row)} equals the sum of the others, and was read as traffic."
                f" If it is their total, set `totals` to sums: that leaves {parts.sum():,.0f}"
                " impressions.",
                parameters=["totals"],
            )

    def _are_named_apart(self, rows: Mask) -> bool:
        """Tells whether each of the rows has a label that no other row has, and none has a time."""
        others = self._row_filter.kept & ~rows
        is_named = False
        for column, coded in self._labels.items():
            own = coded.codes[rows]
            is_new = len(set(own)) == len(own) and not np.isin(own, coded.codes[others]).any()
            is_dated = column == self._time and all(time_readings(coded.texts[c]) for c in own[:50])
            if is_dated and (not is_new or len(own) == 1 or len(self._labels) == 1):
                return False
            is_named |= is_new
        return is_named

    def _warn_of_kept(self) -> None:
        row_filter = self._row_filter
        for column, mark in self._marks.items():
            rows = row_filter.kept & (mark == TOTAL)
            if not rows.any():
                rows = row_filter.kept & ((mark == HINT) | (self._is_bare & (self._kind == EMPTY)))
                if not rows.any() or not 0 < row_filter.total(~rows) <= row_filter.total(rows):
                    continue
            coded = self._labels[column]
            text = coded.texts[coded.codes[rows.argmax()]]
            self._warnings.add(
                "possible_total_kept",
                f"{show(text) if text else 'An empty cell'} in column"
                f" {show(self._table.headers[column])} was read as a value, because its rows do"
                f" not add up the others. If they are totals, remove them: that takes"
                f" {row_filter.total(rows):,.0f} impressions off {row_filter.total():,.0f}.",
                columns=[self._table.headers[column]],
            )
            return


def _kind_of(text: str, is_time: bool) -> int:
    if text in ("", "-"):
        return EMPTY
    if _SURE.fullmatch(text[:200]):
        return SURE
    if len(text) > 60 or not _HINT.search(text):
        return TOTAL if len(text) < 60 and TOTAL_LABEL.fullmatch(text) else VALUE
    return SURE if is_time else TOTAL if TOTAL_LABEL.fullmatch(text) else HINT


def _same(whole: float, parts: float) -> bool:
    return bool(whole > 0 and abs(whole - parts) <= ROUNDING * whole)


def _sum_their_neighbours(counts: Floats, rows: Mask, parts: Mask) -> bool:
    """Tells whether each row is the sum of the parts just above it, or each of those just below."""
    running = np.r_[0, np.cumsum(np.nan_to_num(counts[parts]).clip(0))]
    places, own = np.cumsum(parts)[rows], np.nan_to_num(counts[rows])
    for sign in (-1, 1):
        goals = running[places] + sign * own
        found = np.searchsorted(running, goals - 0.5).clip(max=len(running) - 1)
        if (abs(running[found] - goals) < 0.5).all() and (abs(found - places) > 1).any():
            return True
    return False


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
