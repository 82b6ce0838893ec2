"""A bid's goal: its guarantee, else a bonus's threshold, else its cap."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from adalloc.arrays import Floats
from adalloc.compiled.instance import Instance


def goals_of(instance: Instance, bonus: Literal["none", "first", "chased"] = "none") -> Floats:
    """Returns each bid's goal, or infinity. `bonus` says which of its thresholds may be one."""
    goals = instance.cap
    if bonus == "first":
        first = [min((b.impressions for b in bid.bonuses), default=None) for bid in instance.bids]
        goals = np.array([cap if n is None else n for n, cap in zip(first, goals, strict=True)])
    elif bonus == "chased":
        chased = bonus_goals(instance)[0]
        goals = np.where(chased > 0, chased, goals)
    return np.where(instance.owed > 0, instance.owed, goals)


def enough_for(goal: float, is_guarantee: bool) -> float:
    """Returns the count that meets a goal. Pacing can leave a guarantee a little short."""
    return goal * (0.99 if is_guarantee else 1 - 1e-6)


def counts_to_meet(instance: Instance) -> Floats:
    """Returns the count that each bid's chance is about, or NaN. A cap promises nothing."""
    lowest = np.full(len(instance.bids), np.nan)
    for bid, need, _ in thresholds(instance):
        lowest[bid] = np.fmin(lowest[bid], need)
    each = zip(instance.bids, instance.owed, lowest, strict=True)
    return np.array([enough_for(o if b.guarantee else n, bool(b.guarantee)) for b, o, n in each])


def thresholds(instance: Instance) -> Iterator[tuple[int, float, float]]:
    """Yields each bonus's bid, impressions and payment; a campaign's once for each of its bids."""
    for index, bid in enumerate(instance.bids):
        yield from ((index, bonus.impressions, bonus.payment) for bonus in bid.bonuses)
    for shared in (bonus for campaign in instance.problem.campaigns for bonus in campaign.bonuses):
        yield from (
            (instance.index[b], need, shared.payment) for b, need in shared.thresholds.items()
        )


def bonus_goals(instance: Instance) -> tuple[Floats, Floats]:
    """Returns each bid's highest threshold that its cap allows and that pays, and the payment.

    A campaign's bonus is shared among its bids in proportion to their thresholds.
    """
    tiers = [
        (index, bonus.impressions, bonus.payment)
        for index, bid in enumerate(instance.bids)
        for bonus in bid.bonuses
    ]
    tiers += [
        (instance.index[bid], need, bonus.payment * need / sum(bonus.thresholds.values()))
        for campaign in instance.problem.campaigns
        for bonus in campaign.bonuses
        for bid, need in bonus.thresholds.items()
        if need > 0
    ]
    goals, payments, offered = np.zeros((3, len(instance.bids)))
    for bid, need, payment in sorted(tiers):
        if instance.counted_past[bid] < need <= instance.cap[bid]:
            offered[bid] += payment
            if offered[bid] + need * instance.price[bid] > need * instance.market:
                goals[bid], payments[bid] = need, offered[bid]
    return goals, payments
