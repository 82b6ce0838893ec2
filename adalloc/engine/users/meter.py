"""What the search's columns deliver to shared users, as a mixture that is drawn anew each time."""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, quotient, summed
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.users.following import follow
from adalloc.engine.users.walks import UNCAPPED, Places, Walks

DOUBT_ERRORS = 2
"""A third of what the final check allows."""


class Meter:
    """`acceptance` and `grain` are those of the last measurement."""

    def __init__(self, inventory: Inventory) -> None:
        assert inventory.lines.audience
        self._inventory, self._audience = inventory, inventory.lines.audience
        self._random, bitsets = np.random.default_rng(1), inventory.bitsets
        everywhere = np.full((bitsets.match.words, 1), ~np.uint64(0))
        self._places = Places(bitsets.bits, everywhere, bitsets.edges)
        self.acceptance = np.ones(inventory.lines.slots)
        """By slot: the share of what it is offered that its cap lets through."""
        self.margin = np.zeros(inventory.lines.slots)
        """By slot: the share by which it gets more than the columns are credited with."""
        self.grain, self._won = 0.0, np.zeros(inventory.lines.slots)

    def __call__(self, columns: Columns, fractions: Floats, care: float = 1) -> Columns:
        """Columns with rates in; the same, with what each takes of the users that all leave."""
        inventory, rows = self._inventory, self._inventory.bitsets.rows
        found, self.grain = np.zeros((2, len(columns.line))), 0.0
        order = np.argsort(columns.pool, kind="stable")
        epoch_of = columns.pool[order] % inventory.epochs
        epochs = np.unique(epoch_of[columns.sizes[order] > 0])
        for epoch in epochs:
            chosen = order[epoch_of == epoch]
            shape = rows.shapes[[inventory.epoch_shape[epoch]]].toarray()[0]
            followed = follow(
                self._audience,
                self._places,
                shape * inventory.epoch_scale[epoch],
                self._walks(columns, fractions, chosen),
                self._audience.states(len(epochs), care),
                self._random,
            )
            found[:, columns.entries_of(chosen)] = followed.won, followed.refused
            self.grain += followed.grain / len(epochs)
        won, refused = (
            summed(columns.slot, columns.spread(fractions) * each, inventory.lines.slots)
            for each in found
        )
        self.acceptance, self._won = quotient(won, won + refused, 1), won
        return replace(columns, taken=found[0] / (1 + self.margin[columns.slot]))

    def benefit_of_doubt(self, aim: Floats, slots: Mask) -> Floats:
        """By slot, for the masked ones: what it lacks of its aim, as far as noise explains that.

        Under a hard term, one slot that is measured low would else hold back its whole bid.
        """
        aim = np.maximum(aim[: len(slots)], 0)
        return np.clip(aim - self._won, 0, DOUBT_ERRORS * np.sqrt(self.grain * aim)) * slots

    def _walks(self, columns: Columns, fractions: Floats, chosen: Ints) -> Walks:
        lines, part = self._inventory.lines, columns.select(chosen)
        assert part.rate is not None
        cap = np.where(lines.cap > 0, lines.cap, UNCAPPED)[part.line]
        channels = np.arange(len(self._places.first_word))
        return Walks(
            np.searchsorted(part.pool // self._inventory.epochs, channels),
            fractions[chosen],
            part.starts,
            part.starts[1:],
            np.stack([part.line, 0 * cap, lines.bid[part.line], cap], axis=1),
            part.rate,
        )
