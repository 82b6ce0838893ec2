"""A file's cells as text in DuckDB, handed out a column at a time."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
from numpy.typing import NDArray

from adalloc.errors import TooLargeError
from adalloc.tables.coded import Coded
from adalloc.tables.grid import tidy
from adalloc.tables.limits import MAX_DISTINCT
from adalloc.tables.notes import refusal

SAMPLE_ROWS = 2_000
"""Enough to tell what a column holds, at no cost beside reading it."""
MEMORY_LIMIT = "700MB"


@contextmanager
def database(scratch: Path) -> Iterator[duckdb.DuckDBPyConnection]:
    """Yields a connection that installs nothing, and spills into `scratch`."""
    config: dict[str, Any] = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "memory_limit": MEMORY_LIMIT,
        "threads": 2,  # each further thread needs buffers within the same limit
        "temp_directory": str(scratch / "spill"),
    }
    with duckdb.connect(config=config) as connection:
        connection.execute("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
        try:
            yield connection
        except duckdb.OutOfMemoryException:
            raise TooLargeError(
                f"reading the file needs more than the limit of {MEMORY_LIMIT} of working memory;"
                " remove columns with long or unique text, or aggregate its rows"
            ) from None
        except (duckdb.Error, UnicodeDecodeError) as error:
            cause = str(error).partition("\n")[0].replace(f"{scratch}/", "")[:200]
            if "No space left" in cause:
                raise OSError(errno.ENOSPC, cause) from None
            raise refusal(f"the file is damaged, or cannot be read: {cause}") from None


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''").replace("\0", "") + "'"


class Table:
    """Reads the view `cells`, whose column `c0` is the first that `headers` names."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, headers: list[str]) -> None:
        self._db = connection
        self.headers = headers
        self.rows: int = self._db.execute("SELECT count(*) FROM cells").fetchall()[0][0]
        head = self._db.execute(f"SELECT * FROM cells LIMIT {SAMPLE_ROWS}").fetchall()
        self._head = list(zip(*head, strict=True)) or [()] * len(headers)

    def sample(self, column: int) -> list[str]:
        """Returns cells that are not empty: those near the top, if there are any."""
        cells = [text for cell in self._head[column] if cell and (text := tidy(cell))]
        if not cells and self.rows > SAMPLE_ROWS:
            query = f"SELECT trim(c{column}) AS v FROM cells WHERE v <> '' LIMIT {SAMPLE_ROWS}"
            cells = [cell for (cell,) in self._db.execute(query).fetchall()]
        return cells

    def head(self, column: int) -> list[str]:
        """Returns the cells of the first rows, the empty ones too."""
        return [tidy(cell or "") for cell in self._head[column]]

    def row(self, index: int) -> list[str]:
        """Returns a row, with any text beyond the last column as one more cell."""
        *cells, _ = self._db.execute(f"SELECT * FROM cells LIMIT 1 OFFSET {index}").fetchall()[0]
        return [(cell or "").strip() for cell in cells]

    def distinct(self, *columns: int) -> int:
        """Counts combinations of cells: exactly for small tables, else within a few percent."""
        count = "count(DISTINCT {})" if self.rows < 500_000 else "approx_count_distinct({})"
        cells = ", ".join(f"c{column}" for column in columns) or "0"
        query = f"SELECT {count.format(f'hash({cells})')} FROM cells"
        return int(self._db.execute(query).fetchall()[0][0])

    def texts(self, column: int) -> list[str]:
        """Returns the column's distinct cells, as many as a feature may have."""
        query = f"SELECT DISTINCT c{column} AS v FROM cells WHERE v <> '' LIMIT {MAX_DISTINCT}"
        return [tidy(cell) for (cell,) in self._db.execute(query).fetchall()]

    def coded(self, column: int, expression: str = "{}") -> Coded:
        """`expression` is SQL that coarsens the cell, which stands in it as `{}`."""
        cell = expression.replace("{}", f"coalesce(c{column}, '')")
        # The empty text is always there: an enum cannot be without values.
        self._db.execute(
            f"CREATE OR REPLACE TYPE texts AS ENUM (SELECT v FROM"
            f" (SELECT {cell} AS v FROM cells UNION SELECT '') ORDER BY v)"
        )
        texts = self._db.execute("SELECT enum_range(NULL::texts)").fetchall()[0][0]
        return Coded(list(map(tidy, texts)), self.numbers(f"enum_code(({cell})::texts)"))

    def hash_cells(self, column: int, blanks: list[str]) -> NDArray[np.uint64]:
        """Hashes each cell, for columns with too many texts to list. Blanks give 0."""
        cell = f"coalesce(c{column}, '')"  # Trimming is slow, so only padded cells get it.
        trimmed = f"CASE WHEN contains({cell}, ' ') THEN trim({cell}) ELSE {cell} END"
        hashes = self.numbers(f"hash(lower({trimmed}))")
        # Not in SQL: DuckDB makes a join of a search in a list, which puts the rows out of order.
        of_blanks = self._db.execute("SELECT hash(unnest(?))", [blanks]).fetchall()
        hashes[np.isin(hashes, np.array(of_blanks, np.uint64))] = 0
        return hashes

    def count_cells(self) -> NDArray[np.int16]:
        """Returns how many cells of each row hold anything under a header."""
        test = "CASE WHEN {0} >= '!' THEN 1 WHEN trim({0}) <> '' THEN 1 ELSE 0 END"  # trim is slow
        tests = [test.format(f"c{column}") for column, name in enumerate(self.headers) if name]
        sums = [f"({' + '.join(tests[at : at + 25])})" for at in range(0, len(tests), 25)]
        return self.numbers(f"({' + '.join(sums) or 0})::SMALLINT")

    def numbers(self, expression: str) -> NDArray[Any]:
        """Returns an SQL expression's value in each row."""
        return np.asarray(
            self._db.execute(f"SELECT {expression} AS v FROM cells").fetchnumpy()["v"]
        )
