"""Times that are numbered from a report's start, as under Google Analytics' `Nth day`."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from adalloc.clock import STEP_HOURS
from adalloc.supply.reports import names
from adalloc.tables.dates import time_readings
from adalloc.tables.grid import Row

_DATE = re.compile(r"\b20[0-9]{2}-?[01][0-9]-?[0-3][0-9]\b")
_STEP = re.compile("[0-9]{1,6}")


def step_formatter(
    header: str, cells: Sequence[str], preamble: Sequence[Row]
) -> Callable[[str], str] | None:
    """Returns what writes out a cell's time, if the column numbers times from a stated start."""
    words = set(names.words(header))
    grains = words & {*STEP_HOURS, "month"}
    if len(grains) != 1 or not words & {"nth", "index"}:
        return None
    stated = [time_readings(text) for row in preamble for text in _DATE.findall(" ".join(row))]
    starts = [stamp.moment for found in stated for stamp in found.values()]
    if not starts or 2 * sum(bool(_STEP.fullmatch(cell)) for cell in cells) < max(len(cells), 1):
        return None
    start, grain = min(starts), grains.pop()

    def format_step(cell: str) -> str:
        if not _STEP.fullmatch(cell):
            return cell
        try:
            if grain == "month":
                years, month = divmod(start.month - 1 + int(cell), 12)
                return f"{datetime(start.year + years, month + 1, 1):%Y-%m}"
            moment = start + timedelta(hours=STEP_HOURS[grain] * int(cell))
        except (OverflowError, ValueError):
            return f"step {cell}"
        return f"{moment:%Y-%m-%d %H:%M}" if grain == "hour" else f"{moment:%Y-%m-%d}"

    return format_step
