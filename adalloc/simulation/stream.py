"""A log as impressions in the order of their coming; a large one, as an even sample of them."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from math import ceil

import numpy as np

from adalloc.arrays import Ints
from adalloc.clock import HOUR
from adalloc.supply.habits import Habits
from adalloc.supply.prices import MARKET, levels_of
from adalloc.supply.rows import Rows

MAX_DECISIONS = 500_000
"""A few seconds for each contender, at which a sample's noise in the value is about 0.1%."""


class Stream:
    """`rows` has a period for each hour from `start`. One arrival is `weight` impressions."""

    def __init__(
        self,
        rows: Rows,
        start: datetime,
        period_of_hour: Ints,
        seed: int,
        habits: Habits | None = None,
        first_hour: int = 0,
    ) -> None:
        """With `habits` users come back. `first_hour` is that of the week at `start`."""
        self._first_hour, self._period_of_hour = first_hour, period_of_hour
        random, self._start = np.random.default_rng(seed), start.timestamp()
        self.weight = max(ceil(rows.by_period().sum() / MAX_DECISIONS), 1)
        # Each row carries its remainder into the next hour, so that its total comes out right.
        owed, by_hour = random.random(len(rows)), []
        for hour in range(len(period_of_hour)):
            owed += rows.mass_in(hour) / self.weight
            counts = owed.astype(np.int64)
            owed -= counts
            by_hour.append(random.permutation(np.repeat(np.arange(len(rows)), counts)))
        sizes = list(map(len, by_hour))
        self.row: Ints = np.concatenate(by_hour)
        offsets = np.concatenate([(np.arange(size) + 0.5) / max(size, 1) for size in sizes])
        self._seconds = self._start + HOUR * (np.repeat(np.arange(len(sizes)), sizes) + offsets)
        visit = np.repeat(period_of_hour, sizes) * len(rows) + self.row
        if habits:
            self._user = _returning(self.row, sizes, habits, first_hour, random)
        else:
            self._user = _users(visit, rows.impressions_per_user, random)
        named = {n: c for n, c in rows.columns.items() if n != MARKET and n not in rows.derived}
        self.features = {
            row: {name: _held(column.cells[column.codes[row]]) for name, column in named.items()}
            for row in np.unique(self.row).tolist()
        }
        self.cpm: list[float | None] = [None] * len(rows)
        if MARKET in rows.columns:
            self.cpm = levels_of(rows)[rows.columns[MARKET].codes].tolist()

    def between(self, start: datetime, end: datetime) -> Iterator[tuple[datetime, int, int]]:
        """Yields each arrival's time, row and user."""
        span = slice(*np.searchsorted(self._seconds, [start.timestamp(), end.timestamp()]))
        times = (datetime.fromtimestamp(time, UTC) for time in self._seconds[span].tolist())
        return zip(times, self.row[span].tolist(), self._user[span].tolist(), strict=True)

    def windows(self, time: datetime, step: str) -> dict[str, int]:
        """For each length of window, the number of the one that holds the time."""
        passed = int((time.timestamp() - self._start) // HOUR)
        hour = self._first_hour + passed
        windows = {"hour": hour, "day": hour // 24, "week": hour // 168, "flight": 0}
        return windows | {step: int(self._period_of_hour[passed])}


def _held(cell: tuple[str, ...]) -> str | list[str] | None:
    return cell[0] if len(cell) == 1 else list(cell) or None


def _returning(
    row: Ints, sizes: list[int], habits: Habits, first_hour: int, random: np.random.Generator
) -> Ints:
    """Drawn users' impressions, laid on the arrivals in order of time.

    Within an hour, users and rows are paired in order, so that a user keeps to much the same rows.
    """
    size, user = 2 * len(row) + 1000, np.zeros(0, np.int64)
    while len(user) <= len(row):
        user, hour = habits.timelines(first_hour, first_hour + len(sizes), size, random)
        size *= 2
    user = user[: len(row)][np.argsort(hour[: len(row)], kind="stable")]
    hour, found = np.repeat(np.arange(len(sizes)), sizes), np.empty_like(user)
    found[np.lexsort((row, hour))] = user[np.lexsort((user, hour))]
    return found


def _users(visit: Ints, per_user: Mapping[int, float] | None, random: np.random.Generator) -> Ints:
    """A user's impressions all lie in one `visit`: one row in one period.

    Where a visit has too few impressions for its last user, that one stays for the next row.
    """
    if not per_user:
        return np.arange(len(visit))
    shares = np.array(list(per_user.values()))
    sizes = random.choice(list(per_user), len(visit), p=shares / shares.sum())
    user = np.empty(len(visit), np.int64)
    order = np.lexsort((random.random(len(visit)), visit))
    user[order] = np.searchsorted(sizes.cumsum(), np.arange(len(visit)), side="right")
    return user
