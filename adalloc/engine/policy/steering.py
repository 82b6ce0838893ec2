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


def pursued(book: Instance, planned: Floats) -> Tiers:
    """Bid -> the thresholds that `planned`, its impressions still to come, reaches."""
    tiers: Tiers = {}
    for bid, need, payment in thresholds(book):
        if book.counted_past[bid] + planned[bid] >= need * (1 - THRESHOLD_TOLERANCE):
            tiers.setdefault(bid, []).append((need, payment))
    return tiers


def stop_counts(book: Instance, planned: Floats, margin: Floats, mean_price: float) -> Floats:
    """By bid: its cap; or its goal, where more would pay no more than the market."""
    goal = book.owed.copy()
    for bid, tiers in pursued(book, planned).items():
        goal[bid] = max(goal[bid], *(need for need, _ in tiers))
    ends_there = (book.price <= mean_price) & ~book.tied & ~book.is_level & (goal > 0)
    ends_there &= planned <= np.maximum(goal - book.counted_past, 0) * (1 + margin) * PAST_GOAL
    return np.where(ends_there, np.minimum(np.ceil(goal), book.cap), book.cap)


def reserve_for_firm(book: Instance, offered: Floats) -> Iterator[tuple[Ints, float]]:
    """Yields the bids that share a budget with firm guarantees, and what those leave of it.

    `offered` is by bid: the impressions to come that the policy would give it, were none stopped.
    """
    firm = np.minimum(book.counted_past + offered, np.minimum(book.owed, book.cap)) * book.price
    for _, budget, members in book.budgets:
        paying = members[book.price[members] > 0]
        if (is_firm := book.is_firm[paying]).any() and not is_firm.all():
            yield paying[~is_firm], max(budget - float(firm[paying[is_firm]].sum()), 0)


def stop_short_of_reserves(
    book: Instance, stops: Floats, planned: Floats, offered: Floats
) -> Floats:
    """A policy stops single bids, so they divide what the firm guarantees leave as planned."""
    stops = stops.copy()
    for bids, budget in reserve_for_firm(book, offered):
        left = max(budget - float(book.price[bids] @ book.counted_past[bids]), 0)
        most = planned[bids] * quotient(left, book.price[bids] @ planned[bids])
        is_free = book.competes[bids] & ~book.tied[bids]
        stops[bids] = np.minimum(
            stops[bids], np.where(is_free, book.counted_past[bids] + most, np.inf)
        )
    return stops


def write_steering(
    book: Instance,
    inventory: Inventory,
    prices: Floats,
    planned: Floats,
    stops: Floats,
    variables: Variables,
    day_shape: Floats | None,
    parts: Sequence[Part] = (),
) -> Steering:
    """`prices` is by slot, `planned` is bids x periods, and `stops` is by bid.

    `parts` are the policy's lines that follow those of the search.
    """
    lines, problem = inventory.lines, book.problem
    own = np.flatnonzero(~lines.is_level)
    first, after = np.maximum(book.first, book.now).tolist(), (book.last + 1).tolist()
    tiers, rounded = pursued(book, planned.sum(axis=1)), planned.round(3)
    past = book.counted_past_by_period
    most = past + np.stack([book.room(book.past, period) for period in range(book.periods)], axis=1)
    supply = summed(lines.slot_bid, inventory.slot_matching, len(book.bids))
    spare = np.maximum(supply - planned.sum(axis=1), 0).round()
    served = ((past > 0) * np.arange(1, book.periods + 1)).max(axis=1, initial=0)
    bids = []
    for index in np.flatnonzero(~book.is_level).tolist():
        bid, flight = book.bids[index], slice(first[index], max(after[index], first[index]))
        bids.append(
            SteeredBid(
                id=bid.id,
                first=first[index],
                planned=rounded[index, flight].tolist(),
                most=most[index, flight].tolist() if np.isfinite(most[index]).all() else None,
                stop=stops[index] if math.isfinite(stops[index]) else None,
                delivered=past[index, : served[index]].tolist(),
                cpm=1000 * book.price[index],
                penalty_cpm=1000 * book.penalty[index],
                guarantee=book.owed[index],
                bonuses=tiers.get(index, []),
                even_shares=bool(bid.pacing and bid.pacing.by_share),
                steady=_steady_pace(book, index, flight),
                tolerance=bid.representative.tolerance if bid.representative else None,
                share_of_voice=book.share_of_voice[index] or float(bid.house) or None,
                house=bid.house,
                firm=book.is_firm[index],
                spare=spare[index] if book.competes[index] else None,
            )
        )
    cpms = (1000 * (book.market + np.append(prices, 0)[lines.slot_of])).round(6)
    by_slot = inventory.slot_matching if lines.mix is None else lines.mix
    matching = summed(lines.slot_line, by_slot, len(lines))
    share = quotient(matching, summed(lines.bid, matching)[lines.bid], 1)
    moment = problem.progress and problem.progress.at
    start = problem.horizon.instant(moment) if moment else problem.horizon.boundaries[book.now]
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
                shared_with=[book.bids[other].id for other in part.shared_with] or None,
            )
            for part in parts
        ],
        caps=[*_shared_caps(book, planned.sum(axis=1)), *_day_caps(book)],
        ties=[_kept_by(book, past + planned, *tie) for tie in _ties(book, variables)],
    )


def _steady_pace(book: Instance, bid: int, flight: slice) -> SteadyPace | None:
    if (pace := book.steady.get(bid)) is None:
        return None
    shares = pace.shares[book.days.of[flight]].tolist()
    return SteadyPace(goal=pace.goal, headroom=pace.headroom, shares=shares)


def _shared_caps(book: Instance, planned: Floats) -> Iterator[Limit]:
    whole = [(members, budget) for _, budget, members in book.budgets]
    for members, budget in (*whole, *reserve_for_firm(book, planned)):
        paying = members[book.price[members] > 0].tolist()
        spend = [(book.bids[bid].id, 0, book.periods - 1, book.price[bid]) for bid in paying]
        yield Limit(sum=spend, most=budget)


def _day_caps(book: Instance) -> Iterator[Limit]:
    """Only a day of several periods needs one: `most` holds for the others."""
    firsts = book.days.first.tolist()
    spans = [(a, b - 1) for a, b in pairwise([*firsts, book.periods])]
    limited = (book.days.added_up(book.open.astype(float)) > 0) & (book.day_cap < np.inf)
    for bid, day in np.argwhere(limited).tolist():
        if spans[day][0] < spans[day][1]:
            yield Limit(sum=[(book.bids[bid].id, *spans[day], 1)], most=book.day_cap[bid, day])


def _ties(book: Instance, variables: Variables) -> Iterator[tuple[list[Addend], float]]:
    whole = 0, book.periods - 1
    for index, bid in enumerate(book.bids):
        if bid.pacing and bid.pacing.by_share:
            for period in np.flatnonzero(book.in_flight[index]).tolist():
                for sign, share in ((1, bid.pacing.max_share), (-1, bid.pacing.min_share)):
                    if share:
                        yield [(bid.id, period, period, sign), (bid.id, *whole, -sign * share)], 0
    for campaign in book.problem.campaigns:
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


def _kept_by(book: Instance, delivery: Floats, addends: list[Addend], most: float) -> Limit:
    """A term that the past has broken is held no tighter than the plan holds it."""
    planned = sum(c * delivery[book.index[bid], a : b + 1].sum() for bid, a, b, c in addends)
    return Limit(sum=addends, most=max(most, planned))
