"""Writes a policy's steering section: each bid's schedule, prices and limits."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from adalloc.arrays import Floats, Ints, quotient, summed
from adalloc.compiled import Instance
from adalloc.compiled.goals import thresholds
from adalloc.compiled.valuation import THRESHOLD_TOLERANCE, Variables
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.inventory.sponsors import Part
from adalloc.schema.steering import Limit, SteadyPace, SteeredBid, SteeredLine, Steering

Addend = tuple[str, int, int, float]
Tiers = dict[int, list[tuple[float, float]]]
PAST_GOAL = 1.01
"""A bid planned within this of its goal and margin is there by rounding, not for more."""


def pursued(instance: Instance, planned: Floats) -> Tiers:
    """Maps each bid to the thresholds that `planned`, its impressions still to come, reaches."""
    tiers: Tiers = {}
    for bid, need, payment in thresholds(instance):
        if instance.counted_past[bid] + planned[bid] >= need * (1 - THRESHOLD_TOLERANCE):
            tiers.setdefault(bid, []).append((need, payment))
    return tiers


def stop_counts(instance: Instance, planned: Floats, margin: Floats, mean_price: float) -> Floats:
    """Returns, by bid, its cap; or its goal, where more would pay no more than the market."""
    goal = instance.owed.copy()
    for bid, tiers in pursued(instance, planned).items():
        goal[bid] = max(goal[bid], *(need for need, _ in tiers))
    ends_there = (instance.price <= mean_price) & ~instance.tied & ~instance.is_level & (goal > 0)
    ends_there &= planned <= np.maximum(goal - instance.counted_past, 0) * (1 + margin) * PAST_GOAL
    return np.where(ends_there, np.minimum(np.ceil(goal), instance.cap), instance.cap)


def reserve_for_firm(instance: Instance, offered: Floats) -> Iterator[tuple[Ints, float]]:
    """Yields the bids that share a budget with firm guarantees, and what those leave of it.

    `offered` is by bid: the impressions to come that the policy would give it, were none stopped.
    """
    firm = (
        np.minimum(instance.counted_past + offered, np.minimum(instance.owed, instance.cap))
        * instance.price
    )
    for _, budget, members in instance.budgets:
        paying = members[instance.price[members] > 0]
        if (is_firm := instance.is_firm[paying]).any() and not is_firm.all():
            yield paying[~is_firm], max(budget - float(firm[paying[is_firm]].sum()), 0)


def stop_short_of_reserves(
    instance: Instance, stops: Floats, planned: Floats, offered: Floats
) -> tuple[Floats, Floats]:
    """A policy stops single bids, so they divide what the firm guarantees leave.

    If it is too little they divide it as planned, and any surplus equally. Bids under a hard term
    cannot be stopped, so this also returns, by bid, the share of its plan that such a bid keeps.
    """
    stops, kept, past = stops.copy(), np.ones(len(stops)), instance.counted_past
    wanted = np.where(instance.tied, planned, np.maximum(np.minimum(offered, stops - past), 0))
    for bids, budget in reserve_for_firm(instance, wanted):
        price, is_free = instance.price[bids], instance.competes[bids] & ~instance.tied[bids]
        left = max(budget - float(price @ past[bids]), 0)
        if (surplus := left - float(price @ wanted[bids])) >= 0:
            most = wanted[bids] + surplus / max(is_free.sum(), 1) / price
        else:
            share = float(quotient(left, price @ planned[bids]))
            most = planned[bids] * share
            kept[bids[instance.tied[bids]]] = min(share, 1)
        stops[bids] = np.minimum(stops[bids], np.where(is_free, past[bids] + most, np.inf))
    return stops, kept


def write_steering(
    instance: Instance,
    inventory: Inventory,
    prices: Floats,
    planned: Floats,
    stops: Floats,
    variables: Variables,
    day_shape: Floats | None,
    parts: Sequence[Part] = (),
) -> Steering:
    """`prices` is by demand, `planned` is bids x periods, and `stops` is by bid.

    `parts` are the policy's lines that follow those of the search.
    """
    lines, problem = inventory.lines, instance.problem
    own = np.flatnonzero(~lines.is_level)
    first, after = np.maximum(instance.first, instance.now).tolist(), (instance.last + 1).tolist()
    tiers, rounded = pursued(instance, planned.sum(axis=1)), planned.round(3)
    past = instance.counted_past_by_period
    most = past + np.stack(
        [instance.room(instance.past, period) for period in range(instance.periods)], axis=1
    )
    supply = summed(lines.demand_bid, inventory.demand_matching, len(instance.bids))
    spare = np.maximum(supply - planned.sum(axis=1), 0).round()
    served = ((past > 0) * np.arange(1, instance.periods + 1)).max(axis=1, initial=0)
    bids = []
    for index in np.flatnonzero(~instance.is_level).tolist():
        bid, flight = instance.bids[index], slice(first[index], max(after[index], first[index]))
        bids.append(
            SteeredBid(
                id=bid.id,
                first=first[index],
                planned=rounded[index, flight].tolist(),
                most=most[index, flight].tolist() if np.isfinite(most[index]).all() else None,
                stop=stops[index] if math.isfinite(stops[index]) else None,
                delivered=past[index, : served[index]].tolist(),
                cpm=1000 * instance.price[index],
                penalty_cpm=1000 * instance.penalty[index],
                guarantee=instance.owed[index],
                bonuses=tiers.get(index, []),
                even_shares=bool(bid.pacing and bid.pacing.by_share),
                steady=_steady_pace(instance, index, flight),
                tolerance=bid.representative.tolerance if bid.representative else None,
                share_of_voice=instance.share_of_voice[index] or float(bid.house) or None,
                house=bid.house,
                firm=instance.is_firm[index],
                spare=spare[index] if instance.competes[index] else None,
            )
        )
    cpms = (1000 * (instance.market + np.append(prices, 0)[lines.demand_of])).round(6)
    by_demand = inventory.demand_matching if lines.mix is None else lines.mix
    matching = summed(lines.demand_line, by_demand, len(lines))
    share = quotient(matching, summed(lines.bid, matching)[lines.bid], 1)
    moment = problem.progress and problem.progress.at
    start = problem.horizon.instant(moment) if moment else problem.horizon.boundaries[instance.now]
    return Steering(
        start=start.isoformat(),
        market_cpm=problem.market_cpm,
        day_shape=None if day_shape is None else day_shape.tolist(),
        bids=bids,
        lines=[
            SteeredLine(cpms=cpms[line, first[bid] : after[bid]].tolist(), share=share[line])
            for line, bid in zip(own.tolist(), lines.bid[own].tolist(), strict=True)
        ]
        + [
            SteeredLine(
                cpms=[0] * (after[part.bid] - first[part.bid]),
                shared_with=[instance.bids[other].id for other in part.shared_with] or None,
            )
            for part in parts
        ],
        caps=[*_shared_caps(instance, planned.sum(axis=1)), *_day_caps(instance)],
        ties=[_kept_by(instance, past + planned, *tie) for tie in _ties(instance, variables)],
    )


def _steady_pace(instance: Instance, bid: int, flight: slice) -> SteadyPace | None:
    if (pace := instance.steady.get(bid)) is None:
        return None
    shares = pace.shares[instance.days.of[flight]].tolist()
    return SteadyPace(goal=pace.goal, headroom=pace.headroom, shares=shares)


def _shared_caps(instance: Instance, planned: Floats) -> Iterator[Limit]:
    whole = [(members, budget) for _, budget, members in instance.budgets]
    for members, budget in (*whole, *reserve_for_firm(instance, planned)):
        paying = members[instance.price[members] > 0].tolist()
        spend = [
            (instance.bids[bid].id, 0, instance.periods - 1, instance.price[bid]) for bid in paying
        ]
        yield Limit(sum=spend, most=budget)


def _day_caps(instance: Instance) -> Iterator[Limit]:
    """Only a day of several periods needs one: `most` holds for the others."""
    firsts = instance.days.first.tolist()
    spans = [(a, b - 1) for a, b in pairwise([*firsts, instance.periods])]
    limited = (instance.days.added_up(instance.open.astype(float)) > 0) & (
        instance.day_cap < np.inf
    )
    for bid, day in np.argwhere(limited).tolist():
        if spans[day][0] < spans[day][1]:
            yield Limit(
                sum=[(instance.bids[bid].id, *spans[day], 1)], most=instance.day_cap[bid, day]
            )


def _ties(instance: Instance, variables: Variables) -> Iterator[tuple[list[Addend], float]]:
    whole = 0, instance.periods - 1
    for index, bid in enumerate(instance.bids):
        if bid.pacing and bid.pacing.by_share:
            for period in np.flatnonzero(instance.in_flight[index]).tolist():
                for sign, share in ((1, bid.pacing.max_share), (-1, bid.pacing.min_share)):
                    if share:
                        yield [(bid.id, period, period, sign), (bid.id, *whole, -sign * share)], 0
    for campaign in instance.problem.campaigns:
        for ratio in campaign.ratios:
            for sign, factor in ((1, ratio.max), (-1, ratio.min)):
                if factor is not None:
                    yield [(ratio.bid, *whole, sign), (ratio.to, *whole, -sign * factor)], 0
        for rule in campaign.constraints:
            fixed = sum(
                a.coefficient * variables[campaign.id, a.variable] for a in rule.sum if a.variable
            )
            for sign, limit in ((1, rule.max), (-1, rule.min)):
                if limit is not None:
                    addends = [
                        (a.bid, *(a.periods or whole), sign * a.coefficient)
                        for a in rule.sum
                        if a.bid
                    ]
                    yield addends, sign * (limit - fixed)


def _kept_by(instance: Instance, delivery: Floats, addends: list[Addend], most: float) -> Limit:
    """A term that the past has broken is held no tighter than the plan holds it."""
    planned = sum(c * delivery[instance.index[bid], a : b + 1].sum() for bid, a, b, c in addends)
    return Limit(sum=addends, most=max(most, planned))
