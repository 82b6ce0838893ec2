"""Hindsight knows a log's pages, users, prices and views. It has a variable for each bid on each
placement, and whatever an ad server could have done is one of its solutions.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Floats, Ints, grouped, summed
from adalloc.schema import Bid
from adalloc.schema.policy import caps_by_window
from adalloc.simulation.pages.bound import Programme
from adalloc.simulation.pages.scoring import Scorer
from adalloc.targeting import fold

SHARE_DEVIATIONS = 6
"""A share of voice is drawn, so it is bounded by its mean and so many standard deviations."""


def write_programme(scorer: Scorer, bids: Sequence[Bid]) -> Programme:
    """`bids` give the targeting. Priorities, ratios, mixes and shares by period are relaxed."""
    return _Writer(scorer, bids).write()


class _Seats(NamedTuple):
    """These are the placements that one bid could win. A roadblock has one variable for a page."""

    placements: Ints
    variables: Ints


class _Writer:
    def __init__(self, scorer: Scorer, bids: Sequence[Bid]) -> None:
        self._scorer, self._bids = scorer, bids
        self._instance, self._traffic = scorer.instance, scorer.traffic
        self._gains, self._limits = [np.zeros(0)], [np.zeros(0)]
        self._entries: list[Any] = [np.zeros((3, 0))]
        self._variables = self._rows = 0
        self._bonuses: list[int] = []
        self._seats: list[_Seats] = []
        self._towards_goal: list[Floats] = []
        self._spend: list[Floats] = []
        """These two follow each bid's seats."""

    def write(self) -> Programme:
        instance, scorer = self._instance, self._scorer
        for bid in range(len(self._bids)):
            self._add_bid(bid)
        if self._seats:
            placements, variables = map(np.concatenate, zip(*self._seats, strict=True))
            self._add_limits(placements, variables, 1, 1)
        self._add_exclusions()
        self._add_goals()
        for _, budget, members in instance.budgets:
            if len(members):
                variables = np.concatenate([self._seats[bid].variables for bid in members])
                spend = np.concatenate([self._spend[bid] for bid in members])
                left = budget - instance.price[members] @ instance.counted_past[members]
                self._add_limits(np.zeros_like(variables), variables, spend, left)
        gains, limits = np.concatenate(self._gains), np.concatenate(self._limits)
        rows, columns, amounts = np.concatenate(self._entries, axis=1)
        places = rows.astype(np.int32), columns.astype(np.int32)
        constant = scorer.market_before + scorer.market.sum() + instance.flat_pay.sum()
        constant += instance.price @ instance.counted_past
        constant -= instance.penalty @ np.maximum(instance.owed - instance.counted_past, 0)
        matrix = csr_array((amounts, places), shape=(len(limits), len(gains)))
        return Programme(float(constant), gains, matrix, limits, np.array(self._bonuses, int))

    def _add_bid(self, bid: int) -> None:
        instance, traffic, terms = self._instance, self._traffic, self._bids[bid]
        units, weight, user = self._scorer.units[bid], traffic.weight, traffic.views.user
        caps = caps_by_window([terms], instance.problem.horizon.step)
        is_open = (
            traffic.find_matches(terms) & traffic.rendered & instance.open[bid, traffic.period]
        )
        own = np.flatnonzero(is_open & (user >= 0) if caps else is_open)
        events, page = weight * self._scorer.count_events(bid)[own], traffic.page[own]
        won = np.full(len(own), float(weight))
        spend = instance.price[bid] * (events if units.is_billed_by_events else won)
        seat = np.unique(page, return_inverse=True)[1] if terms.roadblock else np.arange(len(own))
        variables = self._add_variables(summed(seat, spend - self._scorer.market[own]))[seat]
        self._seats.append(_Seats(own, variables))
        self._towards_goal.append(events if units.has_goal_in_events else won)
        self._spend.append(spend)

        whole, past = np.zeros_like(own), instance.past[bid]
        self._add_limits(whole, variables, won, units.most_impressions - past.sum())
        self._add_limits(whole, variables, events, units.most_events - past.sum())
        day, today = instance.days.of[traffic.period[own]], instance.days.added_up(past)
        self._add_limits(day, variables, self._towards_goal[bid], instance.day_cap[bid] - today)
        self._add_limits(page, variables, 1, terms.max_per_page or math.inf)
        for window, most in caps.items():
            stay = grouped([user[own], traffic.number_windows(window)[own]], len(own))[0]
            self._add_limits(stay, variables, 1, most)
        if share := instance.share_of_voice[bid]:
            deviation = math.sqrt(share * (1 - share) * (np.bincount(page) ** 2).sum())
            self._add_limits(whole, variables, 1, share * len(own) + SHARE_DEVIATIONS * deviation)

    def _add_exclusions(self) -> None:
        """On a page, each advertiser under a label takes a share of the most that it could get."""
        rivals: dict[str, dict[object, list[int]]] = defaultdict(lambda: defaultdict(list))
        for bid, terms in enumerate(self._bids):
            for label in set(map(fold, terms.exclusions)):
                rivals[label][fold(terms.advertiser) if terms.advertiser else bid].append(bid)
        page, size = self._traffic.page, np.diff(self._traffic.first)
        for advertisers in (each for each in rivals.values() if len(each) > 1):
            parts = []
            for bids in advertisers.values():
                pages = [page[self._seats[bid].placements] for bid in bids]
                most = sum(
                    np.minimum(summed(own, None, len(size)), self._bids[bid].max_per_page or size)
                    for bid, own in zip(bids, pages, strict=True)
                )
                parts += [
                    (own, self._seats[bid].variables, 1 / np.minimum(most, size)[own])
                    for bid, own in zip(bids, pages, strict=True)
                ]
            shared, variables, shares = map(np.concatenate, zip(*parts, strict=True))
            self._add_limits(shared, variables, shares, 1)

    def _add_goals(self) -> None:
        """A guarantee earns its penalty back, and a bonus its payment, by the share that is met."""
        instance = self._instance
        for bid, terms in enumerate(instance.bids):
            if (left := instance.owed[bid] - instance.counted_past[bid]) > 0:
                self._add_goal({bid: instance.owed[bid]}, left * instance.penalty[bid])
            for bonus in terms.bonuses:
                self._add_goal({bid: bonus.impressions}, bonus.payment, is_whole=True)
        for campaign in instance.problem.campaigns:
            for shared in campaign.bonuses:
                needs = {instance.index[bid]: need for bid, need in shared.thresholds.items()}
                self._add_goal(needs, shared.payment, is_whole=True)

    def _add_goal(self, needs: dict[int, float], payment: float, *, is_whole: bool = False) -> None:
        left = {bid: need - self._instance.counted_past[bid] for bid, need in needs.items()}
        if not payment or (is_whole and any(self._find_most(b) + 1 < n for b, n in left.items())):
            return
        met = self._add_variables(np.array([payment]))
        self._bonuses += met.tolist() * is_whole
        for bid, need in left.items():
            variables = np.append(self._seats[bid].variables, met)
            amounts = np.append(-self._towards_goal[bid], need)
            self._add_limits(np.zeros_like(variables), variables, amounts, 0)

    def _find_most(self, bid: int) -> float:
        """No more can count towards the bid's goal, even with no other bid in its way."""
        instance, terms = self._instance, self._bids[bid]
        most = min(instance.cap[bid] - instance.counted_past[bid], self._towards_goal[bid].sum())
        if self._scorer.units[bid].has_goal_in_events:
            return float(most)
        own, traffic = self._seats[bid].placements, self._traffic
        limits = [(traffic.page[own], terms.max_per_page or math.inf)]
        for window, cap in caps_by_window([terms], instance.problem.horizon.step).items():
            windows = traffic.number_windows(window)[own]
            limits.append((grouped([traffic.views.user[own], windows], len(own))[0], cap))
        seats = min(np.minimum(np.bincount(group), limit).sum() for group, limit in limits)
        return float(min(most, seats * traffic.weight))

    def _add_variables(self, gains: Floats) -> Ints:
        self._gains.append(gains)
        self._variables += len(gains)
        return np.arange(self._variables - len(gains), self._variables)

    def _add_limits(self, group: Ints, variables: Ints, amounts: Any, limit: Any) -> None:
        """Limits each group's sum of amounts x variables, where it could pass the limit."""
        amounts, groups = np.broadcast_to(amounts, len(group)).astype(float), np.size(limit)
        most = summed(group, np.maximum(amounts, 0), groups)
        limits = np.broadcast_to(np.maximum(limit, 0), len(most))
        binds = most > limits + 1e-9
        # A row's unit is its usual amount, so that one step size suits all rows.
        unit = summed(group, np.abs(amounts), groups) / np.maximum(summed(group, None, groups), 1)
        row, kept = self._rows + binds.cumsum() - 1, binds[group]
        group = group[kept]
        self._entries.append(np.stack([row[group], variables[kept], amounts[kept] / unit[group]]))
        self._limits.append(limits[binds] / unit[binds])
        self._rows += int(binds.sum())
