"""What changes where supply is sampled: the samples' sizes, errors and margins."""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats, quotient, summed
from adalloc.compiled import Instance
from adalloc.compiled.goals import thresholds
from adalloc.engine.inventory.bitsets import Bitsets
from adalloc.engine.inventory.pools import Inventory
from adalloc.supply.rows import Rows
from adalloc.supply.source import Source, have_thresholds

CHANNEL_SAMPLE = {"waterfall": 2**13, "random": 2**16}
"""Waterfalls make up for rough channels; under random dispatch they are the policy."""
LARGEST_SAMPLE = 2**20
"""Here a plan overfits its sample by about the default gap."""
REPLAY_SAMPLE = 2**16
"""Measures a value to about 0.2%."""
ROWS_PER_SECOND = 2**18
"""Of the time limit, so that drawing a sample leaves most of the time to the search."""
MAX_SAMPLE_BITS = 3 * 10**9
"""Rows times bids: 375 MB of bitsets."""
CROWDED_SAMPLE = 2**16
"""Rows, however many bids there are: at the limit on bids, about 1 GB of bitsets."""
FRESH_FACTOR = 4
"""Only lines that serve keep bitsets when measured, so a crowded book affords more rows then."""
MARGIN_ERRORS = (2, 4)
"""The least and most standard errors in a margin."""
MAX_MARGIN = 0.25
"""A bid seen in a handful of rows would otherwise reserve many times its threshold."""
MAX_LEEWAY = 0.005
"""Leeway is given away, so it stays small even where the noise is large."""


class Samples:
    """The rows that each step works on. They are all the same unless supply is sampled."""

    def __init__(self, book: Instance, source: Source) -> None:
        options, self._source = book.problem.options, source
        # Users are followed on no more rows than a replay has.
        wanted = REPLAY_SAMPLE if book.counts_users.any() else LARGEST_SAMPLE
        self._wanted = int(max(min(wanted, ROWS_PER_SECOND * options.time_limit), 2**13))
        fitting = max(MAX_SAMPLE_BITS // max(len(book.bids), 1), CROWDED_SAMPLE)
        self._size = min(self._wanted, fitting)
        self.coarse = source.rows(CHANNEL_SAMPLE[options.dispatch], draw=0)
        """For stage 1, the baseline and the chances."""
        self.known: list[Bitsets] = []
        """Where supply is not sampled, later steps use these bitsets again."""

    def search(self) -> Rows:
        """Drawn anew at each call: a sample is too large to keep beside its bitsets."""
        return self._source.rows(self._size, draw=1)

    def to_replay(self) -> Rows:
        """Few: a replay walks them at each stop, and a cautious lead dwarfs their noise."""
        return self._source.rows(min(self._size, REPLAY_SAMPLE), draw=2)

    def fresh(self, margin: Floats) -> Rows:
        """Measuring needs fewer rows than fitting, unless a threshold hangs on the measurement."""
        wanted = self._wanted // (1 if margin.any() else 2)
        return self._source.rows(min(wanted, FRESH_FACTOR * self._size), draw=2)


def relative_errors(book: Instance, inventory: Inventory) -> Floats:
    """By bid: the relative standard error of its matching supply."""
    if not inventory.bitsets.rows.sampled:
        return np.zeros(len(book.bids))
    rows = summed(inventory.lines.bid, inventory.bitsets.effective_rows, len(book.bids))
    return 1 / np.sqrt(np.maximum(rows, 1))


def leeway(book: Instance, inventory: Inventory) -> Floats:
    """By slot: over-delivery so far below the noise of sampling that no rate should trim it."""
    lines = inventory.lines
    share = np.minimum(relative_errors(book, inventory) / 4, MAX_LEEWAY) * ~book.tied
    return share[lines.slot_bid]


def threshold_margins(book: Instance, inventory: Inventory) -> Floats:
    """By bid. A threshold planned exactly would be missed on fresh traffic half the time.

    A bid that needs a small part of its supply gets it from fewer rows, so it errs by more.
    """
    at_stake = np.array(have_thresholds(book.problem), bool)
    if not at_stake.any():
        return np.zeros(len(book.bids))
    matching = summed(inventory.lines.bid, inventory.matching.sum(axis=1), len(book.bids))
    errors = np.clip(quotient(matching, _highest_thresholds(book), np.inf), *MARGIN_ERRORS)
    return np.where(at_stake, np.minimum(errors * relative_errors(book, inventory), MAX_MARGIN), 0)


def with_headroom(book: Instance, margin: Floats) -> Instance:
    """Lifts each cap that a threshold nearly touches, to leave room for the margin."""
    if not margin.any():
        return book
    return replace(book, cap=np.maximum(book.cap, _highest_thresholds(book) * (1 + margin)))


def widened(
    book: Instance, margin: Floats, planned: Floats, measured: Floats, notable: float
) -> Floats | None:
    """Wider margins, if fresh rows missed thresholds that were planned for and pay a notable sum.

    `planned` and `measured` are each bid's impressions.
    """
    missed = [
        (bid, pay)
        for bid, need, pay in thresholds(book)
        if measured[bid] < need * (1 - 1e-6) <= planned[bid]
    ]
    if sum(payment for _, payment in missed) <= notable:
        return None
    bids, wider = [bid for bid, _ in missed], margin.copy()
    wider[bids] += 2 * np.minimum(1 - measured[bids] / planned[bids], MAX_MARGIN)
    return wider


def _highest_thresholds(book: Instance) -> Floats:
    """By bid, of those that its cap allows."""
    highest = np.zeros(len(book.bids))
    for bid, threshold, _ in thresholds(book):
        if threshold <= book.cap[bid] * (1 + 1e-9):
            highest[bid] = max(highest[bid], threshold)
    return highest
