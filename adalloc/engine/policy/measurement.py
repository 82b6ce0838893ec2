"""What a written policy delivers on given rows. It reads the policy alone, never the search."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, Ints, Mask, summed
from adalloc.compiled import Instance
from adalloc.engine.inventory.bitsets import Bitsets, find_bitsets
from adalloc.engine.inventory.columns import Columns, flattened
from adalloc.engine.policy.levels import with_level_lines
from adalloc.engine.replay.flow import serve
from adalloc.errors import SolverError
from adalloc.schema.policy import Policy, PolicyPeriod, frequency_caps
from adalloc.supply.rows import Rows


@dataclass(frozen=True)
class Measurement:
    line_bid: Ints
    by_line: Floats
    """It holds lines x periods: impressions delivered. `matching` has the same layout."""
    matching: Floats
    by_channel: "sparse.csr_array[np.float64]"
    """It holds (channel * periods + period) x bids."""
    supply: Floats
    """It holds channels x periods."""
    whole_supply: Floats
    """It holds, by period, the part of the current one that has passed included."""
    variance_factor: float = 0
    """It is, where users were sampled, the variance of a delivery, over that delivery."""

    def by_bid(self, by_line: Floats) -> Floats:
        totals = np.zeros((self.by_channel.shape[1], by_line.shape[1]))
        np.add.at(totals, self.line_bid, by_line)
        return totals


def measure(
    policy: Policy, instance: Instance, rows: Rows, known: Sequence[Bitsets] = ()
) -> Measurement:
    """The market's levels follow the policy's own lines."""
    levels = np.flatnonzero(instance.is_level)
    targetings = [line.targeting for line in policy.lines] + [
        instance.bids[b].targeting for b in levels
    ]
    periods = {id(each): each for channel in policy.channels for each in channel.periods}.values()
    is_listed = np.arange(len(targetings)) >= len(policy.lines)
    is_listed[[line for each in periods for fall in each.waterfalls for line in fall.lines]] = True
    channels = [channel.targeting for channel in policy.channels]
    if bitsets := find_bitsets(known, rows, targetings, channels):
        matching, is_listed[:] = bitsets.matching, True
    else:
        listed, others = (list(compress(targetings, each)) for each in (is_listed, ~is_listed))
        bitsets = Bitsets(rows, listed, channels, others)
        matching = np.empty((len(targetings), instance.periods))
        matching[is_listed], matching[~is_listed] = bitsets.matching, bitsets.matching_also()
    line_bid = np.array([*(instance.index[line.bid] for line in policy.lines), *levels], np.int64)
    supply = bitsets.supply, bitsets.supply_for(instance)
    if frequency_caps(policy, instance.problem.horizon.step):
        served = serve(
            policy, instance, rows, stop_at_caps=False, seed=instance.problem.options.seed
        )
        return Measurement(
            line_bid, served.by_line, matching, served.by_channel, *supply, served.variance_factor
        )
    # Periods that share their waterfalls and their shape are replayed once.
    distinct: dict[tuple[int, int, int], int] = {}
    entries: list[PolicyPeriod] = []
    entry_of = []
    for index, channel in enumerate(policy.channels):
        for shape, entry in zip(rows.shape_of.tolist(), channel.periods, strict=True):
            entry_of.append(distinct.setdefault((index, shape, id(entry)), len(distinct)))
            entries += [entry] * (len(distinct) - len(entries))
    if cpms := [instance.bids[bid].cpm or 0 for bid in levels]:
        entries = [with_level_lines(entry, cpms, len(policy.lines)) for entry in entries]
    flow = _Flow(bitsets, np.array([key[:2] for key in distinct], np.int64), entries)
    period = np.tile(np.arange(instance.periods), len(policy.channels))
    scale = rows.scale * (np.arange(instance.periods) >= instance.now)
    to_periods = sparse.csr_array(
        (scale[period], (period, entry_of)), shape=(instance.periods, len(entries))
    )
    to_bids = sparse.csr_array(
        (np.ones(len(line_bid)), (np.arange(len(line_bid)), line_bid)),
        shape=(len(line_bid), len(instance.bids)),
    )

    by_entry = flow.delivered(is_listed)
    by_channel = sparse.diags_array(scale[period]) @ (by_entry @ to_bids)[entry_of]
    return Measurement(
        line_bid,
        (to_periods @ by_entry).toarray().T,
        matching,
        sparse.csr_array(by_channel),
        *supply,
    )


class _Flow:
    """It replays the distinct periods. `places` gives the channel and shape of each."""

    def __init__(self, bitsets: Bitsets, places: Ints, entries: list[PolicyPeriod]) -> None:
        self._bitsets, self._places = bitsets, places
        waterfalls = [waterfall for entry in entries for waterfall in entry.waterfalls]
        owner = np.repeat(np.arange(len(entries)), [len(entry.waterfalls) for entry in entries])
        starts, line, self.rates = flattened(waterfalls)
        self.lists = Columns(owner, starts, line, line, np.zeros(len(line)))
        self.entry = np.repeat(owner, self.lists.sizes)
        self._fractions = np.array([waterfall.fraction for waterfall in waterfalls], float)
        shares = np.concatenate([self.rates, self._fractions, summed(owner, self._fractions)])
        if not ((shares >= 0) & (shares <= 1 + 1e-9)).all():
            raise SolverError("the policy hands out more than a channel has")

    def delivered(self, is_listed: Mask) -> "sparse.csr_array[np.float64]":
        """Returns entries x lines, for a scale of 1. The bitsets are those of the listed lines."""
        channel, shape = self._places[self.lists.pool].T.copy()
        place = (is_listed.cumsum(dtype=np.int32) - 1)[self.lists.line]
        lists = channel, shape, self.lists.starts, place
        taken = self._bitsets.first_match(*lists, self.rates)
        size = (len(self._places), len(is_listed))
        return sparse.csr_array(
            (taken * self.lists.spread(self._fractions), (self.entry, self.lists.line)), shape=size
        )
