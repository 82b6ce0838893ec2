"""Each goal's chance, by drawing traffic around the forecast."""

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, quotient
from adalloc.clock import STEP_HOURS
from adalloc.compiled import Instance
from adalloc.compiled.face_value import worth_of
from adalloc.compiled.goals import counts_to_meet
from adalloc.engine.inventory.frequency import FrequencyCaps
from adalloc.engine.inventory.lines import lines_of
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.inventory.sampling import Samples
from adalloc.engine.kernels.bits import Indexes
from adalloc.engine.parameters import CAUTION, EPSILON


def chances(
    instance: Instance,
    samples: Samples,
    error: float,
    served: Floats,
    flowing: Floats,
    may_catch_up: Mask,
) -> Floats:
    """All three arrays are bids x periods, the past left out.

    `served` is the forecast's delivery and `flowing` what would come if no bid stopped. Where
    it `may_catch_up`, a bid also gets what the bids ahead of it leave.
    """
    needed = counts_to_meet(instance) - instance.counted_past
    is_met = served.sum(axis=1) >= needed
    found = np.where(np.isnan(needed), np.nan, is_met)
    open_goals = np.flatnonzero((needed > 0) & (needed <= instance.cap - instance.counted_past))
    if not error or not len(open_goals):
        return found
    left, taken = _left_over(instance, samples, served)
    may_catch_up = may_catch_up & (is_met & ~instance.tied)[:, None]
    own = np.where(is_met[:, None], np.maximum(flowing, served), served)
    most = np.stack(
        [instance.room(instance.past, period) for period in range(instance.periods)], axis=1
    )
    day, traffic, counting = _draws(instance, error)
    for bid in open_goals:
        flown = np.flatnonzero(instance.open[bid])
        level = traffic[:, day[flown]]
        # Those ahead of it still take what they need, so it bears all of a shortage.
        extra = (level * (left + taken)[bid, flown] - taken[bid, flown]) * may_catch_up[bid, flown]
        reach = np.maximum(level * own[bid, flown], extra)
        reach += np.sqrt(reach) * counting[:, flown]
        found[bid] = np.mean(np.clip(reach, 0, most[bid, flown]).sum(axis=1) >= needed[bid])
    return found


def _draws(instance: Instance, error: float) -> tuple[Ints, Floats, Floats]:
    """Returns each period's day, and draws of each day's traffic and of each period's noise."""
    day = np.arange(instance.periods) * min(STEP_HOURS[instance.problem.horizon.step], 24) // 24
    random = np.random.default_rng(0)
    moves = random.standard_t(CAUTION.tail_freedom, (CAUTION.draws, day[-1] + 2)) * np.sqrt(
        1 - 2 / CAUTION.tail_freedom
    )
    moves = np.sqrt(CAUTION.lasting) * moves[:, :1] + np.sqrt(1 - CAUTION.lasting) * moves[:, 1:]
    spread = np.sqrt(np.log1p(error**2))
    return (
        day,
        np.exp(spread * moves - spread**2 / 2),
        random.normal(size=(CAUTION.draws, instance.periods)),
    )


def _left_over(instance: Instance, samples: Samples, served: Floats) -> tuple[Floats, Floats]:
    """Returns what others leave and take of the traffic that a bid is worth, bids x periods.

    Where the plan will be corrected only more expensive bids come first; otherwise all do.
    """
    inventory = Inventory(
        samples.coarse, lines_of(instance, samples.coarse), [None], known=samples.known
    )
    lines, worth = inventory.lines, worth_of(instance, "open")
    order = np.argsort(-worth[lines.bid], kind="stable").astype(np.int32)
    order = order[worth[lines.bid[order]] > instance.market]
    groups = np.bincount(lines.bid, minlength=len(instance.bids))[lines.bid, None]
    plan = np.where(lines.is_level[:, None], np.inf, served[lines.bid] / groups + EPSILON)
    probes = np.where(lines.is_level[:, None], np.inf, np.full_like(plan, EPSILON))
    within_reach = _arriving(inventory, order, probes[order])
    if instance.problem.options.counts:
        left = _arriving(inventory, order, plan[order])
    else:
        own = order[~lines.is_level[order]]
        twice = np.concatenate([own, order])
        left = _arriving(inventory, twice, np.concatenate([plan[own], probes[order]]))[len(own) :]
    caps = FrequencyCaps(instance, inventory)
    accepted = np.append(caps.reach, 0)[lines.demand_of[order]]
    by_bid = np.zeros((2, len(instance.bids), instance.periods))
    np.add.at(by_bid[0], lines.bid[order], left * accepted)
    np.add.at(by_bid[1], lines.bid[order], np.maximum(within_reach - left, 0) * accepted)
    return by_bid[0], by_bid[1]


def _arriving(inventory: Inventory, order: Indexes, wanted: Floats) -> Floats:
    """Returns what reaches each entry by period, in a waterfall where each takes what it wants."""
    rows, periods = inventory.bitsets.rows, wanted.shape[1]
    rates = np.ones(wanted.size)
    lists = np.zeros(periods, np.int64), rows.shape_of, len(order) * np.arange(periods + 1)
    per_shape = quotient(wanted, rows.scale).T.ravel()
    taken = inventory.bitsets.throttled_match(*lists, np.tile(order, periods), per_shape, rates)
    arriving: Floats = quotient(taken, rates).reshape(periods, len(order)).T * rows.scale
    return arriving
