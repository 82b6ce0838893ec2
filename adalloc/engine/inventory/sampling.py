"""What changes where supply is sampled: the samples' sizes, errors and margins."""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats, quotient, summed
from adalloc.compiled import Instance
from adalloc.compiled.goals import thresholds
from adalloc.engine.inventory.bitsets import Bitsets
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import LIMITS, SAMPLING
from adalloc.supply.rows import Rows
from adalloc.supply.source import Source, have_thresholds

CHANNEL_SAMPLE = {"waterfall": 2**13, "random": 2**16}
"""Waterfalls make up for rough channels; under random dispatch they are the policy."""


class Samples:
    """It is the rows that each step works on. They are all the same unless supply is sampled."""

    def __init__(self, instance: Instance, source: Source) -> None:
        options, self._source = instance.problem.options, source
        # Users are followed on no more rows than a replay has.
        wanted = SAMPLING.few_rows if instance.counts_users.any() else SAMPLING.rows
        self._wanted = int(max(min(wanted, SAMPLING.rows_per_second * options.time_limit), 2**13))
        fitting = max(SAMPLING.bits // max(len(instance.bids), 1), SAMPLING.few_rows)
        self._size = min(self._wanted, fitting)
        self.coarse = source.rows(CHANNEL_SAMPLE[options.dispatch], draw=0)
        """Stage 1, the baseline and the chances use these."""
        self.known: list[Bitsets] = []
        """Where supply is not sampled, later steps use these bitsets again."""

    def search(self) -> Rows:
        """Draws them anew at each call, since a sample is too large to keep beside its bitsets."""
        return self._source.rows(self._size, draw=1)

    def to_replay(self) -> Rows:
        """Draws few: a replay walks them at each stop, and a cautious lead dwarfs their noise."""
        return self._source.rows(min(self._size, SAMPLING.few_rows), draw=2)

    def fresh(self, margin: Floats) -> Rows:
        """Measuring needs fewer rows than fitting, unless a threshold hangs on the measurement."""
        wanted = self._wanted // (1 if margin.any() else 2)
        return self._source.rows(min(wanted, SAMPLING.fresh * self._size), draw=2)


def relative_errors(instance: Instance, inventory: Inventory) -> Floats:
    """Returns, by bid, the relative standard error of its matching supply."""
    if not inventory.bitsets.rows.sampled:
        return np.zeros(len(instance.bids))
    rows = summed(inventory.lines.bid, inventory.bitsets.effective_rows, len(instance.bids))
    return 1 / np.sqrt(np.maximum(rows, 1))


def leeway(instance: Instance, inventory: Inventory) -> Floats:
    """Returns each demand's over-delivery that lies too far below the noise to be trimmed."""
    lines = inventory.lines
    share = (
        np.minimum(relative_errors(instance, inventory) / 4, LIMITS.surplus / 4) * ~instance.tied
    )
    return share[lines.demand_bid]


def threshold_margins(instance: Instance, inventory: Inventory) -> Floats:
    """Returns each bid's margin. With none, fresh traffic would miss a threshold half the time.

    A bid that needs a small part of its supply gets it from fewer rows, so it errs by more.
    """
    at_stake = np.array(have_thresholds(instance.problem), bool)
    if not at_stake.any():
        return np.zeros(len(instance.bids))
    matching = summed(inventory.lines.bid, inventory.matching.sum(axis=1), len(instance.bids))
    errors = np.clip(
        quotient(matching, _highest_thresholds(instance), np.inf),
        *(SAMPLING.errors, 2 * SAMPLING.errors),
    )
    return np.where(
        at_stake, np.minimum(errors * relative_errors(instance, inventory), SAMPLING.max_margin), 0
    )


def with_headroom(instance: Instance, margin: Floats) -> Instance:
    """Lifts each cap that a threshold nearly touches, to leave room for the margin."""
    if not margin.any():
        return instance
    return replace(
        instance, cap=np.maximum(instance.cap, _highest_thresholds(instance) * (1 + margin))
    )


def widen_margins(
    instance: Instance, margin: Floats, planned: Floats, measured: Floats, notable: float
) -> Floats | None:
    """Widens the margins, if fresh rows missed planned thresholds that pay a notable sum.

    `planned` and `measured` are each bid's impressions.
    """
    missed = [
        (bid, pay)
        for bid, need, pay in thresholds(instance)
        if measured[bid] < need * (1 - 1e-6) <= planned[bid]
    ]
    if sum(payment for _, payment in missed) <= notable:
        return None
    bids, wider = [bid for bid, _ in missed], margin.copy()
    wider[bids] += 2 * np.minimum(1 - measured[bids] / planned[bids], SAMPLING.max_margin)
    return wider


def _highest_thresholds(instance: Instance) -> Floats:
    """Returns each bid's highest threshold that its cap allows."""
    highest = np.zeros(len(instance.bids))
    for bid, threshold, _ in thresholds(instance):
        if threshold <= instance.cap[bid] * (1 + 1e-9):
            highest[bid] = max(highest[bid], threshold)
    return highest
