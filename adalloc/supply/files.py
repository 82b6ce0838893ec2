"""An ad server's report or log in; a stored supply, and how it was read, out."""

import os

from adalloc.supply.reports.options import ReadOptions
from adalloc.supply.reports.reading import Reading
from adalloc.supply.stored.uploaded import UploadedSupply
from adalloc.tables.limits import MAX_FILE_BYTES

__all__ = ["MAX_FILE_BYTES", "ReadOptions", "Reading", "UploadedSupply", "read_supply"]


def read_supply(
    path: str | os.PathLike[str], options: ReadOptions | None = None, *, name: str | None = None
) -> UploadedSupply:
    """Reads a report or a log, telling its format from its content.

    Raises `InvalidInputError`, whose fault names the parameter that would settle the reading.
    """
    # Processes that only use stored supplies never load DuckDB.
    from adalloc.supply.stored.building import read

    return read(path, options or ReadOptions(), name)
