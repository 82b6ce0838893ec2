"""Finds the offers at which the ranking gives each bid its goal, by stochastic dual descent.

Each step serves a batch of whole users over the horizon, and moves each offer by how far its bid
is from its goal. The mean of the later steps gives the prices, and their schedule.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats, Mask, quotient, runs_from, summed
from adalloc.pageviews.replay import Replay
from adalloc.schema.steering import SteeredBid
from adalloc.serving.decision import Tier
from adalloc.serving.ledger import Ledger
from adalloc.serving.pacing.offers import LEAST_PRICE
from adalloc.serving.pacing.tiers import compute_rates


@dataclass(frozen=True)
class DescentParams:
    batches: int = 24
    passes: int = 8
    step: float = 0.02
    """An offer's logarithm moves by this for a batch that misses the whole goal."""
    first_step: float = 0.14
    """Steps fall from this over the first half, since the engine's prices may be far off."""
    largest_error: float = 4
    """A batch that gives a bid more times its goal counts as so many."""
    jitter: float = 0.05
    """Offers vary by this, so that bids of one price share their traffic in proportion."""
    near: float = 0.85
    """A bid that gets this share of its goal can be steered to it. A bonus that gets less at twice
    its worth is given up.
    """


class Prices(NamedTuple):
    cpms: Floats
    """It is bids x periods, as is the `schedule` that these offers win."""
    schedule: Floats
    wins: Floats
    """Each bid's figures rest on so many of the sample's placements."""
    doubtful: list[int]
    """These bids' last impressions cost more than their bonuses' mean. The dearest comes first."""


class Descent:
    """It takes the bonuses that cannot be earned out of `bids`."""

    def __init__(self, replay: Replay, bids: list[SteeredBid], traffic: float) -> None:
        self._replay, self._bids, self._traffic = replay, bids, traffic
        plan = self._plan = replay.plan
        ledger, periods = Ledger(plan), range(plan.calendar.periods)
        self._had, planned = ledger.totals, plan.planned.sum(axis=1)
        self._left = np.maximum(ledger.stop - self._had, 0)
        self._most = np.maximum(plan.most - plan.delivered, 0)
        # The engine has shared these bids' traffic out under terms that a replay does not see.
        is_held = plan.is_coupled | np.isfinite(plan.tolerance)
        self._left[is_held] = planned[is_held]
        for bid in plan.steady:
            self._most[bid] = np.minimum(self._most[bid], plan.planned[bid] * 1.1)
        self._is_open: Mask = (self._most > 0) & (self._left > 0)[:, None]
        self._tiers = np.full(len(bids), Tier.price.value)
        self._tiers[plan.line_bid] = np.where(plan.tiers == Tier.firm, Tier.price, plan.tiers)
        self._rates = np.array([replay.average_by_bid(compute_rates(ledger, p)) for p in periods])
        self._must_win = is_held | np.array([bid.firm for bid in bids], bool)
        self._caps_left = np.maximum(plan.caps.left(plan.delivered), 0)
        self._set_goals()

    def run(self, params: DescentParams, random: np.random.Generator) -> Prices:
        replay, plan = self._replay, self._plan
        pages, weights = replay.pages, replay.pages.weight * replay.pages.rendered
        batch = random.integers(params.batches, size=pages.user.max(initial=0) + 1)[pages.user]
        batches = [replay.ahead[batch[replay.ahead] == at] for at in range(params.batches)]
        by_page = np.add.reduceat(weights, pages.first[:-1])
        shares = np.array([by_page[each].sum() for each in batches]) / by_page[replay.ahead].sum()
        weight = weights[runs_from(pages.first[replay.ahead], np.diff(pages.first)[replay.ahead])]
        mean_weight = float(weight.sum() / max(np.count_nonzero(weight), 1))

        first = replay.average_by_bid(plan.cpms.max(axis=1))
        level = np.log(
            np.clip(first, LEAST_PRICE * np.minimum(self._top, first.max() or np.inf), self._top)
            + 1e-9
        )
        period_duals, cap_duals = np.zeros_like(plan.planned), np.zeros(len(plan.caps.most))
        steps, recent = params.batches * params.passes, np.ones(len(level))
        sums, covered = np.zeros((2, *period_duals.shape)), 0.0
        for number in range(steps):
            pages_now, share = batches[number % params.batches], shares[number % params.batches]
            if not share:
                continue
            offers = level[:, None] - period_duals - self._spread_over_periods(cap_duals)
            got = self._serve(pages_now, offers, params.jitter, random) * self._traffic / share
            if 2 * number >= steps:
                sums += share * np.array([offers, got])
                covered += share
            step = params.step + (params.first_step - params.step) * max(1 - 2 * number / steps, 0)
            # A bid that expects less than one win in a batch takes smaller steps, less clipped.
            wins = np.clip(np.minimum(self._goal, self._left) * share / mean_weight, 1e-3, 1)
            wins = np.where(self._goal > 0, wins, 1)
            target = np.where(level > np.log(plan.price + 1e-9), self._goal, self._left)
            reached = quotient(got.sum(axis=1), target, 2)
            error = np.maximum(1 - reached, -params.largest_error / wins)
            level = np.minimum(level + step * np.sqrt(wins) * error, np.log(self._top + 1e-9))
            excess = np.minimum(quotient(got, self._most, 1) - 1, params.largest_error)
            period_duals = np.maximum(period_duals + step * excess * np.sqrt(wins)[:, None], 0)
            used = plan.caps.most - plan.caps.left(got)
            excess = np.minimum(quotient(used, self._caps_left, 2) - 1, params.largest_error)
            cap_duals = np.maximum(cap_duals + step * excess, 0)
            recent += (quotient(got.sum(axis=1), self._need, 1) - recent) / params.batches * 2
            if steps / 5 <= number < steps / 2 and number % 6 == 0:
                self._give_up_bonuses(
                    np.where(level >= np.log(self._top + 1e-9) - 0.2, recent, 1), params
                )
        offers, schedule = sums / covered
        schedule = np.minimum(schedule, self._most)
        schedule *= np.minimum(quotient(self._left, schedule.sum(axis=1)), 1)[:, None]
        # A bid that could still offer more is short of its goal only by the descent's noise.
        can_rise = offers.max(axis=1) < np.log(self._top + 1e-9) - params.jitter
        for _ in range(3):
            more = np.maximum(quotient(self._goal, schedule.sum(axis=1)), 1)
            is_near = can_rise & (more < 1 / params.near)
            schedule = np.minimum(schedule * np.where(is_near, more, 1)[:, None], self._most)
        cpms = np.exp(offers)
        cost = quotient((cpms * schedule).sum(axis=1), schedule.sum(axis=1) * self._worth)
        cost = np.where(self._must_win | (self._need == 0), 0, cost)
        doubtful = np.argsort(-cost)[: np.count_nonzero(cost > 1 - params.jitter)]
        return Prices(cpms, schedule, schedule.sum(axis=1) / mean_weight, doubtful.tolist())

    def _set_goals(self) -> None:
        """Up to its goal a bid may offer `_top`, and past it only what it pays."""
        plan, had = self._plan, self._had
        self._need, stake = np.zeros((2, len(had)))
        for index, bid in enumerate(self._bids):
            if tiers := [
                (need - had[index], pay) for need, pay in bid.bonuses if need > had[index]
            ]:
                self._need[index], stake[index] = max(tiers)[0], sum(pay for _, pay in tiers)
        owed = np.maximum(plan.owed - had, 0)
        penalty = np.array([bid.penalty_cpm for bid in self._bids]) * (owed > 0)
        self._worth = plan.price + penalty + quotient(1000 * stake, self._need)
        # The last impressions of a bonus may cost well over its mean, and the deal still pay.
        self._top = self._worth + quotient(1000 * stake, self._need)
        self._top[self._must_win] = 10 * max(self._top.max(), plan.cpms.max(initial=0))
        self._goal = np.minimum(np.maximum(owed, self._need), self._left)
        is_held = self._must_win & ~np.array([bid.firm for bid in self._bids], bool)
        self._goal = np.where(is_held | (self._goal == 0), self._left, self._goal)

    def _give_up_bonuses(self, reached: Floats, params: DescentParams) -> None:
        """The furthest go first, since the others may then be reached."""
        failing = np.flatnonzero((self._need > 0) & (reached < params.near))
        for bid in failing[np.argsort(reached[failing])][: 1 + len(failing) // 4].tolist():
            self._bids[bid].bonuses.remove(max(self._bids[bid].bonuses))
        if len(failing):
            self._set_goals()

    def _serve(
        self, pages: np.ndarray, logs: Floats, jitter: float, random: np.random.Generator
    ) -> Floats:
        """Serves with no caps, so that a price that is too high shows as too many wins."""
        offers = np.exp(logs + random.normal(0, jitter, logs.shape))
        offers[self._tiers != Tier.price] = 0
        room = np.where(self._is_open, np.inf, 0).T.copy()
        bidding = self._replay.bid(offers.T, room, self._tiers, self._rates)
        delivery = self._replay.serve_fixed(pages, bidding)
        return np.where(self._plan.has_paid_goal[:, None], delivery.paid, delivery.won)

    def _spread_over_periods(self, cap_duals: Floats) -> Floats:
        caps, (bids, periods) = self._plan.caps, self._most.shape
        edges, size = caps.bid * (periods + 1), bids * (periods + 1)
        changes = summed(edges + caps.first, cap_duals[caps.row], size)
        changes -= summed(edges + caps.last + 1, cap_duals[caps.row], size)
        return changes.reshape(bids, -1).cumsum(axis=1)[:, :-1]
