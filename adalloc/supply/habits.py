"""When users come: what frequency caps by the hour, day, week and flight are planned on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from adalloc.arrays import Ints
from adalloc.clock import DAY_HOURS, STEP_HOURS, WEEK_HOURS
from adalloc.schema import Problem
from adalloc.schema.notice import WarningList

Shares = Mapping[int, float]
RETURNING = 0.2
"""Unless measured, users come 2.2 days a week: a loyal audience, so reach is not overstated."""
STAYING = 0.8
"""Unless this is measured, most of a day's impressions come in one sitting."""
MAX_RETURNING = 0.9
"""Drawing users who come nearly every day takes long, and changes little."""
RAREST = 1e-4
"""It is the share of users that a distribution made from a mean leaves out at its heavy end."""
COUNTED = 2**18
"""This many impressions are drawn to find a distribution, which gives its mean to about 0.5%."""


class Timelines(NamedTuple):
    """Timelines hold impressions, by user and then in order of time."""

    user: Ints
    hour: Ints


@dataclass(frozen=True)
class Habits:
    unit: int
    """It holds the hours for which `per_unit` is known."""
    per_unit: Shares
    staying: float | None = None
    """It holds the chance that a user's next impression of the day comes in the same hour."""
    returning: float | None = None
    """The users of n days come on 1 + (n - 1) times this many of them, on average."""
    known: dict[float, Shares] = field(default_factory=dict)
    """It is keyed by hours."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        per_period: Shares | None,
        measured: Mapping[float, Shares] | None = None,
        longest: float = WEEK_HOURS,
    ) -> Self | None:
        """`measured` is by hours. Users return less as time passes, so `longest` says how far."""
        step, supply = STEP_HOURS[problem.horizon.step], problem.supply
        known = {} if supply.impressions_per_user else dict(measured or {})
        if per_period := per_period or supply.impressions_per_user:
            known[step] = per_period
        elif mean := supply.mean_impressions_per_user_per_day:
            known[DAY_HOURS] = _geometric(mean)
        else:
            return None
        if DAY_HOURS not in known:
            return cls(step, known[step], known=known)
        a_day, staying, returning = _mean(known[DAY_HOURS]), None, None
        if 1 in known and a_day > 1:
            staying = float(np.clip(1 - (a_day / _mean(known[1]) - 1) / (a_day - 1), 0, 1))
        if longer := [hours for hours in known if hours >= 2 * DAY_HOURS]:
            hours = min(longer, key=lambda hours: abs(math.log(hours / longest)))
            returning = (_mean(known[hours]) / a_day - 1) / (hours / DAY_HOURS - 1)
            returning = float(np.clip(returning, 0, MAX_RETURNING))
        return cls(DAY_HOURS, known[DAY_HOURS], staying, returning, known)

    def within(self, hours: int) -> Shares:
        """Impressions in so many hours -> the share of the users seen then who have that many."""
        if hours not in self.known:
            span = max(hours, self.unit)
            user, hour = self.timelines(0, span, COUNTED, np.random.default_rng(0))
            counts = np.unique(user * span + hour // hours, return_counts=True)[1]
            visits, users = np.unique(counts, return_counts=True)
            self.known[hours] = dict(zip(visits.tolist(), users.tolist(), strict=True))
        return self.known[hours]

    def timelines(
        self, start: int, end: int, size: float, random: np.random.Generator
    ) -> Timelines:
        """Returns about `size` impressions, in these hours of a clock that starts with a week."""
        length = max(self.unit, DAY_HOURS)
        first, count = start // length, -(-end // length) - start // length
        staying = STAYING if self.staying is None else self.staying
        returning = RETURNING if self.returning is None else self.returning
        # Each user comes at a rate of their own, and the rates are spread exponentially.
        rate = returning / (1 - returning) * length / DAY_HOURS
        sittings = 1 + (1 - staying) * _mean(self.per_unit) if self.unit == 1 else 1
        each = (1 + count * rate) / (1 + rate) * sittings * _mean(self.per_unit)
        users = math.ceil(size / each * count * length / (end - start))
        user = np.repeat(np.arange(users), random.geometric(1 / (1 + count * rate), users))
        visit = np.unique(user * count + random.integers(count, size=len(user)))
        visit = np.repeat(visit, random.geometric(1 / sittings, len(visit)))
        shares = np.array(list(self.per_unit.values()), float)
        sizes = random.choice(list(self.per_unit), len(visit), p=shares / shares.sum())
        is_new = random.random(sizes.sum()) >= (1 if self.unit == 1 else staying)
        is_new[sizes.cumsum() - sizes] = True
        moment = random.integers(length, size=is_new.sum())[is_new.cumsum() - 1]
        user, hour = np.divmod(np.sort(np.repeat(visit, sizes) * length + moment), count * length)
        hour += first * length
        inside = (start <= hour) & (hour < end)
        return Timelines(user[inside], hour[inside])

    def assumptions(self, windows: set[float]) -> list[str]:
        """Returns what caps of these many hours rest on, beside what is known."""
        found = WarningList()
        if self.returning is None and max(windows) > max(self.unit, DAY_HOURS):
            found.add(
                "user_visits_assumed",
                "Nothing says how often users come back, so frequency caps are planned as if"
                f" a week's users came on {1 + 6 * RETURNING:.1f} of its days. A supply file with"
                " user ids over several days measures that.",
            )
        is_split = min(windows) < self.unit or (self.unit == 1 and max(windows) > 1)
        if self.staying is None and is_split:
            found.add(
                "user_visits_assumed",
                "Nothing says how a user's impressions spread over the hours, so frequency caps are"
                f" planned as if {STAYING:.0%} of them came in the same hour as the one before.",
            )
        return found


def _mean(shares: Shares) -> float:
    return sum(visits * users for visits, users in shares.items()) / sum(shares.values())


def _geometric(mean: float) -> Shares:
    """After each impression a user goes on with the same chance."""
    going_on = 1 - 1 / mean
    most = math.ceil(math.log(RAREST) / math.log(going_on)) if going_on else 1
    return {visits + 1: going_on**visits / mean for visits in range(most)}
