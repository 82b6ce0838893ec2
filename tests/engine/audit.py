"""Replays a policy by the contract's rule, and holds the plan and the channels to what it does."""

from collections import Counter
from functools import partial

import numpy as np
from pytest import approx

import adalloc
from tests.engine.contract import Contract
from tests.engine.rules import rules_of
from tests.problems import problem, with_options

TOLERANCE = 1e-5


def audited(data, **arguments):
    """The result of a solve to the optimum, once it has passed the audit."""
    result = adalloc.solve(with_options(data, gap=1e-6), **arguments)
    audit(Contract(data), result)
    return result


def by_bid(result, field="impressions"):
    return {bid.id: getattr(bid, field) for bid in result.plan.bids}


def delivered(*bids, **fields):
    """Each bid's impressions in the audited plan for a problem."""
    return by_bid(audited(problem(*bids, **fields)))


def close(expected):
    return approx(expected, rel=1e-4, abs=1e-3)


def turnover(plan):
    """What tolerances on money are relative to: the value itself may be near zero."""
    return sum(map(abs, plan.earnings.model_dump().values())) + 1e-9


def audit(contract, result):
    plan = result.plan
    delivery = replay(contract, result.policy)
    levels = {(c.id, name): level for c in plan.campaigns for name, level in c.variables.items()}
    _check_terms(contract, delivery, levels)
    _check_bids(contract, delivery, plan)
    _check_channels(contract, delivery, result)
    slack = TOLERANCE * turnover(plan)
    assert plan.value == approx(contract.value(delivery, levels), abs=slack), "value"
    assert plan.upper_bound >= plan.value - slack, "the bound is below the value"
    if plan.value > 0:
        assert plan.gap == approx(1 - plan.value / plan.upper_bound, abs=TOLERANCE), "gap"


def replay(contract, policy, excluded=frozenset()):
    """Expected impressions, bids x cells, with the `excluded` bids' ids passed over."""
    routes = _routes(contract, policy)
    wanted = [contract.where(line.targeting) for line in policy.lines]
    owner = [contract.index[line.bid] for line in policy.lines]
    caps = {contract.index[line.bid]: line.frequency_cap for line in policy.lines}
    caps = {index: cap for index, cap in caps.items() if cap}
    delivery = np.zeros((len(contract.deals), len(contract.mass)))
    barred = {contract.index[id] for id in excluded}
    for period in range(contract.now, contract.periods):
        for cell in np.flatnonzero(contract.period == period):
            matching = {line for line, mask in enumerate(wanted) if mask[cell]}
            walk = partial(_walk, routes[cell], matching, owner)
            shares = _to_users(walk, owner, caps, barred, contract.per_user if caps else {1: 1})
            for index, share in shares.items():
                delivery[index, cell] = share * contract.mass[cell]
    return delivery


def _routes(contract, policy):
    """For each cell, its channel's entry for its period."""
    inside = np.array([contract.where(channel.targeting) for channel in policy.channels])
    assert (inside.sum(axis=0) == 1).all(), "the channels do not partition the supply"
    for channel in policy.channels:
        assert len(channel.periods) == contract.periods
        assert not any(past.waterfalls for past in channel.periods[: contract.now])
    chosen = zip(inside.argmax(axis=0), contract.period, strict=True)
    return [policy.channels[channel].periods[period] for channel, period in chosen]


def _walk(entry, matching, owner, excluded):
    """(line, share of the impression) for each line that may win it."""
    assert sum(waterfall.fraction for waterfall in entry.waterfalls) <= 1 + 1e-9
    spare = [line for line in entry.spare if line in matching and owner[line] not in excluded]
    for waterfall in entry.waterfalls:
        left, passed_over = waterfall.fraction, False
        rates = waterfall.rates or [1] * len(waterfall.lines)
        assert left >= 0 and all(0 <= rate <= 1 for rate in rates)
        for line, rate in zip(waterfall.lines, rates, strict=True):
            if line in matching and owner[line] in excluded:
                passed_over = True
            elif line in matching:
                yield line, left * rate
                left *= 1 - rate
        if passed_over and spare:
            yield spare[0], left


def _to_users(walk, owner, caps, barred, per_user):
    """Bid -> its share of a cell, over every count that a user's impressions can lead to."""
    shares, states = Counter(), {(): 1}
    impressions = sum(visits * users for visits, users in per_user.items())
    for visit in range(max(per_user)):
        staying = sum(users for visits, users in per_user.items() if visits > visit) / impressions
        after = Counter()
        for seen, chance in states.items():
            full = {index for index, cap in caps.items() if seen.count(index) >= cap}
            after[seen] += chance
            for line, share in walk(barred | full):
                shares[owner[line]] += staying * chance * share
                if owner[line] in caps:
                    after[seen] -= chance * share
                    after[tuple(sorted((*seen, owner[line])))] += chance * share
        states = after
    return shares


def _check_terms(contract, delivery, levels):
    for deal, got in zip(contract.deals, delivery, strict=True):
        assert not got[~deal.matches].any(), f"{deal.id} is served off its targeting or flight"
    for deal, got, share in zip(contract.deals, delivery, contract.sponsored(), strict=True):
        assert not deal.share or got == approx(share, TOLERANCE), f"{deal.id} is off its share"
        assert not (deal.terms.get("house") and contract.market and got.any())
    for key, variable in contract.variables.items():
        assert variable.get("min", 0) - 1e-6 <= levels[key] <= variable.get("max", 1) + 1e-6
        assert variable.get("kind") == "continuous" or levels[key] in (0, 1)
    for rule in rules_of(contract):
        assert rule.excess(delivery, levels) <= TOLERANCE, f"{rule.name} is broken"


def _check_bids(contract, delivery, plan):
    slack = 1e-7 * contract.supply
    totals = contract.totals(delivery)
    for deal, got, total, told in zip(contract.deals, delivery, totals, plan.bids, strict=True):
        by_period = np.bincount(contract.period, got, contract.periods)[contract.now :]
        assert told.id == deal.id
        assert told.impressions_by_period[contract.now :] == approx(by_period, TOLERANCE, slack)
        assert sum(told.impressions_by_period) == approx(told.impressions, TOLERANCE, slack)
        assert total - slack <= told.impressions * (1 + TOLERANCE)
        assert told.spend == approx(total * deal.price + deal.flat, TOLERANCE, slack * deal.price)
        missed = deal.share * contract.mass @ deal.matches - got.sum()
        is_oversold = deal.share and missed > TOLERANCE * got.sum() + slack
        short = missed if is_oversold else max(deal.owed - total, 0)
        assert told.shortfall == approx(short, TOLERANCE, slack)
        tiers = enumerate(deal.terms.get("bonuses", []))
        reached = [tier for tier, bonus in tiers if total >= bonus["impressions"] * (1 - 1e-6)]
        assert [won.index for won in told.bonuses_won] == reached


def _check_channels(contract, delivery, result):
    told = result.channels.channels
    assert [c.id for c in told] == [c.id for c in result.policy.channels]
    for channel in told:
        inside = contract.where(channel.targeting)
        for period, entry in list(enumerate(channel.periods))[contract.now :]:
            cells = inside & (contract.period == period)
            mass = contract.mass[cells].sum()
            assert entry.impressions == approx(mass), "a channel's impressions"
            shares = [entry.fractions.get(deal.id, 0) * mass for deal in contract.deals]
            assert shares == approx(delivery[:, cells].sum(axis=1), abs=TOLERANCE * mass)
            assert not mass or entry.floor_cpm >= 1000 * contract.market * (1 - TOLERANCE)
