"""Which of a log's rows are kept as they are: those of some whole users, on its last days."""

from typing import NamedTuple

import numpy as np

from adalloc.arrays import Bits, Codes, Floats, Ints, grouped
from adalloc.clock import DAY_MINUTES
from adalloc.supply.reports.sifting import Sifter
from adalloc.supply.reports.times import SECONDS, Times
from adalloc.supply.reports.users import NO_USER

DAYS = 28
MAX_ROWS = 250_000


class Sample(NamedTuple):
    """`Visits` explains the fields."""

    rows: Ints
    """These are places among the rows that were kept."""
    seconds: Ints
    user: Codes
    page: Codes
    span: tuple[int, int]
    has_pages: bool
    weight: float


def sample_visits(file: Sifter, times: Times, users: Bits | None, counts: Floats) -> Sample | None:
    """`users` has a hash of each row's id, or 0. The lowest hashes are a fair, repeatable draw."""
    roles, slots, kept = file.roles, times.slots, file.rows.kept
    pages = None if roles.page is None else file.table.hash_cells(roles.page, NO_USER)[kept]
    ids = [hashes for hashes in (users, pages) if hashes is not None and hashes.any()]
    if not ids or roles.time is None or slots.grain not in ("hour", "day"):
        return None
    end = int(slots.ends[-1]) - slots.unseen[1]
    start = max(int(slots.starts[0]) + slots.unseen[0], end - DAYS * DAY_MINUTES)
    chosen = (times.minutes >= start) & (counts > 0)
    recent = counts.sum(where=chosen)
    if chosen.sum() > MAX_ROWS:
        draw = np.where(ids[0], ids[0], ids[-1])
        draw[draw == 0] = np.random.PCG64(0).random_raw(np.count_nonzero(draw == 0))
        chosen &= draw < np.partition(draw[chosen], MAX_ROWS)[MAX_ROWS]
    if not len(rows := np.flatnonzero(chosen)):
        return None
    seconds = 60 * times.minutes[rows].astype(np.int64)
    if slots.grain == "hour":
        seconds += file.table.numbers(SECONDS.replace("{}", f"c{roles.time}"))[kept][rows]
    user, page = _number(users, rows), _number(pages, rows)
    # With no page id, a user's rows of one second are a page, if the log tells seconds apart.
    is_alone = (page < 0) & ((user < 0) | (not (seconds % 60).any()))
    moment = np.where(page < 0, seconds - seconds.min(), 0)
    alone = np.where(is_alone, np.arange(len(rows)) + 1, 0)
    has_pages, page = (
        bool(page.max() >= 0),
        grouped([user + 1, page + 1, moment, alone], len(rows))[0],
    )
    order, weight = np.lexsort((page, seconds)), float(recent / counts[rows].sum())
    user, page = user[order].astype(np.int32), page[order].astype(np.int32)
    return Sample(
        rows[order], seconds[order], user, page, (60 * start, 60 * end), has_pages, weight
    )


def _number(hashes: Bits | None, rows: Ints) -> Ints:
    """Numbers the rows' ids from 0. A row with none gets -1."""
    if hashes is None:
        return np.full(len(rows), -1)
    ids, number = np.unique(hashes[rows], return_inverse=True)
    return number - int(ids[0] == 0)
