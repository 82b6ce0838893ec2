"""What caps, daily limits and campaigns' budgets leave to each bid as a delivery goes on."""

import numpy as np

from adalloc.arrays import Floats, Mask, quotient
from adalloc.compiled.instance import Instance


class Room:
    """`delivered` is bids x periods, which the caller adds to. `stops` replace the bids' caps."""

    def __init__(self, instance: Instance, delivered: Floats, stops: Floats | None = None) -> None:
        self._instance, self._delivered, self._budgets = instance, delivered, instance.funds()
        self._stops = instance.cap if stops is None else stops
        counted = instance.counted_past + (delivered - instance.past).sum(axis=1)
        self._in_all = np.r_[self._stops, self._budgets] - self._usage(counted)

    def enter(self, period: int) -> None:
        """Sets what is left in the period: `impressions` by bid, and `funds` by budget."""
        today, self._left = self._instance.room(self._delivered, period), self._in_all.copy()
        self.impressions, self.funds = np.split(self._left, [len(today)])
        np.minimum(self.impressions, today, out=self.impressions)
        whole = np.r_[np.minimum(self._stops, today), self._budgets]
        self._rounding = 1e-9 * np.where(np.isfinite(whole), whole, 0)

    def stopped(self) -> Mask:
        return np.logical_not(self._by_bid(self._left > self._rounding))

    def lasts(self, flow: Floats) -> float:
        """Returns the share of a period after which the next cap or budget is reached."""
        usage = self._usage(flow)
        ending = usage > np.maximum(self._left, 0)
        return float((self._left[ending] / usage[ending]).min(initial=1))

    def share_that_fits(self, impressions: Floats) -> Floats:
        usage = self._usage(impressions)
        return self._by_bid(quotient(np.clip(self._left, 0, usage), usage, 1))

    def take(self, impressions: Floats) -> None:
        usage = self._usage(impressions)
        self._left -= usage
        self._in_all -= usage

    def _usage(self, impressions: Floats) -> Floats:
        spend = np.bincount(
            self._instance.payer, impressions * self._instance.price, len(self._budgets)
        )
        return np.concatenate([impressions, spend])

    def _by_bid(self, by_limit: Floats | Mask) -> Floats:
        """Returns the lower of each bid's own entry and its budget's."""
        own, by_budget = np.split(by_limit, [len(self._stops)])
        return np.minimum(own, by_budget[self._instance.payer], dtype=float)
