"""How the search allows for forecast error: it counts on less traffic, and dislikes waiting."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats, Ints, Mask
from adalloc.clock import STEP_HOURS
from adalloc.compiled import Instance
from adalloc.compiled.face_value import worth_of
from adalloc.compiled.goals import thresholds
from adalloc.engine.inventory.lines import Reserves
from adalloc.engine.parameters import CAUTION
from adalloc.supply.rows import Rows


class Leads(NamedTuple):
    """Each is a multiple of the forecast error."""

    today: float
    """It is the share of the first day's traffic that the search does not count on."""
    later: float
    """It is the same, of the days after it."""
    waiting: float
    """It is the share of its premium that an impression loses each time that its wait doubles."""
    margin: float
    """It is the share by which a threshold is overshot."""


LEADS = {
    "decisions": Leads(0, 0, 0.01, 0),
    "reports": Leads(1, 1, 0.05, 0.3),
    None: Leads(1, 1, 0.05, 1),
}
"""The sooner that `options.counts` corrects a plan, the less lead it needs."""


class Tier(NamedTuple):
    """It is a fall in one bid's traffic, in logarithms, as a multiple of the forecast error's root.

    The root, because a bid's own traffic strays far even where the total is steady.
    """

    supply: float
    pace: float
    """It is less, since a bid at its pace loses only on the days when its supply is short too."""
    chance: float


TIERS = (Tier(3, 0.3, 0.08), Tier(1.3, 0.1, 0.25))
"""Oversold books gained most in back-tests by a rare deep fall and a common mild one."""


@dataclass(frozen=True)
class Uncertainty:
    """It is false where there is no error to allow for."""

    instance: Instance
    """It has one market price."""
    error: float
    has_haircut: bool = True

    def __bool__(self) -> bool:
        return self.error > 0 and self.instance.problem.options.dispatch == "waterfall"

    @cached_property
    def trusted_share(self) -> Floats:
        """Returns, by period, the share of the forecast that the search counts on."""
        haircut = np.where(self._days_ahead > 0, self._leads.later, self._leads.today)
        applies = self.has_haircut & (np.arange(self.instance.periods) >= self.instance.now)
        return np.where(applies, 1.0 - haircut, 1.0)

    def apply_haircut(self, rows: Rows) -> Rows:
        return replace(rows, scale=rows.scale * self.trusted_share) if self else rows

    def risk(self, bids: int) -> Floats | None:
        """Returns bids x periods, for a book that may have levels after its own bids.

        It rises in a few steps, since each step is one more variable for every bid.
        """
        if not self:
            return None
        instance = self.instance
        has_goal = np.isfinite(instance.cap) | (instance.owed > 0) | self._has_threshold
        # A mix is judged on the whole flight's traffic, so finishing early is a risk of its own.
        has_goal &= np.array([bid.representative is None for bid in instance.bids], bool)
        premium = np.maximum(worth_of(instance, "open") - instance.market, 0) * has_goal
        doublings = np.ceil(np.log2(1 + self._days_ahead))
        return np.outer(np.pad(premium, (0, bids - len(premium))), self._leads.waiting * doublings)

    def reserves(self) -> Reserves | None:
        if not self or not self._days_ahead.any():
            return None
        spread = np.sqrt(self.error)
        tiers = [
            (np.exp(-tier.supply * spread), np.exp(-tier.pace * spread), tier.chance)
            for tier in TIERS
        ]
        return Reserves(int(np.argmax(self._days_ahead > 0)), tiers, self.instance.market)

    def margin(self, bids: int) -> Floats:
        """Returns each bid's margin, padded as `risk` is."""
        margin = np.full(len(self.instance.bids), self._leads.margin)
        if self and self._leads.margin:
            margin += (
                CAUTION.last_day_margin
                * np.sqrt(self.error)
                / (1 + self._days_ahead[self.instance.last])
            )
        margin *= self._has_threshold
        return np.pad(margin, (0, bids - len(margin)))

    @cached_property
    def _leads(self) -> Leads:
        error = min(self.error, CAUTION.max_error) if self else 0.0
        return Leads(*(error * lead for lead in LEADS[self.instance.problem.options.counts]))

    @cached_property
    def _days_ahead(self) -> Ints:
        hours = STEP_HOURS[self.instance.problem.horizon.step]
        days: Ints = (
            np.maximum(np.arange(self.instance.periods) - self.instance.now, 0) * hours // 24
        )
        return days

    @cached_property
    def _has_threshold(self) -> Mask:
        return np.isin(
            np.arange(len(self.instance.bids)), [bid for bid, *_ in thresholds(self.instance)]
        )
