"""What the search's columns deliver to shared users, as a mixture that is drawn anew each time."""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, quotient, summed
from adalloc.compiled import Instance
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import SAMPLING
from adalloc.engine.users.following import follow
from adalloc.engine.users.panel import Panel
from adalloc.engine.users.walks import UNCAPPED, Places, Walks


class UserMeter:
    """`acceptance` and `variance_factor` are those of the last measurement."""

    def __init__(self, instance: Instance, inventory: Inventory) -> None:
        assert inventory.lines.audience
        self._inventory, self._audience = inventory, inventory.lines.audience
        self._random, bitsets = np.random.default_rng(1), inventory.bitsets
        everywhere = np.full((bitsets.match.words, 1), ~np.uint64(0))
        self._places = Places(bitsets.bits, everywhere, bitsets.edges)
        self._panel = self._audience.windows and Panel(
            self._audience.windows,
            instance,
            self._places,
            inventory.lines.bid,
            bitsets.rows.mass_in,
            self._audience.states(instance.periods - instance.now) * instance.periods,
            self._random,
        )
        self.acceptance = np.ones(inventory.lines.demands)
        """It holds, by demand, the share of what it is offered that its cap lets through."""
        self.margin = np.zeros(inventory.lines.demands)
        """Each demand gets this share more than the columns are credited with."""
        self.variance_factor, self._won = 0.0, np.zeros(inventory.lines.demands)

    def __call__(self, columns: Columns, fractions: Floats, effort: float = 1) -> Columns:
        """Measures what each entry takes, at its rate, of the users that all others leave."""
        inventory, order = self._inventory, np.argsort(columns.pool, kind="stable")
        epoch_of = columns.pool[order] % inventory.epochs
        epochs = np.flatnonzero((inventory.epoch_demands >= 0).any(axis=1))
        found, self.variance_factor = np.zeros((2, len(columns.line))), 0.0
        for epoch in epochs:
            chosen = order[epoch_of == epoch]
            walks, entries = self._walks(columns, fractions, chosen), columns.entries_of(chosen)
            period = inventory.epoch_period[epoch]
            mass = inventory.bitsets.rows.shapes[[inventory.epoch_shape[epoch]]].toarray()[0]
            mass *= inventory.epoch_scale[epoch]
            if self._panel:
                found[1, entries] = self._panel.refusals(period, mass, walks, effort=effort)
                variance_factor = self._panel.variance_factor
            else:
                states = self._audience.states(len(epochs), effort)
                found[0, entries], found[1, entries], _, variance_factor = follow(
                    self._audience, self._places, mass, walks, states, self._random
                )
            self.variance_factor += variance_factor / len(epochs)
        if self._panel:
            found = self._flow(columns, order, found[1])
        won, refused = (
            summed(columns.demand, columns.spread(fractions) * each, inventory.lines.demands)
            for each in found
        )
        self.acceptance, self._won = quotient(won, won + refused, 1), won
        return replace(columns, taken=found[0] / (1 + self.margin[columns.demand]))

    def credit_for_noise(self, aim: Floats, demands: Mask) -> Floats:
        """Returns what each masked demand lacks of its aim, as far as noise explains that.

        Under a hard term, one demand that is measured low would else hold back its whole bid.
        """
        aim = np.maximum(aim[: len(demands)], 0)
        return (
            np.clip(aim - self._won, 0, SAMPLING.errors * np.sqrt(self.variance_factor * aim))
            * demands
        )

    def _flow(self, columns: Columns, order: Ints, refusals: Floats) -> Floats:
        """Returns what each entry wins and what it is refused, given its chance of a refusal."""
        assert columns.rate is not None
        entries, found = columns.entries_of(order), np.zeros((2, len(refusals)))
        rates, endless = (columns.rate * (1 - refusals))[entries], np.full(len(entries), np.inf)
        flowing = self._inventory.throttle(columns.select(order), endless, rates, capped=False)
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
