"""The users whom frequency caps count. All of a user's impressions have the same features."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from adalloc.arrays import Floats, Ints, Mask
from adalloc.clock import STEP_HOURS
from adalloc.compiled import Instance
from adalloc.engine.parameters import SAMPLING
from adalloc.errors import InvalidInputError
from adalloc.schema.policy import WINDOWS, Caps, caps_by_window
from adalloc.supply.habits import Habits, Shares, Timelines
from adalloc.supply.rows import Rows

LEAST_STATES = 500
"""A period gets so many, however many periods there are."""
WINDOW_HOURS = np.array([*STEP_HOURS.values(), 2**40])
"""It holds the length of each of `WINDOWS`."""


@dataclass(frozen=True)
class Windows:
    """These caps do not all count anew within each period. Hours are counted from a Monday."""

    limits: Ints
    """It holds bids x `WINDOWS`; 0 for none."""
    habits: Habits
    start: int
    step: int
    periods: int
    _shares: dict[bytes, tuple[float, float]] = field(default_factory=dict)

    def timelines(self, size: float, random: np.random.Generator) -> Timelines:
        return self.habits.timelines(
            self.start, self.start + self.step * self.periods, size, random
        )

    def period_of(self, hour: Ints) -> Ints:
        return (hour - self.start) // self.step

    def share(self, limits: Ints, periods: Mask) -> tuple[float, float]:
        """Returns the share of these periods that the limits let through, and its error."""
        if (key := limits.tobytes() + periods.tobytes()) not in self._shares:
            inside = periods[self.period_of(self._sample.hour)]
            user, hour = self._sample.user[inside], self._sample.hour[inside]
            users = np.count_nonzero(np.diff(user, prepend=-1))
            for limit, hours in zip(limits[limits > 0], WINDOW_HOURS[limits > 0], strict=True):
                is_first = (np.diff(user, prepend=-1) | np.diff(hour // hours, prepend=-1)) != 0
                place = np.arange(len(user))
                kept = place - np.maximum.accumulate(place * is_first) < limit
                user, hour = user[kept], hour[kept]
            self._shares[key] = (len(user) / inside.sum(), users**-0.5) if users else (1, 0)
        return self._shares[key]

    @cached_property
    def _sample(self) -> Timelines:
        return self.timelines(2 * SAMPLING.few_rows, np.random.default_rng(0))


@dataclass(frozen=True)
class Audience:
    """With `windows`, `cap` and `per_user` are a relaxation: what holds within one period."""

    cap: Ints
    """It holds each bid's cap, or 0."""
    per_user: Shares
    effort: float
    """It is how many states of users a careful measurement follows, over the horizon."""
    windows: Windows | None
    assumptions: list[str]
    leverage: float = 1
    """In a relaxation, a cap lets through this multiple of its usual share of the supply."""
    relaxed: "Audience | None" = None
    """Where sponsors make this one an estimate, bounds are taken on that."""
    unsponsored: "Audience | None" = None
    """In a relaxation, no bid reaches more than it would among these, with no sponsors."""

    @classmethod
    def of(
        cls, instance: Instance, rows: Rows, caps: Mapping[str, Caps] | None = None
    ) -> Self | None:
        """Returns None where no bid has a frequency cap. `caps` take the place of the bids' own."""
        if not (instance.counts_users.any() if caps is None else caps):
            return None
        horizon, step = instance.problem.horizon, STEP_HOURS[instance.problem.horizon.step]
        limits = _limits(
            [caps_by_window([bid], horizon.step) for bid in instance.bids]
            if caps is None
            else [caps.get(bid.id, {}) for bid in instance.bids]
        )
        if not limits.any():
            return None
        flown = np.maximum(step * (instance.last - instance.first + 1), 1)
        spans = np.minimum(WINDOW_HOURS, flown[:, None])[limits > 0]
        habits = _habits(instance, rows, float(spans.max()))
        effort = float(
            np.clip(
                SAMPLING.states_per_second * instance.problem.options.time_limit,
                *SAMPLING.user_states,
            )
        )
        assumed, used = habits.assumptions(set(spans.tolist())), WINDOW_HOURS[limits.any(axis=0)]
        if len(used) == 1 and used[0] <= step:
            return cls(limits.max(axis=1), habits.within(int(used[0])), effort, None, assumed)
        per_user, local = habits.within(step), horizon.boundaries[0].astimezone(horizon.zone)
        start = 0 if horizon.step == "week" else 24 * local.weekday() + local.hour
        holding = np.where((limits > 0) & (step <= WINDOW_HOURS), limits, max(per_user))
        windows = Windows(limits, habits, start, step, instance.periods)
        return cls(holding.min(axis=1) * limits.any(axis=1), per_user, effort, windows, assumed)

    @cached_property
    def ahead(self) -> Floats:
        """Returns the share of impressions that follow a user's first n, for n from 0 on."""
        users = np.bincount(list(self.per_user), list(self.per_user.values()))
        staying = np.trim_zeros(users, "b")[:0:-1].cumsum()
        ahead = staying.cumsum()[::-1] / staying.sum()
        ahead -= (1 - ahead) * (self.leverage - 1)
        return np.append(ahead[ahead > 0], 0)

    def reach(self, cap: Ints) -> Floats:
        """Returns the most that a bid gets, as a share of the supply that it matches."""
        return np.where(cap > 0, 1 - self.ahead[np.minimum(cap, len(self.ahead) - 1)], 1)

    def states(self, periods: int, effort: float = 1) -> float:
        """Returns the states for each of so many periods."""
        return max(effort * self.effort / max(periods, 1), LEAST_STATES)


def curves_of(instance: Instance, rows: Rows, bid: int) -> list[tuple[int, Shares]]:
    """Returns each of the bid's caps, with the impressions that a user has in its window."""
    step = instance.problem.horizon.step
    flown = STEP_HOURS[step] * max(int(instance.last[bid] - instance.first[bid]) + 1, 1)
    caps = caps_by_window([instance.bids[bid]], step).items()
    spans = [(cap, min(int(WINDOW_HOURS[WINDOWS.index(window)]), flown)) for window, cap in caps]
    return [(cap, _habits(instance, rows, hours).within(hours)) for cap, hours in spans]


def _habits(instance: Instance, rows: Rows, longest: float) -> Habits:
    habits = Habits.of(instance.problem, rows.impressions_per_user, rows.users_by_hours, longest)
    if habits is None:
        raise InvalidInputError(
            "frequency caps need the supply's `impressions_per_user` or"
            " `mean_impressions_per_user_per_day`"
        )
    return habits


def _limits(caps: Sequence[Caps]) -> Ints:
    table = [[own.get(window, 0) for window in WINDOWS] for own in caps]
    return np.array(table, np.int64).reshape(-1, len(WINDOWS))
