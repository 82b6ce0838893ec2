"""What an impression is worth to each bid, for an ad server that ranks by price with no plan."""

from typing import Literal

import numpy as np

from adalloc.arrays import Floats, Ints, quotient
from adalloc.compiled.goals import bonus_goals, thresholds
from adalloc.compiled.instance import Instance, PriorityWeight


def worth_of(instance: Instance, bonus: Literal["none", "chased", "open"] = "none") -> Floats:
    """Returns each bid's price and avoided penalty, with the premium of a firm guarantee.

    A `chased` bonus is spread over the bid's cap, and each `open` one over what it still needs.
    """
    worth = _price_and_penalty(instance) + _firm_premium(instance) * instance.is_firm
    if bonus == "chased":
        goals, payments = bonus_goals(instance)
        return worth + quotient(payments, np.where(np.isfinite(instance.cap), instance.cap, goals))
    return worth + _open_bonuses(instance) if bonus == "open" else worth


def rank_by_worth(instance: Instance, worth: Floats, bids: Ints) -> Ints:
    """Orders the places in `bids` that beat the market, and then house ads if it pays nothing."""
    order = np.argsort(-worth[bids], kind="stable")
    house = np.flatnonzero(instance.is_house[bids] & (instance.market == 0))
    return np.concatenate([order[worth[bids[order]] > instance.market], house])


def priority_weight_of(instance: Instance) -> PriorityWeight:
    """Until a search knows better, the firm guarantees are expected to get all they are owed."""
    owed = float((instance.owed - instance.counted_past) @ instance.is_firm)
    return instance.favour or PriorityWeight(_firm_premium(instance), owed)


def _firm_premium(instance: Instance) -> float:
    """It is twice what any other use of an impression is worth, so that no tolerance hides it."""
    if not instance.is_firm.any():
        return 0
    rivals = np.where(
        instance.is_firm, instance.price, _price_and_penalty(instance)
    ) + _open_bonuses(instance)
    return 2 * (float(rivals[instance.competes].max(initial=instance.market)) or 1e-3)


def _price_and_penalty(instance: Instance) -> Floats:
    return instance.price + np.where(instance.owed > instance.counted_past, instance.penalty, 0)


def _open_bonuses(instance: Instance) -> Floats:
    worth = np.zeros(len(instance.bids))
    for bid, need, payment in thresholds(instance):
        if instance.counted_past[bid] < need <= instance.cap[bid]:
            worth[bid] += payment / max(need - instance.counted_past[bid], 1)
    return worth
