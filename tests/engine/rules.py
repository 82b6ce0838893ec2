"""The contract's hard terms, as linear rules on a delivery and the campaigns' variables."""

import math
from dataclasses import dataclass, field

import numpy as np

from tests.engine.contract import values_of


@dataclass
class Rule:
    """`low` <= weights . delivery + variables + constant <= `high`."""

    name: str
    weights: dict
    """Bid index -> one coefficient, or one for each cell."""
    constant: float = 0
    low: float = -math.inf
    high: float = math.inf
    variables: dict = field(default_factory=dict)

    def excess(self, delivery, levels):
        """How far it is broken, relative to the size of its parts."""
        parts = [self.constant, *(self.variables[key] * levels[key] for key in self.variables)]
        for index, weight in self.weights.items():
            parts += list(weight * delivery[index])
        return max(self.low - sum(parts), sum(parts) - self.high) / (1 + np.abs(parts).sum())


def rules_of(contract):
    for index, deal in enumerate(contract.deals):
        yield Rule(f"cap of {deal.id}", {index: 1}, deal.counted, high=deal.cap)
        yield from _pacing(contract, index, deal)
        for period in deal.remaining:
            then = 1.0 * (contract.period == period)
            yield Rule(f"daily cap of {deal.id}", {index: then}, high=deal.a_day)
        yield from _mix(contract, index, deal)
    for campaign in contract.campaigns:
        yield from _budget(contract, campaign)
        yield from _ratios(contract, campaign)
        for constraint in campaign.get("constraints", []):
            yield _constraint(contract, campaign, constraint)


def steady_shares(deal):
    """Period -> its share of what is left."""
    return {p: 1 / max(sum(day >= p for day in deal.supplied), 1) for p in deal.remaining}


def floors_of(contract):
    """Steady pacing's soft rules."""
    for index, deal in enumerate(contract.deals):
        if deal.terms.get("pacing") != "steady":
            continue
        left = (deal.owed or deal.cap) - deal.served
        for period, share in steady_shares(deal).items() if left > 0 else ():
            supply = contract.mass[deal.matches & (contract.period == period)].sum()
            even = left / max(sum(day >= contract.now for day in deal.supplied), 1)
            floor = share * min(0.8, supply / even)
            weights = (contract.period == period) - floor * (contract.period >= period)
            yield Rule(f"floor of {deal.id} in {period}", {index: weights}, low=0)


def below_floors(contract, delivery):
    return sum(
        max(-weights @ delivery[index], 0)
        for rule in floors_of(contract)
        for index, weights in rule.weights.items()
    )


def _pacing(contract, index, deal):
    pacing = deal.terms.get("pacing", {})
    if pacing == "steady":
        for period, share in steady_shares(deal).items():
            weights = (contract.period == period) + 1.2 * share * (contract.period < period)
            most = 1.2 * share * max((deal.owed or deal.cap) - deal.served, 0)
            yield Rule(f"pacing of {deal.id} in {period}", {index: weights}, high=most)
        return
    pacing = {"headroom": 0.2} if pacing == "even" else pacing
    days = len(deal.supplied) or len(deal.flight)
    for period in deal.flight if deal.history else deal.remaining:
        name, then = f"pacing of {deal.id} in {period}", 1.0 * (contract.period == period)
        if period < contract.now and not deal.history[period]:
            continue  # a minimum share of nothing would stop the bid for good, so it is given up
        if "headroom" in pacing:
            most = (1 + pacing["headroom"]) * (deal.owed or deal.cap) / days
            yield Rule(name, {index: then}, high=most)
        for key, side in (("min_share", "low"), ("max_share", "high")):
            if key in pacing:
                past = deal.history[period] - pacing[key] * deal.served if deal.history else 0
                yield Rule(name, {index: then - pacing[key]}, past, **{side: 0})


def _mix(contract, index, deal):
    if not (term := deal.terms.get("representative")):
        return
    groups = [tuple(values_of(f, name) for name in term["features"]) for f in contract.features]
    tolerance = term.get("tolerance", 0.1)
    for group in dict.fromkeys(g for g, ok in zip(groups, deal.matches, strict=True) if ok):
        inside = np.array([each == group for each in groups]) & deal.matches
        share = contract.mass[inside].sum() / contract.mass[deal.matches].sum()
        yield Rule(f"mix of {deal.id}", {index: inside - share * (1 - tolerance)}, low=0)
        yield Rule(f"mix of {deal.id}", {index: inside - share * (1 + tolerance)}, high=0)


def _budget(contract, campaign):
    if "budget" in campaign:
        members = [d for d in contract.deals if d.terms.get("campaign") == campaign["id"]]
        left = max(
            campaign["budget"] - sum(deal.price * deal.counted + deal.flat for deal in members), 0
        )
        cpms = {contract.index[deal.id]: 1000 * deal.price for deal in members}
        yield Rule(f"budget of {campaign['id']}", cpms, high=1000 * left)


def _ratios(contract, campaign):
    for ratio in campaign.get("ratios", []):
        one, other = contract.index[ratio["bid"]], contract.index[ratio["to"]]
        for key, side in (("min", "low"), ("max", "high")):
            if key in ratio:
                past = contract.deals[one].counted - ratio[key] * contract.deals[other].counted
                yield Rule(f"ratio {ratio}", {one: 1, other: -ratio[key]}, past, **{side: 0})


def _constraint(contract, campaign, constraint):
    low, high = constraint.get("min", -math.inf), constraint.get("max", math.inf)
    rule = Rule(f"constraint {constraint}", {}, low=low, high=high)
    for addend in constraint["sum"]:
        coefficient = addend.get("coefficient", 1)
        if "variable" in addend:
            key = (campaign["id"], addend["variable"])
            rule.variables[key] = rule.variables.get(key, 0) + coefficient
            continue
        index = contract.index[addend["bid"]]
        deal = contract.deals[index]
        first, last = addend.get("periods", (0, contract.periods - 1))
        during = (first <= contract.period) & (contract.period <= last)
        rule.weights[index] = rule.weights.get(index, 0) + coefficient * during
        past = sum((deal.history or [])[first : last + 1]) if "periods" in addend else deal.counted
        rule.constant += coefficient * past
    return rule
