"""Which rows are used, and why the others are not."""

from collections.abc import Callable

import numpy as np

from adalloc.arrays import Floats, Mask
from adalloc.schema.notice import WarningList
from adalloc.supply.reports.reading import Skipped
from adalloc.tables.notes import refusal, show

MOST_UNREADABLE = 0.2
"""Past this share of the rows it is the reading that is wrong, not the rows."""


class RowFilter:
    def __init__(self, counts: Floats, warnings: WarningList) -> None:
        self.counts = counts
        """It holds every row's count, kept or not; NaN where that is unreadable."""
        self.kept: Mask = np.ones(len(counts), bool)
        self.skipped: list[Skipped] = []
        self._warnings = warnings

    def total(self, rows: Mask | None = None) -> float:
        """Returns the impressions of those of the rows that are still kept."""
        return float(np.nansum(self.counts[self.kept if rows is None else rows & self.kept]))

    def drop(self, rows: Mask, reason: str) -> None:
        """Drops rows that hold no traffic of their own."""
        if not (count := int((rows & self.kept).sum())):
            return
        self.kept &= ~rows
        if earlier := next((entry for entry in self.skipped if entry.reason == reason), None):
            earlier.rows += count
        else:
            self.skipped.append(Skipped(reason=reason, rows=count))

    def reject(
        self,
        rows: Mask,
        reason: str,
        example: Callable[[int], str],
        remedy: str,
        parameter: str,
        address: Callable[[int], str | None] = lambda row: None,
    ) -> None:
        """Drops rows whose traffic is lost, with a warning for a few and a refusal for many."""
        rows = rows & self.kept
        count, before = int(rows.sum()), int(self.kept.sum())
        if not count:
            return
        first, place = example(int(rows.argmax()))[:200], address(int(rows.argmax()))
        such = show(first) + (f" in cell {place}" if place else "")
        what = f"{count:,} of {before:,} rows" + (f" (such as {such})" if first else "")
        if count == before or count > max(1, MOST_UNREADABLE * before):
            raise refusal(f"{reason} in {what}; {remedy}", parameter)
        self._warnings.add("rows_skipped", f"Skipped {what}: {reason}. {self._loss(rows)}")
        self.skipped.append(Skipped(reason=reason, rows=count, example=first or None))
        self.kept &= ~rows

    def _loss(self, rows: Mask) -> str:
        is_known = np.isfinite(self.counts) & (self.counts >= 0)
        lost, unknown = self.total(rows & is_known), int((rows & ~is_known).sum())
        if not unknown:
            return f"That leaves {lost:,.0f} impressions out of the total."
        others = self.kept & ~rows & is_known
        lost += unknown * self.total(others) / max(int(others.sum()), 1)
        return f"If they are like the other rows, the total is about {lost:,.0f} impressions short."
