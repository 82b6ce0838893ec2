"""How many impressions a user sees in an hour, a day and a week."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from adalloc.arrays import Floats, Ints, grouped, summed
from adalloc.clock import DAY_MINUTES
from adalloc.forecast.slots import Slots
from adalloc.schema.notice import WarningList
from adalloc.schema.supply import MAX_IMPRESSIONS_PER_USER
from adalloc.tables.grid import BLANKS
from adalloc.tables.notes import show

WHOLE_FILE = "file"
NO_USER = sorted({*BLANKS, "0", "none", "unknown", "00000000-0000-0000-0000-000000000000"})
PLACEHOLDER_SHARE = 0.2
"""An id with this share of the rows, among many users, stands for those who are not known."""

Shares = dict[int, float]


@dataclass(frozen=True)
class Users:
    count: int
    by_step: dict[str, Shares]
    """For each step, or WHOLE_FILE, it maps impressions to the share of users who see that many."""


def read_users(
    header: str,
    hashes: NDArray[np.uint64],
    counts: Floats,
    times: tuple[Slots, NDArray[np.int32]] | None,
    warnings: WarningList,
) -> Users | None:
    """`hashes` has each row's id, hashed; 0 where it is one of NO_USER. Placeholders become 0."""
    ids, user, seen = np.unique(hashes, return_inverse=True, return_counts=True)
    is_user = ids != 0
    if len(ids) > 100:
        is_user &= seen < PLACEHOLDER_SHARE * len(user)
    known = is_user[user]
    if not known.all():
        hashes[~known] = 0
        warnings.add(
            "user_ids_missing",
            f"{1 - known.mean():.1%} of the rows have a blank or placeholder id in column"
            f" {show(header)};"
            " impressions per user were measured on the rest.",
            columns=[header],
        )
    if not known.any():
        return None
    user, counts = user[known], counts[known]
    by_step = {WHOLE_FILE: _shares(summed(user, counts))}
    if times is not None:
        slots, slot = times[0], times[1][known]
        for step, window in _windows(slots).items():
            inside = window[slot] >= 0
            if inside.any():
                group = grouped([user[inside], window[slot[inside]]], int(inside.sum()))[0]
                by_step[step] = _shares(summed(group, counts[inside]))
    return Users(int(is_user.sum()), by_step)


def _windows(slots: Slots) -> dict[str, Ints]:
    """Returns each slot's whole period, or -1, for each step that the file can measure."""
    starts = slots.starts.astype(np.int64)
    windows: dict[str, Ints] = {}
    if slots.grain != "month":
        windows[slots.grain] = np.arange(len(starts))
    if slots.grain in ("hour", "day"):
        # A quiet hour or two at either end does not make a day partial.
        first, after = (
            (starts[0] + DAY_MINUTES - 121) // DAY_MINUTES,
            (slots.ends[-1] + 120) // DAY_MINUTES,
        )
        for step, days in (("day", 1), ("week", 7)):
            period = (starts // DAY_MINUTES - first) // days
            windows[step] = np.where((period >= 0) & (period < (after - first) // days), period, -1)
    return windows


def _shares(impressions: Floats) -> Shares:
    whole = np.clip(np.rint(impressions[impressions > 0]), 1, MAX_IMPRESSIONS_PER_USER)
    visits, users = np.unique(whole.astype(np.int64), return_counts=True)
    return dict(zip(visits.tolist(), (users / users.sum()).tolist(), strict=True))


def thin(shares: Shares, kept: float) -> Shares:
    """Keeps each impression with chance `kept`, and returns the shares of users with any left."""
    from scipy.stats import binom

    visits = np.arange(1, int(binom.isf(1e-9, max(shares), kept)) + 2)
    users = np.zeros(len(visits))
    for seen, share in shares.items():
        users += share * binom.pmf(visits, seen, kept)
    users /= users.sum()
    return {int(v): float(share) for v, share in zip(visits, users, strict=True) if share > 1e-9}
