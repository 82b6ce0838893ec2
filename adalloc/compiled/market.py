"""The market's prices as bids: each level above the lowest is one more bid, with no cap."""

import numpy as np

from adalloc.arrays import quotient, summed
from adalloc.compiled.instance import Instance
from adalloc.compiled.resolve import recompile
from adalloc.schema import Bid
from adalloc.supply.prices import MARKET, at_level, levels_of
from adalloc.supply.rows import Rows


def with_levels(instance: Instance, rows: Rows, at: int | None = None) -> Instance:
    """The levels go after the problem's own bids, or before the one at `at`.

    In the past they get what was unsold, in the proportions of the forecast.
    """
    if not len(levels := levels_of(rows)):
        return instance
    problem, at = instance.problem, len(instance.bids) if at is None else at
    bids = [
        Bid.model_construct(id=" " * place, cpm=cpm, targeting=at_level(cpm))
        for place, cpm in enumerate(levels[1:].tolist(), 1)
    ]
    progress = problem.progress
    if progress is not None:
        whole = rows.with_past
        unsold = instance.unsold(instance.supply_of(rows), instance.past)[: instance.now + 1]
        unsold[instance.now] = max(unsold[instance.now] - rows.by_period()[instance.now], 0)
        share = quotient(unsold, whole.by_period()[: instance.now + 1])
        past = {
            bid.id: (share * whole.by_period(whole.matching(bid.targeting))[: len(share)]).tolist()
            for bid in bids
        }
        progress = progress.model_copy(update={"delivered": progress.delivered | past})
    every = [*instance.bids[:at], *bids, *instance.bids[at:]]
    return recompile(instance, bids=every, market_cpm=float(levels[0]), progress=progress)


def at_mean_price(instance: Instance, rows: Rows) -> Instance:
    """Sets one market price, for the steps that cannot tell impressions' prices apart."""
    if not len(levels := levels_of(rows)):
        return instance
    by_row = rows.overall(summed(rows.shape_of, rows.scale, rows.shapes.shape[0]))
    mean = np.average(levels[rows.columns[MARKET].codes], weights=by_row) if by_row.any() else 0
    return recompile(instance, market_cpm=float(mean))
