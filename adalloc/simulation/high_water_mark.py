"""High water mark, as an ordinary policy.

It counts on an ad server that stops each bid at its caps. `chase_bonuses` lets it see a bonus as
a trafficker would enter it: as a goal.
"""

from bisect import bisect_left

import numpy as np
from scipy.sparse import csc_array

from adalloc.arrays import Floats
from adalloc.compiled import Instance
from adalloc.compiled.face_value import worth_of
from adalloc.compiled.goals import bonus_goals
from adalloc.engine.inventory.audience import curves_of
from adalloc.engine.inventory.sponsors import Sponsors
from adalloc.engine.policy.ends import house_parts, with_house_ads, with_priorities
from adalloc.engine.policy.single import write_single_waterfall
from adalloc.schema import Policy
from adalloc.supply.frequency import share_under
from adalloc.supply.rows import Rows

STEPS = 2**40
"""A rate is found to one part in so many."""


def high_water_mark(book: Instance, rows: Rows, *, chase_bonuses: bool = False) -> Policy:
    """After Chen et al. (2012): guarantees first, the one with the least matching supply on top.

    Each has the one serving rate that meets its goal on the forecast `rows`. What they leave goes
    to an auction. A rate here is a share of the impressions that reach the line.
    Sponsorships, then firm guarantees, come before the others, and house ads last.
    """
    sponsors = Sponsors.of(book, rows)
    policy = _planned(book, sponsors.leaving(rows) if sponsors else rows, chase_bonuses)
    policy = with_priorities(policy, book, sponsors)
    return with_house_ads(policy, book, house_parts(book, rows), is_stopped=False)


def _planned(book: Instance, rows: Rows, chase_bonuses: bool) -> Policy:
    goals = np.maximum(book.owed, bonus_goals(book)[0]) if chase_bonuses else book.owed
    wanted = np.minimum(goals, book.cap) - book.counted_past
    supply = {
        int(bid): rows.by_period(rows.matching(book.bids[bid].targeting)) * book.open[bid]
        for bid in np.flatnonzero(wanted > 0)
    }
    order, rates = sorted(supply, key=lambda bid: (not book.is_firm[bid], supply[bid].sum())), []
    if order:
        left = csc_array(rows.shapes[rows.shape_of].multiply(rows.scale[:, None]))
        rates = [_reserve(book, rows, bid, wanted[bid], supply[bid], left) for bid in order]
    # A guarantee that may run past its goal also bids in the auction, at its own price.
    bidding = (book.cap > book.owed) & ~book.is_sponsor & (book.price > book.market)
    auction = np.argsort(-book.price * bidding, kind="stable")[: bidding.sum()]
    lines, shares = np.r_[np.array(order, np.int64), auction], np.r_[rates, np.ones(len(auction))]
    return write_single_waterfall(book, worth_of(book, "open"), lines, shares, rows.derived)


def _reserve(
    book: Instance,
    rows: Rows,
    bid: int,
    wanted: float,
    supply: Floats,
    left: "csc_array[np.float64]",
) -> float:
    """The bid's serving rate. What that serves is taken out of `left`, which is periods x rows."""
    curves = curves_of(book, rows, bid)
    cells = np.flatnonzero(np.repeat(rows.matching(book.bids[bid].targeting), np.diff(left.indptr)))
    periods = left.indices[cells]
    reaching = np.bincount(periods, left.data[cells], book.periods) * book.open[bid]

    def served(rate: float) -> Floats:
        offered: Floats = rate * reaching
        if curves:
            offered = supply * share_under(offered / supply.clip(1e-300), curves)
        left_today = book.day_cap[bid, book.days.of] - book.days.before(offered + book.past[bid])
        return offered.clip(0, np.maximum(left_today - book.past[bid], 0))

    if served(1).sum() < wanted:  # a bonus out of reach is given up; a guarantee is not
        wanted = min(wanted, book.owed[bid] - book.counted_past[bid])
    rate = bisect_left(range(STEPS), wanted, key=lambda step: served(step / STEPS).sum()) / STEPS
    left.data[cells] *= (1 - served(rate) / reaching.clip(1e-300)).clip(0)[periods]
    return rate
