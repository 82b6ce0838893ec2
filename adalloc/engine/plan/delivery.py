"""What a policy delivers, told by bid, campaign and channel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adalloc.arrays import Floats, quotient, summed
from adalloc.compiled import Instance, Valuation, value_of
from adalloc.compiled.advice import supply_warnings
from adalloc.compiled.face_value import priority_weight_of
from adalloc.compiled.goals import goals_of
from adalloc.compiled.hard_terms import FINEST
from adalloc.engine.inventory import sampling
from adalloc.engine.optimiser import Outcome
from adalloc.engine.parameters import LIMITS
from adalloc.engine.plan.explanations import Explainer
from adalloc.engine.policy.check import broken_terms
from adalloc.engine.policy.measurement import Measurement
from adalloc.errors import SolverError
from adalloc.schema import Policy
from adalloc.schema.notice import reword, warning
from adalloc.schema.plan import BidPlan, CampaignPlan
from adalloc.schema.policy import Channel, ChannelPeriod, Channels
from adalloc.supply.rows import Rows
from adalloc.targeting import describe, shortened


@dataclass(frozen=True)
class Delivery:
    """It is what a policy delivers, beside the search that made it."""

    outcome: Outcome
    policy: Policy
    measured: Measurement
    chances: Floats
    """It holds each bid's chance, or NaN where it has no goal."""

    @property
    def instance(self) -> Instance:
        return self.outcome.model.instance

    @cached_property
    def delivered(self) -> Floats:
        """Returns bids x periods, the past included."""
        return self.instance.past + self.measured.by_bid(self.measured.by_line)

    @property
    def supply(self) -> Floats:
        return self.measured.whole_supply

    @property
    def unsold(self) -> Floats:
        return self.instance.unsold(self.supply, self.delivered[~self.instance.is_level])

    @cached_property
    def valuation(self) -> Valuation:
        return value_of(self.instance, self.delivered, self.supply, self.outcome.variables)

    @cached_property
    def _matching(self) -> Floats:
        """Returns bids x periods."""
        matching: Floats = self.measured.by_bid(self.measured.matching) * self.instance.open
        return matching

    @cached_property
    def _errors(self) -> Floats:
        return sampling.relative_errors(self.instance, self.outcome.model.inventory)

    def safer_margins(self) -> Floats | None:
        """Returns None unless sampling noise lost bonuses that matter."""
        instance, margin = self.instance, self.outcome.model.margin
        if not margin.any() or self.outcome.forecast:
            return None
        planned, notable = (
            self.outcome.by_bid() + instance.counted_past,
            instance.problem.options.gap * abs(self.valuation.value),
        )
        return sampling.widen_margins(
            instance, margin, planned, self.valuation.counted.sum(axis=1), notable
        )

    def check(self) -> list[str]:
        """Warnings, once every hard term is known to hold."""
        relaxed_terms = [term.name for term in self.outcome.relaxed_terms]
        tolerance = LIMITS.near if self.outcome.forecast else FINEST
        found = broken_terms(
            self.instance, self.measured, self.outcome.variables, self._errors, tolerance
        )
        broken = [name for name in found if name not in relaxed_terms]
        if self.outcome.forecast:
            miss = f"by over {tolerance:.1%}, as other bids stop early; steering keeps it"
        elif self.outcome.model.inventory.lines.audience:
            miss = "on the users that it was measured on; steering keeps it"
        elif broken and not self.outcome.model.inventory.bitsets.rows.sampled:
            raise SolverError(f"the policy failed its final check on {'; '.join(broken[:5])}")
        else:
            miss = "on fresh sample rows, by more than sampling explains"
        return [
            *(
                warning(
                    "term_already_broken",
                    f"What was already delivered breaks {term.name}; the plan comes as close as it"
                    " can.",
                    bids=term.bids,
                    campaigns=term.campaigns,
                )
                for term in self.outcome.relaxed_terms
            ),
            *(reword(name, f"The policy misses {name} {miss}.") for name in broken),
            *supply_warnings(self.instance, self.supply, self._matching.sum(axis=1)),
        ]

    def bids(self, rows: Rows) -> list[BidPlan]:
        instance, valuation, inventory = self.instance, self.valuation, self.outcome.model.inventory
        demand_bid, count = inventory.lines.demand_bid, len(instance.bids)
        by_period = np.where(
            np.arange(instance.periods) < instance.now, instance.past, valuation.counted
        )
        noise = np.sqrt(quotient(self.measured.variance_factor, valuation.counted.sum(axis=1)))
        near = np.maximum(
            1 - LIMITS.near - 3 * (self._errors + np.minimum(noise, LIMITS.surplus / 2)), 0.5
        )
        explainer = Explainer(self.outcome, self.policy, valuation, self._matching, near, rows)
        weights = inventory.demand_matching + 1e-300
        price = summed(demand_bid, self.outcome.search.prices.demand * weights, count) / (
            summed(demand_bid, weights, count) + 1e-300
        )
        # What puts a firm guarantee first is no money.
        price -= (
            np.minimum(price, priority_weight_of(instance).premium)
            * instance.is_firm
            * (valuation.shortfall > 0)
        )
        matching, impressions = self._matching.sum(axis=1), by_period.sum(axis=1)
        shares = np.minimum(
            instance.counted_past + instance.share_of_voice * matching, instance.cap
        )
        plans, goals = [], np.where(instance.is_sponsor, shares, goals_of(instance))
        cpms = 1000 * (instance.price + quotient(instance.flat_pay.sum(axis=1), impressions))
        for index, reason in sorted(explainer.reasons().items()):
            bid = instance.bids[index]
            won, flies = valuation.bid_bonuses[index], instance.first[index] <= instance.last[index]
            plans.append(
                BidPlan(
                    id=bid.id,
                    campaign=bid.campaign,
                    cpm=bid.cpm or cpms[index],
                    start=bid.start,
                    end=bid.end,
                    periods=(instance.first[index], instance.last[index]) if flies else None,
                    impressions=impressions[index],
                    impressions_by_period=by_period[index].tolist(),
                    goal=goals[index] if np.isfinite(goals[index]) else None,
                    guarantee=instance.owed[index] if bid.guarantee else None,
                    share_of_voice=instance.share_of_voice[index] or None,
                    matching=matching[index],
                    spend=valuation.spend[index],
                    shortfall=goals[index] - impressions[index]
                    if reason.is_oversold
                    else valuation.shortfall[index],
                    penalty=valuation.shortfall[index] * instance.penalty[index],
                    bonuses_won=won,
                    limited_by=reason.limit,
                    outbid_by=list(reason.rivals),
                    explanation=reason.words,
                    marginal_cpm=1000 * price[index] + instance.problem.market_cpm,
                    chance=None if np.isnan(self.chances[index]) else self.chances[index],
                )
            )
        return plans

    def campaigns(self) -> list[CampaignPlan]:
        instance, spend = self.instance, self.valuation.spend
        return [
            CampaignPlan(
                id=campaign.id,
                spend=spend[instance.members(campaign)].sum(),
                budget=campaign.budget,
                bonuses_won=won,
                variables={
                    variable.id: self.outcome.variables[campaign.id, variable.id]
                    for variable in campaign.variables
                },
            )
            for campaign, won in zip(
                instance.problem.campaigns, self.valuation.campaign_bonuses, strict=True
            )
        ]

    def channels(self, pool_worth: Floats, rows: Rows) -> Channels:
        """`pool_worth` is what each pool's best column earns at the final prices."""
        instance, inventory, by_channel = (
            self.instance,
            self.outcome.model.inventory,
            self.measured.by_channel[:, np.flatnonzero(~self.instance.is_level)],
        )
        supply = inventory.pool_supply
        premium = quotient(pool_worth.reshape(supply.shape), supply)
        floors = (
            (1000 * premium[:, inventory.epoch_of] + instance.problem.market_cpm).ravel().tolist()
        )
        by_channel.eliminate_zeros()
        impressions, edges = self.measured.supply.ravel(), by_channel.indptr.tolist()
        # What is served past a cap does not count in the plan, and so not here.
        served = self.delivered - instance.past
        counts = np.minimum(
            quotient(self.valuation.counted - instance.counted_past_by_period, served), 1
        )
        cell = np.repeat(np.arange(len(impressions)), np.diff(edges))
        amounts = by_channel.data * counts[by_channel.indices, cell % instance.periods]
        shares = np.clip(amounts / impressions[cell], 0, 1).tolist()
        unpaid = quotient(summed(cell, by_channel.data - amounts, len(impressions)), impressions)
        ids = np.array([bid.id for bid in instance.bids], object)[by_channel.indices].tolist()
        periods = [
            ChannelPeriod(
                impressions=count,
                floor_cpm=floor,
                unpaid=wasted,
                fractions=dict(zip(ids[low:high], shares[low:high], strict=True)),
            )
            for count, floor, wasted, low, high in zip(
                impressions.tolist(),
                floors,
                unpaid.round(9).tolist(),
                edges,
                edges[1:],
                strict=False,
            )
        ]
        single = {
            name for name, column in rows.columns.items() if all(len(c) < 2 for c in column.cells)
        }
        past = np.where(
            np.arange(instance.periods) < instance.now,
            instance.past,
            instance.counted_past_by_period,
        )
        return Channels(
            first_period=instance.now,
            delivered={
                instance.bids[bid].id: past[bid, : instance.now + 1].tolist()
                for bid in np.flatnonzero(past.any(axis=1) & ~instance.is_level)
            },
            channels=[
                Channel(
                    id=channel.id,
                    targeting=channel.targeting,
                    description=describe(short := shortened(channel.targeting, single)),
                    short_targeting=short,
                    periods=periods[index * instance.periods : (index + 1) * instance.periods],
                )
                for index, channel in enumerate(self.policy.channels)
            ],
        )
