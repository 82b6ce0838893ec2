"""The largest files that adalloc reads. docs/limits.md states each figure."""

from adalloc.errors import TooLargeError

MAX_FILE_BYTES = 2 * 2**30
"""It limits a file as sent, and also once decompressed."""
MAX_WORKBOOK_BYTES = 2**29
MAX_WORKBOOK_CELLS = 20_000_000
MAX_ROWS = 20_000_000
MAX_COLUMNS = 500
MAX_LINE_BYTES = 2**20
MAX_FEATURE_CELLS = 500_000_000
"""It limits rows times features."""
MAX_DISTINCT = 1_000_000
"""It limits the distinct cells in a feature's column."""
MAX_KEYS = 100
"""It limits the features drawn from one column of key-values."""
MAX_STORED_BYTES = 400 * 2**20
MAX_BID_SHEET_BYTES = 64 * 2**20
MAX_PROBLEM_BYTES = 2**29


def check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise TooLargeError(
            f"the file has more than the limit of {MAX_ROWS:,} rows; send a report with a count"
            " column"
        )


def check_columns(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise TooLargeError(f"the file has more than the limit of {MAX_COLUMNS} columns")
