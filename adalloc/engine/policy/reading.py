"""A written policy as columns again, for the steps that look into a finished plan."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats
from adalloc.engine.inventory.columns import Columns, flattened
from adalloc.engine.kernels.bits import Indexes
from adalloc.engine.policy.levels import with_level_lines
from adalloc.engine.terms.model import Model
from adalloc.schema import Policy


def columns_in(policy: Policy, model: Model) -> tuple[Columns, Floats]:
    """The waterfalls with their rates, unmeasured and in order of pool; and their fractions.

    The model has the policy's channels. Lines that it lacks, as of sponsorships, are left out.
    """
    inventory, lines = model.inventory, model.inventory.lines
    levels = [model.book.bids[bid].cpm or 0 for bid in lines.bid[lines.is_level]]
    periods = [c.periods[period] for c in policy.channels for period in inventory.epoch_period]
    found = [
        (pool, waterfall)
        for pool, period in enumerate(periods)
        for waterfall in (
            with_level_lines(period, levels, len(policy.lines)) if levels else period
        ).waterfalls
    ]
    if not found or not len(lines):
        return replace(Columns.none(), rate=np.zeros(0)), np.zeros(0)
    starts, listed, rates = flattened([waterfall for _, waterfall in found])
    pools, line = np.array([pool for pool, _ in found]), lines_in(policy, model)[listed]
    columns = replace(inventory.columns(pools, starts, line, np.zeros(len(line))), rate=rates)
    fractions = np.array([waterfall.fraction for _, waterfall in found])
    return columns.with_entries((line >= 0) & (columns.slot >= 0)), fractions


def lines_in(policy: Policy, model: Model) -> Indexes:
    """For each of the policy's lines, and then each level, the model's line; -1 if it has none."""
    lines, own = model.inventory.lines, defaultdict[str, list[int]](list)
    for line, bid in enumerate(lines.bid.tolist()):
        own[model.book.bids[bid].id].append(line)
    found = [
        next((n for n in own[line.bid] if lines.targeting[n] == line.targeting), -1)
        for line in policy.lines
    ]
    return np.array([*found, *np.flatnonzero(lines.is_level)], np.int32)
