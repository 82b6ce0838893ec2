"""A campaign's terms, one function each."""

from typing import Any

from pyomo.core.expr.numvalue import is_constant

from adalloc.engine.terms.bids import all_or_nothing
from adalloc.engine.terms.block import Terms
from adalloc.engine.terms.program import Term
from adalloc.schema.campaign import Addend, Campaign, Constraint


def budget(terms: Terms, campaign: Campaign) -> None:
    instance = terms.instance
    members = [bid for bid in instance.members(campaign).tolist() if instance.price[bid] > 0]
    if campaign.budget is None:
        return
    fixed = instance.flat_pay[instance.members(campaign)].sum()
    left = max(
        campaign.budget - float(fixed + instance.price[members] @ instance.counted_past[members]), 0
    )
    if sum(instance.price[bid] * terms.room(bid) for bid in members) > left:
        spend = sum(float(instance.price[bid]) * terms.planned(bid) for bid in members)
        names = tuple(instance.bids[bid].id for bid in members)
        name = f"the budget of campaign {campaign.id!r}"
        terms.at_most(spend, left, Term(name, names, "campaign_budget", (campaign.id,)))


def ratios(terms: Terms, campaign: Campaign) -> None:
    instance = terms.instance
    for ratio in campaign.ratios:
        bid, other = instance.index[ratio.bid], instance.index[ratio.to]
        term = Term(
            f"the ratio of {ratio.bid!r} to {ratio.to!r} in campaign {campaign.id!r}",
            (ratio.bid, ratio.to),
            "campaign_term",
            (campaign.id,),
            is_elastic=bool(instance.counted_past[[bid, other]].any()),
        )
        if ratio.min:
            terms.at_most(ratio.min * terms.impressions(other), terms.impressions(bid), term)
        if ratio.max is not None:
            terms.at_most(terms.impressions(bid), ratio.max * terms.impressions(other), term)


def bonuses(terms: Terms, campaign: Campaign) -> None:
    for bonus in campaign.bonuses:
        thresholds = {terms.instance.index[bid]: need for bid, need in bonus.thresholds.items()}
        all_or_nothing(terms, thresholds, bonus.payment)


def variables(terms: Terms, campaign: Campaign) -> None:
    for variable in campaign.variables:
        name = (campaign.id, variable.id)
        made = terms.variable(
            variable.min, variable.max, binary=variable.kind == "binary", name=name
        )
        terms.earn(variable.value * made)


def constraints(terms: Terms, campaign: Campaign) -> None:
    instance = terms.instance
    for index, constraint in enumerate(campaign.constraints):
        bids = tuple(
            dict.fromkeys(addend.bid for addend in constraint.sum if addend.bid is not None)
        )
        term = Term(
            f"constraint {constraint.id or index!r} of campaign {campaign.id!r}",
            bids,
            "campaign_term",
            (campaign.id,),
            is_elastic=any(
                instance.first[instance.index[bid]] < instance.now
                or instance.counted_past[instance.index[bid]]
                for bid in bids
            ),
        )
        for sign, limit in ((1, constraint.max), (-1, constraint.min)):
            if limit is not None:
                _one_side(terms, campaign, constraint, sign, sign * limit, term)


def _one_side(
    terms: Terms, campaign: Campaign, constraint: Constraint, sign: int, limit: float, term: Term
) -> None:
    """Holds sign x the sum <= limit."""
    amount: Any = 0.0
    greatest = 0.0
    switches: dict[str | None, float] = {}
    for addend in constraint.sum:
        coefficient = sign * addend.coefficient
        if addend.bid is not None:
            planned, most, past = _impressions(terms, addend)
            limit -= coefficient * past
            if None in (constraint.min, constraint.max):
                margin = 1 + float(terms.market.margin[terms.instance.index[addend.bid]])
                coefficient *= margin if coefficient > 0 else 1 / margin
            amount, greatest = amount + coefficient * planned, greatest + max(coefficient * most, 0)
        else:
            switches[addend.variable] = switches.get(addend.variable, 0.0) + coefficient
    made = {name: terms.block.named[campaign.id, name] for name in switches}
    greatest += sum(max(switches[name] * bound for bound in made[name].bounds) for name in switches)
    # A binary's coefficient beyond what it takes to lift the constraint only lets rounding through.
    if (excess := greatest - limit) <= 0:
        return
    for name, coefficient in switches.items():
        if made[name].is_binary() and made[name].bounds == (0, 1) and abs(coefficient) > excess:
            limit -= max(coefficient - excess, 0)
            coefficient = excess if coefficient > 0 else -excess
        amount += coefficient * made[name]
    # Coefficients may be 0 or cancel, and Pyomo refuses a row that is left with no variable.
    terms.at_most(amount if is_constant(amount) else amount + terms.variable(0, 0), limit, term)


def _impressions(terms: Terms, addend: Addend) -> tuple[Any, float, float]:
    """Returns what is planned for the addend, the most that can be, and what is past."""
    instance = terms.instance
    bid = instance.index[addend.bid or ""]
    first, last = addend.periods or (0, instance.periods - 1)
    demands = terms.demands(bid, first, last)
    return (
        terms.total(demands),
        min(float(terms.most[demands].sum()), terms.room(bid)),
        instance.past_between(bid, first, last),
    )
