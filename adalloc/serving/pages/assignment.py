"""Which candidate gets which placement of one page.

Plans compile these same functions with numba, so they use only loops, numbers and flat sequences.
"""

from math import exp, log
from typing import Any, NamedTuple

from adalloc.serving.decision import Tier

TIERS, PRICE_TIER = len(Tier), Tier.price.value
MAX_STEPS = 200
"""The search is exact on a page of a few placements. On a longer one it stops with its best."""
PRICE_SPREAD = 0.65
"""An unknown market price is taken to be log-normal, with this deviation of its logarithm."""


class Rules(NamedTuple):
    """The sequences are by bid."""

    labels: Any
    """Each of a bid's exclusion labels is one bit."""
    advertisers: Any
    """A bid that names no advertiser has -1."""
    roadblocks: Any


class Slate(NamedTuple):
    """A slate lists a page's candidates: placement by placement, and by falling gain in a tier.

    A roadblock is listed for every placement that it matches and fits, whatever it gains there.
    """

    first: Any
    """This is where each placement's candidates begin, and where the last one's end."""
    bids: Any
    tiers: Any
    gains: Any
    limits: Any
    """The candidate's bid may win so many placements of this page."""
    winners: Any
    """The result is each placement's candidate, or -1. The other sequences are room to work in."""
    trial: Any
    best: Any
    places: Any
    bounds: Any


def compute_gain(tier: int, place: int, offer: float, market: float, is_known: bool) -> float:
    """Gives what a rendered win gains over the market. Outside `price`, the order counts first."""
    if tier != PRICE_TIER:
        return float(8.0 ** -min(place, 10)) * (1 + 0.1 / (1 + market))
    gain = offer - market
    if not is_known and market > 0 and offer > 0:
        # The caller takes the offer only where it beats the market. A logistic curve stands in
        # for the normal one.
        lead = max(log(offer) - log(market), -20) / PRICE_SPREAD + PRICE_SPREAD / 2
        beaten, paid = exp(-1.702 * lead), exp(-1.702 * (lead - PRICE_SPREAD))
        gain = offer / (1 + beaten) - market / (1 + paid)
    # An offer that gains nothing is still better than none.
    return max(gain, 0) + 1e-9 * (1 + offer)


def are_competitors(rules: Rules, bid: int, other: int) -> bool:
    advertiser = rules.advertisers[bid]
    return bool(
        rules.labels[bid] & rules.labels[other]
        and bid != other
        and (advertiser < 0 or advertiser != rules.advertisers[other])
    )


def assign(slate: Slate, size: int, rules: Rules) -> None:
    """Fills a page of `size` placements tier by tier, each for the greatest gain."""
    present = 0
    for placement in range(size):
        slate.winners[placement] = -1
    for candidate in range(slate.first[size]):
        present |= 1 << slate.tiers[candidate]
    for tier in range(TIERS):
        if present >> tier & 1:
            while add_roadblock(slate, size, rules, tier):
                pass
            search(slate, size, rules, tier, -1)
            for placement in range(size):
                slate.winners[placement] = slate.best[placement]


def add_roadblock(slate: Slate, size: int, rules: Rules, tier: int) -> bool:
    """Seats the roadblock with which the tier gains most, if it gains more than with none."""
    chosen, most, is_compared = -1, 0.0, False
    for candidate in range(slate.first[size]):
        bid = slate.bids[candidate]
        if slate.tiers[candidate] == tier and rules.roadblocks[bid] and bid != chosen:
            if not is_compared:
                most, is_compared = search(slate, size, rules, tier, -1), True
            gain = search(slate, size, rules, tier, bid)
            if gain > most:
                chosen, most = bid, gain
    for placement in range(size if chosen >= 0 else 0):
        for candidate in range(slate.first[placement], slate.first[placement + 1]):
            if slate.bids[candidate] == chosen and slate.winners[placement] < 0:
                slate.winners[placement] = candidate
    return chosen >= 0


def search(slate: Slate, size: int, rules: Rules, tier: int, roadblock: int) -> float:
    """Finds the `best` for the free placements by branch and bound, and gives its gain.

    The bid `roadblock` takes its placements first. The gain is -1 if it cannot have them all.
    """
    first, gains, trial, places, bounds = (
        slate.first, slate.gains, slate.trial, slate.places, slate.bounds
    )  # fmt: skip
    gain, free = 0.0, 0
    for placement in range(size):
        trial[placement] = slate.winners[placement]
    for placement in range(size):
        top = 0.0
        for candidate in range(first[placement], first[placement + 1]):
            bid = slate.bids[candidate]
            if bid == roadblock:
                if trial[placement] >= 0 or not fits(slate, size, rules, candidate):
                    return -1.0
                trial[placement] = candidate
                gain += gains[candidate]
            elif slate.tiers[candidate] == tier and not rules.roadblocks[bid]:
                top = max(top, gains[candidate])
        if trial[placement] < 0 and top > 0:
            places[free], bounds[free] = placement, top
            free += 1
    bounds[free] = 0.0
    for depth in range(free - 1, -1, -1):
        bounds[depth] += bounds[depth + 1]

    most, depth, steps = -1e300, 0, 0
    candidate = first[places[0]] if free else 0
    while True:
        if depth < free and gain + bounds[depth] > most + 1e-12:
            # It takes the next candidate that fits, or else leaves the placement to later tiers.
            placement = places[depth]
            while candidate < first[placement + 1] and not (
                slate.tiers[candidate] == tier
                and not rules.roadblocks[slate.bids[candidate]]
                and fits(slate, size, rules, candidate)
            ):
                candidate += 1
            if candidate < first[placement + 1]:
                trial[placement] = candidate
                gain += gains[candidate]
            depth, steps = depth + 1, steps + 1
            candidate = first[places[depth]] if depth < free else 0
            continue
        if depth == free and gain > most + 1e-12:
            most = gain
            for placement in range(size):
                slate.best[placement] = trial[placement]
        depth -= 1
        while depth >= 0 and trial[places[depth]] < 0:
            depth -= 1
        if depth < 0 or steps > MAX_STEPS:
            return most
        candidate = trial[places[depth]]
        trial[places[depth]] = -1
        gain -= gains[candidate]
        candidate += 1


def fits(slate: Slate, size: int, rules: Rules, candidate: int) -> bool:
    """Tells whether the candidate may join those that the trial has seated."""
    bid, room = slate.bids[candidate], slate.limits[candidate]
    for placement in range(size):
        seated = slate.trial[placement]
        if seated >= 0:
            if are_competitors(rules, bid, slate.bids[seated]):
                return False
            room -= slate.bids[seated] == bid
    return bool(room > 0)
