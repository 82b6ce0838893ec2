"""What the search's columns deliver to shared users, as a mixture that is drawn anew each time."""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, quotient, summed
from adalloc.compiled import Instance
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.users.following import follow
from adalloc.engine.users.panel import Panel
from adalloc.engine.users.walks import UNCAPPED, Places, Walks

DOUBT_ERRORS = 2
"""A third of what the final check allows."""


class Meter:
    """`acceptance` and `grain` are those of the last measurement."""

    def __init__(self, book: Instance, inventory: Inventory) -> None:
        assert inventory.lines.audience
        self._inventory, self._audience = inventory, inventory.lines.audience
        self._random, bitsets = np.random.default_rng(1), inventory.bitsets
        everywhere = np.full((bitsets.match.words, 1), ~np.uint64(0))
        self._places = Places(bitsets.bits, everywhere, bitsets.edges)
        self._panel = self._audience.windows and Panel(
            self._audience.windows,
            book,
            self._places,
            inventory.lines.bid,
            bitsets.rows.mass_in,
            self._audience.states(book.periods - book.now) * book.periods,
            self._random,
        )
        self.acceptance = np.ones(inventory.lines.slots)
        """By slot: the share of what it is offered that its cap lets through."""
        self.margin = np.zeros(inventory.lines.slots)
        """By slot: the share by which it gets more than the columns are credited with."""
        self.grain, self._won = 0.0, np.zeros(inventory.lines.slots)

    def __call__(self, columns: Columns, fractions: Floats, care: float = 1) -> Columns:
        """Columns with rates in; the same, with what each takes of the users that all leave."""
        inventory, order = self._inventory, np.argsort(columns.pool, kind="stable")
        epoch_of = columns.pool[order] % inventory.epochs
        epochs = np.flatnonzero((inventory.epoch_slots >= 0).any(axis=1))
        found, self.grain = np.zeros((2, len(columns.line))), 0.0
        for epoch in epochs:
            chosen = order[epoch_of == epoch]
            walks, entries = self._walks(columns, fractions, chosen), columns.entries_of(chosen)
            period = inventory.epoch_period[epoch]
            mass = inventory.bitsets.rows.shapes[[inventory.epoch_shape[epoch]]].toarray()[0]
            mass *= inventory.epoch_scale[epoch]
            if self._panel:
                found[1, entries] = self._panel.refusals(period, mass, walks, care=care)
                grain = self._panel.grain
            else:
                states = self._audience.states(len(epochs), care)
                found[0, entries], found[1, entries], _, grain = follow(
                    self._audience, self._places, mass, walks, states, self._random
                )
            self.grain += grain / len(epochs)
        if self._panel:
            found = self._flow(columns, order, found[1])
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

    def _flow(self, columns: Columns, order: Ints, refusals: Floats) -> Floats:
        """What each entry wins and what it is refused, given its chance of a refusal."""
        assert columns.rate is not None
        entries, found = columns.entries_of(order), np.zeros((2, len(refusals)))
        rates, endless = (columns.rate * (1 - refusals))[entries], np.full(len(entries), np.inf)
        flowing = self._inventory.throttled(columns.select(order), endless, rates, capped=False)
        found[0, entries] = flowing[0].taken
        found[1] = quotient(found[0] * refusals, 1 - refusals)
        return found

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
