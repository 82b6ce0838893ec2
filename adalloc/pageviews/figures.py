"""Rewrites a plan's figures as those of a steered replay."""

from functools import cached_property
from typing import cast

import numpy as np
from scipy.special import ndtr

from adalloc.arrays import Floats, quotient
from adalloc.compiled import Instance, Valuation, value_of
from adalloc.compiled.goals import counts_to_meet
from adalloc.pageviews.kernel import Loss
from adalloc.pageviews.replay import Replay, Replayed
from adalloc.schema import Plan
from adalloc.schema.notice import warning
from adalloc.schema.plan import BidPlan, Limit
from adalloc.serving.ledger import Ledger
from adalloc.serving.pacing.offers import Offers, make_offers, sort_lines
from adalloc.serving.pacing.plan import DeliveryPlan

DEVIATIONS = (-2.4, -1.3, 0, 1.3)
"""Chances come from replays of traffic that is off by so many standard deviations."""
LASTING = 0.75
"""A flight's traffic is off by about this share of a day's error, since days partly even out."""
ROUGH_STEPS = 84
"""A replay that is only compared with others makes its offers less often."""
SAME = 0.01
"""A bid that gets within this share of what the engine gave it keeps the engine's reason."""
_WORDS: dict[str, str] = {
    "pacing": "Its pacing or daily cap limits what it can take in each day.",
    "frequency_cap": "Its frequency cap limits how often each user can see it.",
    "page_limit": "Its limit for each page keeps it off the other placements.",
    "exclusion": "Competitors that it may not appear beside win many of its pages.",
    "outbid": "Other bids are worth more on the placements that it matches.",
    "supply": "It gets all the supply that it matches.",
    "share_of_voice": "It gets its share of the traffic that it matches.",
    "house": "It takes only what would earn nothing.",
    "campaign_budget": "Its campaign's budget is spent.",
    "campaign_term": "A ratio or constraint of a campaign holds it back.",
    "market": "For the rest of its supply, the market pays at least as much as it does.",
}


class Figures:
    """`instance` has the replay's bids in the replay's order, and one market price."""

    def __init__(
        self, replay: Replay, plan: DeliveryPlan, instance: Instance, engines: Plan
    ) -> None:
        self._replay, self._plan, self._instance, self._engines = replay, plan, instance, engines
        self._values: dict[float, float] = {}

    @cached_property
    def delivery(self) -> Replayed:
        return self._replay.serve_steered(self._plan, make_offers, explains=True)

    def find_value(self, traffic: float) -> float:
        """It serves to compare plans on so many times the forecast."""
        if traffic not in self._values:
            served = self._replay.serve_steered(self._plan, make_offers, traffic, steps=ROUGH_STEPS)
            self._values[traffic] = self._value(served).value
        return self._values[traffic]

    def rewrite(self, plan: Plan) -> None:
        instance, delivery = self._instance, self.delivery
        valuation = self._value(delivery)
        chances, reasons = self._find_chances(LASTING * plan.forecast_error), self._find_reasons()
        for _, budget, members in instance.budgets:
            if valuation.counted[members].sum(axis=1) @ instance.price[members] >= budget * (
                1 - SAME
            ):
                for index in members.tolist():
                    reasons[index] = "campaign_budget"
        for index in np.flatnonzero(self._plan.is_coupled).tolist():
            if reasons[index] == "pacing":  # A replay holds it to its plan by its room.
                reasons[index] = "campaign_term"
        by_period = instance.past + delivery.won
        for bid in plan.bids:
            index, expected = instance.index[bid.id], bid.impressions
            bid.impressions_by_period = by_period[index].tolist()
            bid.impressions, bid.spend = by_period[index].sum().item(), valuation.spend.item(index)
            bid.shortfall = valuation.shortfall.item(index)
            bid.penalty = bid.shortfall * instance.penalty.item(index)
            bid.bonuses_won = valuation.bid_bonuses[index]
            bid.chance = None if np.isnan(chances[index]) else chances.item(index)
            counted = valuation.counted[index].sum()
            if abs(counted - expected) > SAME * max(expected, counted):
                self._explain(bid, index, counted, reasons[index])
        for campaign, terms, won in zip(
            plan.campaigns, instance.problem.campaigns, valuation.campaign_bonuses, strict=True
        ):
            campaign.spend = valuation.spend[instance.members(terms)].sum().item()
            campaign.bonuses_won = won
        unsold = instance.unsold(np.array(plan.supply_by_period), by_period)
        plan.unsold_by_period, plan.earnings = unsold.tolist(), valuation.earnings
        plan.value = valuation.value
        if plan.value > plan.upper_bound + SAME / 10 * abs(plan.upper_bound):
            detail = (
                "The plan earns more than its bound, which knows neither each placement's rates nor"
                " the latest prices. So `upper_bound` is only its value, and `gap` says nothing."
            )
            plan.warnings.append(warning("bound_passed", detail))
        plan.upper_bound = max(plan.upper_bound, plan.value)
        plan.gap = (plan.upper_bound - plan.value) / max(abs(plan.upper_bound), 1e-9)
        baseline = self._replay.serve_steered(self._plan, _offer_prices, steps=0)
        plan.highest_price_value = self._value(baseline).value

    def _value(self, delivery: Replayed) -> Valuation:
        instance, pages, plan = self._instance, self._replay.pages, self._engines
        counted = self._count(delivery)
        variables = {
            (campaign.id, name): value
            for campaign in plan.campaigns
            for name, value in campaign.variables.items()
        }
        valuation = value_of(
            instance, instance.past + counted, np.zeros(instance.periods), variables
        )
        more = (delivery.paid - counted).sum(axis=1) * instance.price
        valuation.spend[:] += more
        valuation.earnings.prices += float(more.sum())
        ahead = (
            pages.weight * pages.rendered * np.repeat(self._replay.is_ahead, np.diff(pages.first))
        )
        unsold_before = sum(plan.supply_by_period) - ahead.sum() - instance.past.sum()
        market = max(unsold_before, 0) * instance.market + ahead @ pages.market / 1000
        valuation.earnings.market = float(max(market - delivery.displaced, 0))
        return valuation

    def _count(self, delivery: Replayed) -> Floats:
        return np.where(self._plan.has_paid_goal[:, None], delivery.paid, delivery.won)

    def _find_chances(self, error: float) -> Floats:
        """Finds the least traffic with which each goal is met, and the chance of more than that."""
        needed = counts_to_meet(self._instance) - self._instance.counted_past
        is_open = needed > 0

        def find_share(deviation: float) -> Floats:
            delivery = self.delivery
            if deviation:
                traffic = float(np.exp(deviation * error))
                delivery = self._replay.serve_steered(
                    self._plan, make_offers, traffic, steps=ROUGH_STEPS
                )
            return quotient(self._count(delivery).sum(axis=1), needed, 1)

        if not (error and is_open.any()):
            return np.where(np.isnan(needed), np.nan, find_share(0) >= 1)
        least = np.full(len(needed), DEVIATIONS[0] - 1 / 2)
        for deviation, following in zip(DEVIATIONS, (*DEVIATIONS[1:], np.inf), strict=True):
            # Delivery is taken to grow with traffic, and to suffice before the next replay's.
            share = np.maximum(find_share(deviation), 1e-9)
            enough = np.minimum(deviation + 1 / 4 - np.log(share) / error, following - 1 / 4)
            least = np.where(share < 1, enough, least)
        return np.where(np.isnan(needed), np.nan, np.where(is_open, ndtr(-least).round(3), 1))

    def _find_reasons(self) -> list[str]:
        """A limit of one to a page costs most placements of every page won, so it counts last."""
        losses = self.delivery.losses.copy()
        losses[:, Loss.page_limit] /= 10
        # A sponsorship loses the rest by its draws, and a house ad by its tier.
        takes_share = self._plan.share_of_voice > 0
        losses[takes_share, Loss.outbid] = losses[takes_share, Loss.market] = 0
        others = np.where(
            self._instance.is_house, "house", np.where(takes_share, "share_of_voice", "supply")
        )
        return [
            Loss(row.argmax()).name if row.any() else str(other)
            for row, other in zip(losses, others, strict=True)
        ]

    def _explain(self, bid: BidPlan, index: int, counted: float, reason: str) -> None:
        instance = self._instance
        terms, stop = instance.bids[index], min(self._plan.stop[index], instance.cap[index])
        if counted >= stop * (1 - SAME):
            limit, words = "max_impressions", "It reaches its cap."
            if 0 < stop <= instance.owed[index]:
                limit, words = "guarantee_met", "Its guarantee is met."
            elif stop < instance.cap[index]:
                limit, words = "bonus", "It reaches its bonus, and more would earn nothing."
            elif terms.budget is not None and stop * terms.price >= terms.budget * (1 - SAME):
                limit, words = "budget", "Its budget is spent."
        elif terms.bonuses and not bid.bonuses_won and not counted:
            limit, words = "bonus", "Its bonus cannot be reached on these pages at a profit."
        else:
            limit, words = reason, _WORDS[reason]
        bid.limited_by, bid.explanation = cast("Limit", limit), words
        bid.outbid_by = self._list_rivals(index, limit) if limit in ("outbid", "exclusion") else []

    def _list_rivals(self, bid: int, reason: str) -> list[str]:
        rivals = self._replay.list_rivals(bid, are_competitors=reason == "exclusion")
        flight = self._instance.open[bid]
        won = self.delivery.won[:, flight].sum(axis=1) * rivals
        return [self._instance.bids[each].id for each in np.argsort(-won)[:3] if won[each] > 0]


def _offer_prices(ledger: Ledger, period: int, time: float) -> Offers:
    plan = ledger.plan
    waterfall = sort_lines(ledger, period, plan.price[plan.line_bid], plan.owed)
    return Offers(waterfall, plan.market_cpm, {}, {})
