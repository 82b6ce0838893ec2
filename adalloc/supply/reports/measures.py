"""Which columns of numbers measure the traffic, and which of those counts it.

A report has a row for each combination of its labels. So a number that is needed to tell rows apart
is a label, and one that is not, yet varies from row to row, is a measure.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adalloc.arrays import Floats
from adalloc.supply.reports import names
from adalloc.tables.notes import refusal, show_all
from adalloc.tables.numbers import is_quantity, number_readings
from adalloc.tables.table import Table

FEW_VALUES = 12
"""Up to so many different numbers, each in many rows, are more likely codes than amounts."""
ROWS_TO_CORRELATE = 30
"""With fewer, a code follows the count by chance too often."""
LEAST_COUNT = 10
"""A column that never reaches this is no count, unless its name says so."""


@dataclass(frozen=True)
class Numbers:
    _table: Table
    _samples: Sequence[list[str]]
    """It holds each column's cells that are not blank, near the top."""

    def is_numeric(self, column: int) -> bool:
        sample = self._samples[column][:200]
        return 2 * sum(map(is_quantity, sample)) > len(sample)

    def could_measure(self, column: int) -> bool:
        """Tells whether it holds numbers that neither header nor spelling makes a label."""
        sample = self._samples[column][:200]
        is_padded = any(cell.isdigit() and cell[0] == "0" and len(cell) > 1 for cell in sample)
        header = self._table.headers[column]
        return self.is_numeric(column) and not is_padded and not names.is_label(header)

    def unnamed_count(self, times: list[int], labels: list[int], numbers: list[int]) -> int | None:
        """Returns the count of a report that names none. None if the table is a log."""
        table = self._table
        numbers = [c for c in numbers if not self._is_small(c)]
        # In a log, an address or a token tells the rows apart by itself.
        is_token = times and table.rows > FEW_VALUES and not self._tell_rows_apart(times)
        if not numbers or (is_token and any(self._tell_rows_apart([label]) for label in labels)):
            return None
        labels = times + labels
        if len(numbers) > 1 and not self._tell_rows_apart(labels) and not self._varies(numbers[0]):
            labels, numbers = [*labels, numbers[0]], numbers[1:]
        numbers = [c for c in numbers if self._is_whole(c) and (times or self._varies(c))]
        if not numbers or not labels or not self._tell_rows_apart(labels):
            return None
        if (count := numbers[0] if len(numbers) == 1 else self.sum_among(numbers)) is None:
            raise refusal(
                f"any of {show_all(table.headers[column] for column in numbers)} could count the"
                " impressions; choose with `count_column`, or set it to none if each row is one",
                "count_column",
            )
        return count

    def measures(
        self, labels: list[int], numbers: list[int], count: int, known: list[int]
    ) -> list[int]:
        """Returns those of a report's `numbers` that are measures, beside the `known` ones."""
        labels = list(labels)
        last_label = max((column for column in labels if column < count), default=-1)
        first, last = min([count, *known]), max([count, *known])
        if names.is_stand_in(self._table.headers[count]):  # analytics tools end on their metrics
            last = len(self._table.headers)
        found: list[int] = []
        for column in numbers:
            if self._has_unit(column):
                is_measure = True
            elif column < last_label or (column < first and self._is_small(column)):
                is_measure = False  # exports put their labels first
            elif column > first and self._is_amount(column, count):
                is_measure = True
            else:
                is_measure = (
                    (first < column < last or (self._table.rows > 2 and self._varies(column)))
                    and not self._is_code(column, labels)
                    and self._tell_rows_apart(labels)
                )
            (found if is_measure else labels).append(column)
        return found

    def sum_among(self, columns: list[int]) -> int | None:
        """Returns the column that adds up the others, as the last of a pivot table does."""
        values = np.nan_to_num([self._values(column) for column in columns])
        is_sum = (abs(2 * values - values.sum(axis=0)) < 0.5).all(axis=1) & values.any(axis=1)
        return columns[int(is_sum.argmax())] if is_sum.sum() == 1 else None

    def _tell_rows_apart(self, columns: list[int]) -> bool:
        """Allows for a few empty rows and totals."""
        everything = range(len(self._table.headers))
        rows = max(self._table.distinct(*everything), self._table.rows - 3)
        return self._table.distinct(*columns) >= 0.9 * rows

    def _values(self, column: int) -> Floats:
        readings = map(number_readings, self._table.head(column))
        return np.array([max(found.values(), default=np.nan) for found in readings])

    def _is_small(self, column: int) -> bool:
        return bool(np.nanmax(self._values(column), initial=0) < LEAST_COUNT)

    def _is_whole(self, column: int) -> bool:
        return not (np.nan_to_num(self._values(column)) % 1).any() and not self._has_unit(column)

    def _has_unit(self, column: int) -> bool:
        """Recognises percentages, money and durations."""
        sample = self._samples[column][:200]
        with_unit = [cell for cell in sample if cell.strip("0123456789.,-+eE' ")]
        return 2 * len(with_unit) > len(sample) and ":" not in "".join(with_unit).replace("00:", "")

    def _varies(self, column: int) -> bool:
        sample = self._samples[column]
        return len(sample) > 1 and 2 * len(set(sample)) > len(sample)

    def _is_amount(self, column: int, count: int) -> bool:
        """Recognises all zeros, many fractions, or numbers that rise and fall with the count."""
        values, counts = self._values(column), self._values(count)
        both = np.isfinite(values) & np.isfinite(counts)
        values, counts = values[both], counts[both]
        if len(np.unique(values)) <= FEW_VALUES and values.any():
            return False
        if not values.any() or (values % 1).any():
            return True
        if len(values) < ROWS_TO_CORRELATE or not np.ptp(counts):
            return False
        ranks = [np.unique(series, return_inverse=True)[1] for series in (values, counts)]
        return bool(np.corrcoef(np.array(ranks, float))[0, 1] > 0.5)

    def _is_code(self, column: int, labels: list[int]) -> bool:
        """Recognises long numbers of one length, or a number that another label brings with it."""
        sample, distinct = self._samples[column], self._table.distinct
        if all(map(str.isdigit, sample)) and len(set(map(len, sample))) == 1 < len(sample[0]) - 5:
            return True
        return len(set(sample)) > 1 and any(
            distinct(label, column) == distinct(label) < 0.8 * self._table.rows for label in labels
        )
