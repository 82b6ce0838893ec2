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
from adalloc.supply.rows import Rows


class Leads(NamedTuple):
    """Each is a multiple of the forecast error."""

    today: float
    """The share of the first day's traffic that the search does not count on."""
    later: float
    """The same, of the days after it."""
    waiting: float
    """The share of its premium that an impression loses each time that its wait doubles."""
    margin: float
    """The share by which a threshold is overshot."""


LEADS = {
    "decisions": Leads(0, 0, 0.01, 0),
    "reports": Leads(1, 1, 0.05, 0.3),
    None: Leads(1, 1, 0.05, 1),
}
"""By `options.counts`: the sooner a plan is corrected, the less lead it needs."""
LAST_DAY_MARGIN = 0.8
"""Times the error's root, of a threshold's last day: no later plan can make up for that one."""
MAX_ERROR = 0.2
"""A larger one comes from a few spikes, and leads in proportion to it would give much away."""


class Tier(NamedTuple):
    """A fall in one bid's traffic, in logarithms, as a multiple of the forecast error's root.

    The root, because a bid's own traffic strays far even where the total is steady.
    """

    supply: float
    pace: float
    """Less, since a bid at its pace loses only on the days when its supply is short too."""
    chance: float


TIERS = (Tier(3, 0.3, 0.08), Tier(1.3, 0.1, 0.25))
"""A rare deep fall and a common mild one. Oversold books gained most by them in back-tests."""


@dataclass(frozen=True)
class Doubt:
    """False where there is none to allow for."""

    book: Instance
    """With one market price."""
    error: float
    is_shaded: bool = True

    def __bool__(self) -> bool:
        return self.error > 0 and self.book.problem.options.dispatch == "waterfall"

    @cached_property
    def shade(self) -> Floats:
        """By period: the share of the forecast that the search counts on."""
        doubted = np.where(self._days_ahead > 0, self._leads.later, self._leads.today)
        applies = self.is_shaded & (np.arange(self.book.periods) >= self.book.now)
        return np.where(applies, 1.0 - doubted, 1.0)

    def shaded(self, rows: Rows) -> Rows:
        return replace(rows, scale=rows.scale * self.shade) if self else rows

    def risk(self, bids: int) -> Floats | None:
        """Bids x periods, for a book that may have levels after its own bids.

        It rises in a few steps, since each step is one more variable for every bid.
        """
        if not self:
            return None
        book = self.book
        has_goal = np.isfinite(book.cap) | (book.owed > 0) | self._has_threshold
        # A mix is judged on the whole flight's traffic, so finishing early is a risk of its own.
        has_goal &= np.array([bid.representative is None for bid in book.bids], bool)
        premium = np.maximum(worth_of(book, "open") - book.market, 0) * has_goal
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
        return Reserves(int(np.argmax(self._days_ahead > 0)), tiers, self.book.market)

    def margin(self, bids: int) -> Floats:
        """By bid, as `risk` is."""
        margin = np.full(len(self.book.bids), self._leads.margin)
        if self and self._leads.margin:
            margin += LAST_DAY_MARGIN * np.sqrt(self.error) / (1 + self._days_ahead[self.book.last])
        margin *= self._has_threshold
        return np.pad(margin, (0, bids - len(margin)))

    @cached_property
    def _leads(self) -> Leads:
        error = min(self.error, MAX_ERROR) if self else 0.0
        return Leads(*(error * lead for lead in LEADS[self.book.problem.options.counts]))

    @cached_property
    def _days_ahead(self) -> Ints:
        hours = STEP_HOURS[self.book.problem.horizon.step]
        days: Ints = np.maximum(np.arange(self.book.periods) - self.book.now, 0) * hours // 24
        return days

    @cached_property
    def _has_threshold(self) -> Mask:
        return np.isin(np.arange(len(self.book.bids)), [bid for bid, *_ in thresholds(self.book)])
