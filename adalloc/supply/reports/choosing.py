"""Which row of a supply file is a header, and which of its tables holds the supply."""

from collections.abc import Sequence

from adalloc.supply.reports import names
from adalloc.supply.reports.options import ReadOptions
from adalloc.supply.reports.steps import step_formatter
from adalloc.tables.dates import time_readings
from adalloc.tables.grid import Row, count_cells
from adalloc.tables.numbers import number_readings
from adalloc.tables.staging import TableCriteria
from adalloc.targeting import fold

ROW_LISTS = ("imp", "imps", "impressions")
"""An OpenRTB request lists its impressions under `imp`."""
_VIEWS = names.SURE_RANKS + 1
"""It is the last rank that counts pages or impressions, and not visits or people."""
_NO_COUNT = 99


def table_criteria(options: ReadOptions) -> TableCriteria:
    told = {fold(name) for name in (options.count_column, options.time_column) if name}

    def recognise(row: Row, below: Sequence[Row]) -> int:
        """A header is known by a count with numbers below it, or a time with dates below it."""
        columns = _columns(row, below)
        return sum(
            fold(name) in told or _rank(name, cells) < _NO_COUNT or _is_time(name, cells)
            for name, cells in columns
        )

    def merit(header: Row, rows: Sequence[Row], preamble: Sequence[Row]) -> tuple[int, ...]:
        """Counts of the right thing come first, then times, then detail."""
        columns = _columns(header, rows[:20])
        rank = min((_rank(name, cells) for name, cells in columns), default=_NO_COUNT)
        has_times = any(
            _is_time(name, cells)
            or _are_dates(cells)
            or step_formatter(name, cells, preamble) is not None
            for name, cells in columns
        )
        return (
            sum(fold(name) in told for name, _ in columns),
            rank <= _VIEWS,
            rank < _NO_COUNT,
            has_times,
            -rank,
            len(rows) if has_times else len(rows) > 1,
            count_cells(header),
        )

    return TableCriteria(recognise, merit, ROW_LISTS)


def _columns(header: Row, rows: Sequence[Row]) -> list[tuple[str, list[str]]]:
    """Leaves out the cells that the wrong delimiter has left joined."""
    return [
        (name, [row[index] for row in rows if index < len(row)])
        for index, name in enumerate(header)
        if name and len(name) <= 100 and not any(sign in name for sign in ",;\t|=")
    ]


def _rank(name: str, cells: list[str]) -> int:
    rank = names.count_rank(name)
    return rank if rank is not None and any(map(number_readings, cells)) else _NO_COUNT


def _is_time(name: str, cells: list[str]) -> bool:
    return names.is_time(name) and any(map(time_readings, cells))


def _are_dates(cells: list[str]) -> bool:
    dates = [cell for cell in cells if not number_readings(cell) and time_readings(cell)]
    return 2 * len(dates) > len(cells)
