"""Which rows are used, and why the others are not."""

from collections.abc import Callable

import numpy as np

from adalloc.arrays import Mask
from adalloc.supply.reports.reading import Skipped
from adalloc.tables.notes import refusal, shown

MOST_UNREADABLE = 0.2
"""Past this share of the rows it is the reading that is wrong, not the rows."""


class Sieve:
    def __init__(self, rows: int, warnings: list[str]) -> None:
        self.kept: Mask = np.ones(rows, bool)
        self.skipped: list[Skipped] = []
        self._warnings = warnings

    def drop(self, rows: Mask, reason: str) -> None:
        """For rows that hold no traffic of their own."""
        if count := int((rows & self.kept).sum()):
            self.skipped.append(Skipped(reason=reason, rows=count))
            self.kept &= ~rows

    def reject(
        self, rows: Mask, reason: str, example: Callable[[int], str], remedy: str, parameter: str
    ) -> None:
        """For rows whose traffic is lost: a warning for a few, a refusal for many."""
        rows = rows & self.kept
        count, before = int(rows.sum()), int(self.kept.sum())
        if not count:
            return
        first = example(int(rows.argmax()))[:200]
        what = f"{count:,} of {before:,} rows" + (f" (such as {shown(first)})" if first else "")
        if count == before or count > max(1, MOST_UNREADABLE * before):
            raise refusal(f"{reason} in {what}; {remedy}", parameter)
        self._warnings.append(f"Skipped {what}: {reason}.")
        self.skipped.append(Skipped(reason=reason, rows=count, example=first or None))
        self.kept &= ~rows
