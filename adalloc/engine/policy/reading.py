"""A written policy as columns again, for the steps that look into a finished plan."""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np

from adalloc.arrays import Floats, Ints
from adalloc.engine.inventory.columns import Columns, flattened
from adalloc.engine.kernels.bits import Indexes
from adalloc.engine.policy.levels import with_level_lines
from adalloc.engine.terms.model import Model
from adalloc.schema import Policy


def read_columns(policy: Policy, model: Model) -> tuple[Columns, Floats]:
    """Returns the unmeasured waterfalls with their rates, in order of pool, and their fractions.

    The model has the policy's channels. Lines that it lacks, as of sponsorships, are left out.
    """
    inventory, lines = model.inventory, model.inventory.lines
    levels = [model.instance.bids[bid].cpm or 0 for bid in lines.bid[lines.is_level]]
    periods, found = match_periods(policy, model)[inventory.epoch_period].tolist(), []
    for pool, (channel, period) in enumerate(product(policy.channels, periods)):
        entry = channel.periods[period]
        if period >= 0 and not (levels and entry.market_cpm is None):
            entry = with_level_lines(entry, levels, len(policy.lines)) if levels else entry
            found += [(pool, waterfall) for waterfall in entry.waterfalls]
    if not found or not len(lines):
        return replace(Columns.none(), rate=np.zeros(0)), np.zeros(0)
    starts, listed, rates = flattened([waterfall for _, waterfall in found])
    pools, line = np.array([pool for pool, _ in found]), match_lines(policy, model)[listed]
    columns = replace(inventory.columns(pools, starts, line, np.zeros(len(line))), rate=rates)
    fractions = np.array([waterfall.fraction for _, waterfall in found])
    return columns.with_entries((line >= 0) & (columns.demand >= 0)), fractions


def match_periods(policy: Policy, model: Model) -> Ints:
    """Returns the policy's period for each of the model's, or -1."""
    period_at = {start: period for period, start in enumerate(policy.period_starts)}
    starts = model.instance.problem.horizon.local_boundaries()[:-1]
    return np.array([period_at.get(start, -1) for start in starts])


def match_lines(policy: Policy, model: Model) -> Indexes:
    """Returns the model's line, or -1, for each of the policy's lines and then each level."""
    lines, own = model.inventory.lines, defaultdict[str, list[int]](list)
    for line, bid in enumerate(lines.bid.tolist()):
        own[model.instance.bids[bid].id].append(line)
    found = [
        next(
            (
                n
                for n in own[line.bid]
                if len(own[line.bid]) == 1 or lines.targeting[n] == line.targeting
            ),
            -1,
        )
        for line in policy.lines
    ]
    return np.array([*found, *np.flatnonzero(lines.is_level)], np.int32)
