"""The most that a bid may take in each day: by its pacing, and by daily caps."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from adalloc.arrays import Floats, Mask, quotient
from adalloc.schema import Bid, Problem
from adalloc.schema.horizon import TIME_FEATURES
from adalloc.schema.supply import StoredSupply
from adalloc.supply.rows import Rows

THIN = 0.05
"""In a history of 100 rows a day, a segment above this share misses under 1% of days."""


@dataclass(frozen=True)
class PacingSupply:
    """Pacing needs to know this much of supply. The default goes by the clock alone."""

    clock: tuple[str, ...] = TIME_FEATURES
    """It holds those of `hour` and `weekday` that follow from the time."""
    matching: Mapping[str, Floats] = field(default_factory=dict)
    """It maps a paced bid to its supply by period: infinite where it may have none by chance."""

    @classmethod
    def of(cls, problem: Problem, rows: Rows) -> Self:
        rows = rows.with_past
        errs = problem.options.forecast_error or isinstance(problem.supply, StoredSupply)
        traffic, matching = rows.by_period(), {}
        for bid in problem.bids:
            if bid.pacing and not bid.pacing.by_share:
                own = rows.by_period(rows.matching(bid.targeting))
                if (errs or rows.sampled) and own.sum() < THIN * traffic[own > 0].sum():
                    own[(own == 0) & (traffic > 0)] = np.inf
                matching[bid.id] = own
        clock = [name for name in TIME_FEATURES if name in rows.derived or name not in rows.columns]
        return cls(tuple(clock), matching)


@dataclass(frozen=True)
class SteadyPace:
    """Each day gets within `headroom` of its share of what is left of the goal."""

    goal: float
    headroom: float
    shares: Floats
    """It holds each day's length, over that of the days from it on that have supply."""
    committed: float | None = None
    """A first search sets it to the impressions that are worth giving to the bid."""

    @classmethod
    def of(cls, goal: float, headroom: float, time: Floats, supplied: Mask) -> Self:
        """Traffic that comes on a day with no forecast may be taken at the same pace."""
        left = (time * supplied)[::-1].cumsum()[::-1]
        own = np.where(time > 0, time, time.max())
        return cls(goal, headroom, np.minimum(quotient(own, left, 1), 1))

    def ceilings(self, by_day: Floats) -> Floats:
        """Returns the most that each day may take, after this delivery on the days before it."""
        left: Floats = np.maximum(self.goal - (by_day.cumsum() - by_day), 0)
        return (1 + self.headroom) * self.shares * left


def daily_cap(bid: Bid) -> float:
    """Returns impressions in one local day; infinite if none."""
    by_count = np.inf if bid.daily_impressions is None else bid.daily_impressions
    spends = bid.daily_budget is not None and bid.price
    return min(by_count, (bid.daily_budget or 0) / bid.price if spends else np.inf)


def even_pace(goal: float, time: Floats, supplied: Mask) -> Floats:
    """Returns, by day, the goal, spread over the `time` of the days that are `supplied`.

    Traffic that comes on another day of the flight may be taken at the same pace.
    """
    counted = time[supplied].sum() or time.sum()
    pace: Floats = np.where(time > 0, time, time.max()) * goal / counted if counted else 0 * time
    return pace


def front_load(pace: Floats, supplied: Mask, lead: float, headroom: float, most: Floats) -> Floats:
    """Returns an even `pace`, raised by `lead` in the first half and lowered in the second.

    `most` is what the bid got, or could get. The second half is lowered only by as much as the
    first can get ahead, so that thin or missed days cost no more than at an even pace.
    """
    due = pace * supplied
    early = np.clip(quotient(due.sum() / 2 - (due.cumsum() - due), pace), 0, 1)
    faster = (1 + lead) * early * pace
    gained = np.minimum((1 + headroom) * faster, most)[supplied].sum() - due.sum() / 2
    ahead = np.clip(quotient(gained, due.sum() / 2), 0, lead)
    loaded: Floats = faster + (1 - ahead) * (1 - early) * pace
    return loaded
