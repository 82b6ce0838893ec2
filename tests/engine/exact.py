"""The exact optimum: one MIP with a variable for every bid in every cell."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.engine.contract import capped_share
from tests.engine.rules import Rule, below_floors, floors_of, rules_of

INFEASIBLE = 2


@dataclass
class Optimum:
    value: float
    delivery: np.ndarray


def optimum(contract, cautious=False, like=None, within=None):
    """None if the hard terms cannot all hold. Firm guarantees first fall as little short as can be.

    Frequency caps are not linear. They are relaxed, so that no policy earns more: bids together
    show a user no more than the sum of their caps. Or, if `cautious`, they are tightened.
    Steady bids get the totals of the delivery `like`, and miss their floors by no more in all.
    Or they get no more than in the delivery `within`, and have no floors.
    """
    deals = contract.deals
    shape = (len(deals), len(contract.mass))
    extras, rules = _soft_terms(contract)
    rules += [*rules_of(contract), *_supply(contract, cautious)]
    steady = [index for index, deal in enumerate(deals) if deal.terms.get("pacing") == "steady"]
    if like is not None:
        missed = {rule.name: 1 for rule in floors_of(contract)}
        rules.append(Rule("floors", {}, high=below_floors(contract, like) + 1e-4, variables=missed))
        rules += [Rule("total", {index: 1}, low=like[index].sum() - 1e-4) for index in steady]
    if within is not None:
        rules += [Rule("total", {i: 1}, high=within[i].sum() * (1 + 1e-6) + 1e-4) for i in steady]
    keys, cells = list(extras), math.prod(shape)
    matrix = np.zeros((len(rules), cells + len(keys)))
    for line, rule in zip(matrix, rules, strict=True):
        for index, weight in rule.weights.items():
            line[:cells].reshape(shape)[index] = weight
        line[[cells + keys.index(key) for key in rule.variables]] = list(rule.variables.values())
    gain, low, high, binary = np.array(list(extras.values()), float).T
    prices = np.repeat([deal.price - contract.market for deal in deals], shape[1])
    least = contract.sponsored()
    most = [s if d.share else d.matches * contract.mass for d, s in zip(deals, least, strict=True)]
    kept = [
        LinearConstraint(
            matrix, [r.low - r.constant for r in rules], [r.high - r.constant for r in rules]
        )
    ]

    def minimising(cost):
        return milp(
            cost,
            integrality=np.r_[np.zeros(cells), binary],
            bounds=Bounds(np.r_[least.ravel(), low], np.r_[np.ravel(most), high]),
            constraints=kept,
            options={"mip_rel_gap": 1e-9},
        )

    firm = [f"shortfall {index}" for index, deal in enumerate(deals) if deal.is_firm]
    short = np.r_[np.zeros(cells), np.isin(list(map(str, keys)), firm)]
    if firm and (found := minimising(short)).success:
        kept.append(LinearConstraint(short, ub=found.fun + 1e-4))  # HiGHS needs the room
    found = minimising(-1000 * np.r_[prices, gain])
    if found.status == INFEASIBLE:
        return None
    assert found.success, found.message
    delivery = found.x[:cells].reshape(shape).clip(0)
    levels = {key: found.x[cells + keys.index(key)] for key in contract.variables}
    return Optimum(contract.value(delivery, levels), delivery)


def _soft_terms(contract):
    """Further variables, as key -> (value, min, max, is binary), and the rules that bind them."""
    extras = {
        key: (v.get("value", 0), v.get("min", 0), v.get("max", 1), v.get("kind") != "continuous")
        for key, v in contract.variables.items()
    }
    rules = []
    for index, deal in enumerate(contract.deals):
        key = f"shortfall {index}"
        extras[key] = (-deal.penalty, 0, math.inf, False)
        rules.append(Rule(key, {index: 1}, deal.counted, low=deal.owed, variables={key: 1}))
    for number, (needs, payment) in enumerate(contract.bonuses()):
        key = f"bonus {number}"
        extras[key] = (payment, 0, 1, True)
        rules += [
            Rule(key, {index: 1}, contract.deals[index].counted, low=0, variables={key: -need})
            for index, need in needs.items()
        ]
    for rule in floors_of(contract):
        extras[rule.name], rule.variables = (0, 0, math.inf, False), {rule.name: 1}
        rules.append(rule)
    return extras, rules


def _supply(contract, cautious):
    caps = {
        index: deal.terms["frequency_cap"]
        for index, deal in enumerate(contract.deals)
        if "frequency_cap" in deal.terms
    }
    groups = [group for size in range(len(caps)) for group in combinations(caps, size + 1)]
    reach = {g: capped_share(1, sum(map(caps.get, g)), contract.per_user) for g in groups}
    for only, mass in zip(np.eye(len(contract.mass)), contract.mass, strict=True):
        yield Rule("supply", dict.fromkeys(range(len(contract.deals)), only), high=mass)
        if cautious:
            yield Rule("offers", {index: only / reach[index,] for index in caps}, high=mass)
        for group, share in reach.items():
            yield Rule("users", dict.fromkeys(group, only), high=share * mass)
