"""A policy's steering section as arrays of bids x periods, checked once."""

import numpy as np

from adalloc.arrays import Floats, Ints, summed
from adalloc.errors import Fault, InvalidInputError
from adalloc.schema import Policy
from adalloc.schema.steering import Limit, SteeredBid

WHOLE = 1e-6
"""Forgives rounding where a cap is a whole number of impressions."""


class Limits:
    """Sums of impressions, each with a most. The arrays are by addend, apart from `most`."""

    def __init__(self, limits: list[Limit], index: dict[str, int]) -> None:
        addends = [(row, *addend) for row, limit in enumerate(limits) for addend in limit.sum]
        self.most = np.array([limit.most for limit in limits], float)
        whole = np.array([(row, index[bid], a, b) for row, bid, a, b, _ in addends], np.int64)
        self.row, self.bid, self.first, self.last = whole.reshape(-1, 4).T
        self.coefficient = np.array([addend[-1] for addend in addends], float)
        self.bids, self._place = np.unique(self.bid, return_inverse=True)

    def addends(self, counts: Floats) -> Floats:
        """`counts` is `bids` x periods."""
        before = np.pad(counts.cumsum(axis=1), ((0, 0), (1, 0)))
        amounts = before[self._place, self.last + 1] - before[self._place, self.first]
        found: Floats = self.coefficient * amounts
        return found

    def left(self, counts: Floats) -> Floats:
        left: Floats = self.most - summed(self.row, self.addends(counts), len(self.most))
        return left


class Course:
    def __init__(self, policy: Policy) -> None:
        if policy.steering is None:
            message = "the policy has no steering section; take it from a job that was planned anew"
            raise InvalidInputError([Fault(message, "/steering")])
        self.steering = steering = policy.steering
        self.bids, self.periods = steering.bids, len(policy.period_starts)
        self.index = {bid.id: index for index, bid in enumerate(self.bids)}
        try:
            self._fill(policy)
        except (KeyError, ValueError, IndexError):
            message = "it does not fit the policy's lines and periods"
            raise InvalidInputError([Fault(message, "/steering")]) from None

    def _fill(self, policy: Policy) -> None:
        steering, bids = self.steering, self.bids
        self.planned, self.most, self.delivered = np.zeros((3, len(bids), self.periods))
        for index, bid in enumerate(bids):
            self.planned[index, _flight(bid)] = bid.planned
            self.most[index, _flight(bid)] = np.inf if bid.most is None else bid.most
            self.delivered[index, : len(bid.delivered)] = bid.delivered
        self.last: Ints = np.array([_flight(bid).stop - 1 for bid in bids], np.int64)
        self.stop = np.array([np.inf if bid.stop is None else bid.stop for bid in bids], float)
        self.line_bid: Ints = np.array([self.index[line.bid] for line in policy.lines], np.int64)
        self.cpms = np.zeros((len(policy.lines), self.periods))
        for cpms, owner, line in zip(self.cpms, self.line_bid, steering.lines, strict=True):
            cpms[_flight(bids[owner])] = line.cpms
        self.caps, self.ties = Limits(steering.caps, self.index), Limits(steering.ties, self.index)
        self.tied = np.isin(np.arange(len(bids)), self.ties.bids)
        for limits in (self.caps, self.ties):
            limits.left(self.delivered[limits.bids])
        self._price, self._penalty, self._owed = (
            np.array([(bid.cpm, bid.penalty_cpm, bid.guarantee) for bid in bids]).reshape(-1, 3).T
        )
        self.firmly_owed = self._owed * np.array([bid.firm for bid in bids], bool)
        tiers = [(index, *bonus) for index, bid in enumerate(bids) for bonus in bid.bonuses]
        owner, self._threshold, self._payment = np.array(tiers).reshape(-1, 3).T
        self._tier_bid = owner.astype(np.int64)

    def worth(self, totals: Floats) -> Floats:
        """The most that each bid's next thousand impressions can be worth."""
        needed = self._threshold - totals[self._tier_bid]
        spread = np.where(needed > 0, 1000 * self._payment / np.maximum(needed, 1), 0)
        worth: Floats = self._price + self._penalty * (totals < self._owed)
        return worth + summed(self._tier_bid, spread, len(totals))

    def left(self, counts: Floats, totals: Floats, period: int) -> tuple[Floats, Floats]:
        """By bid: the impressions that its caps leave, and those that it may take unwatched.

        The second are fewer where a cap is shared, since the others may take theirs meanwhile.
        """
        left = np.minimum(self.stop - totals, self.most[:, period] - counts[:, period])
        safe, caps = left.copy(), self.caps
        now = np.flatnonzero((caps.first <= period) & (period <= caps.last))
        if len(now):
            row, each = caps.row[now], caps.coefficient[now]
            rest = caps.left(counts[caps.bids])[row]
            np.minimum.at(left, caps.bid[now], rest / each)
            np.minimum.at(safe, caps.bid[now], rest / summed(row, each)[row])
        return left, safe

    def room(self, counts: Floats, totals: Floats, period: int) -> Floats:
        """By bid: the whole impressions that it may take before it must be looked at again."""
        left, safe = self.left(counts, totals, period)
        return np.where(left + WHOLE >= 1, np.maximum(np.floor(safe + WHOLE), 1), 0)


def _flight(bid: SteeredBid) -> slice:
    return slice(bid.first, bid.first + len(bid.planned))
