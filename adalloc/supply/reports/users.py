"""How many impressions a user sees in an hour, a day and a week."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from adalloc.arrays import Floats, Ints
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
    slot, bits = (
        (times[1], len(times[0].starts).bit_length()) if times else (np.zeros(1, np.uint8), 0)
    )
    # With the slot in its last bits, one sort puts each user's rows together and in order of time.
    keys = hashes >> bits << bits | slot.astype(np.uint32)
    if (counts == 1).all():
        keys.sort()
    else:
        order = keys.argsort()
        keys, counts = keys[order], counts[order]
    slot, keys = (keys & (2**bits - 1)).astype(np.int32), np.right_shift(keys, bits, out=keys)
    is_first = np.r_[True, keys[1:] != keys[:-1]]
    ids, seen = keys[is_first], np.diff(np.flatnonzero(is_first), append=len(keys))
    del keys
    is_user = (ids != 0) & ((len(ids) <= 100) | (seen < PLACEHOLDER_SHARE * len(slot)))
    if not is_user.all():
        hashes[np.isin(hashes >> bits, ids[~is_user])] = 0
        warnings.add(
            "user_ids_missing",
            f"{seen[~is_user].sum() / len(slot):.1%} of the rows have a blank or placeholder id in"
            f" column {show(header)}; impressions per user were measured on the rest.",
            columns=[header],
        )
        known = np.repeat(is_user, seen)
        slot, counts, is_first = slot[known], counts[known], is_first[known]
    if not is_user.any():
        return None
    by_step = {WHOLE_FILE: _shares(np.add.reduceat(counts, np.flatnonzero(is_first)))}
    for step, window in _windows(times[0]).items() if times else ():
        period = window.astype(np.int32)[slot]
        starts = np.flatnonzero(is_first | np.r_[True, period[1:] != period[:-1]])
        if (inside := period[starts] >= 0).any():
            by_step[step] = _shares(np.add.reduceat(counts, starts)[inside])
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
    whole = impressions[impressions > 0].round().clip(1, MAX_IMPRESSIONS_PER_USER)
    visits = np.flatnonzero(users := np.bincount(whole.astype(np.int64)))
    return dict(zip(visits.tolist(), (users[visits] / users.sum()).tolist(), strict=True))


def thin(shares: Shares, kept: float) -> Shares:
    """Keeps each impression with chance `kept`, and returns the shares of users with any left."""
    from scipy.stats import binom

    visits = np.arange(1, int(binom.isf(1e-9, max(shares), kept)) + 2)
    users = np.zeros(len(visits))
    for seen, share in shares.items():
        users += share * binom.pmf(visits, seen, kept)
    users /= users.sum()
    return {int(v): float(share) for v, share in zip(visits, users, strict=True) if share > 1e-9}
