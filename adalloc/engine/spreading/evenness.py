"""How each line's delivery lies over the epochs, beside how it would lie if it were even."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from adalloc.arrays import Floats, Ints, quotient, summed
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.parameters import CAUTION, LIMITS
from adalloc.engine.terms.model import Model
from adalloc.engine.waterfalls.master import Allocation


@dataclass(frozen=True)
class Evenness:
    model: Model
    allocation: Allocation
    """It is in order of pool, with no idle share, and no entry that takes more than is paid for."""

    @classmethod
    def of(cls, model: Model, allocation: Allocation) -> Self:
        columns, fractions = allocation.columns.with_idle(
            allocation.fractions, model.inventory.pools
        )
        columns = columns.trim_to(fractions, allocation.z[: model.program.demands])
        return cls(model, replace(allocation, columns=columns, fractions=fractions))

    def places(self, columns: Columns) -> Ints:
        """Returns, for each entry, its place in a flattened array of lines x epochs."""
        epochs = self.model.inventory.epochs
        return columns.line.astype(np.int64) * epochs + np.repeat(
            columns.pool % epochs, columns.sizes
        )

    def by_epoch(self, columns: Columns, by_entry: Floats) -> Floats:
        """Returns lines x epochs. The columns are those of the allocation, with any entries."""
        inventory, flow = self.model.inventory, columns.spread(self.allocation.fractions) * by_entry
        size = len(inventory.lines) * inventory.epochs
        return summed(self.places(columns), flow, size).reshape(-1, inventory.epochs)

    @cached_property
    def got(self) -> Floats:
        return self.by_epoch(self.allocation.columns, self.allocation.columns.taken)

    @cached_property
    def fair(self) -> Floats:
        inventory = self.model.inventory
        matching = inventory.matching
        if inventory.lines.risk is not None:
            earlier = matching.cumsum(axis=1) - matching
            due = np.clip(CAUTION.span * matching.sum(axis=1, keepdims=True) - earlier, 0, matching)
            matching = due + 1e-6 * matching
        weight = matching @ (inventory.epoch_of[:, None] == np.arange(inventory.epochs))
        fair: Floats = weight * quotient(self.got.sum(axis=1), weight.sum(axis=1))[:, None]
        return fair

    @cached_property
    def lumpy(self) -> Ints:
        """Ranks the lines that are uneven though no term cares when they deliver."""
        instance, lines = self.model.instance, self.model.inventory.lines
        is_timed = instance.tied | np.array([bool(bid.pacing) for bid in instance.bids], bool)
        is_free = (np.bincount(lines.demand_line) == 1) | ~is_timed[lines.bid]
        misplaced = np.maximum(self.got - self.fair, 0).sum(axis=1)
        is_lumpy = misplaced > np.maximum(LIMITS.uneven * self.got.sum(axis=1), 1)
        found = np.flatnonzero(is_lumpy & is_free & ~lines.is_level)
        return found[np.argsort(-misplaced[found], kind="stable")]
