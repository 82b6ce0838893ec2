"""The replay's users, whom frequency caps count."""

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, quotient, summed
from adalloc.compiled import Instance
from adalloc.engine.inventory.audience import Audience
from adalloc.engine.replay.layout import Layout, Steps
from adalloc.engine.users.following import follow
from adalloc.engine.users.panel import Panel
from adalloc.engine.users.walks import UNCAPPED, Places, Walks


class Users:
    def __init__(
        self,
        audience: Audience,
        instance: Instance,
        layout: Layout,
        line_bid: Ints,
        effort: float,
        seed: int,
    ) -> None:
        self._level, self._audience = layout.level, audience
        self._states = audience.states(instance.periods - instance.now, effort)
        self._places = places = Places(layout.matches.T, layout.below, layout.first_word)
        self._random = random = np.random.default_rng([seed, 2])
        size = self._states * instance.periods
        self._panel = audience.windows and Panel(
            audience.windows, instance, places, line_bid, layout.mass_in, size, random
        )
        self.variance_factor = 0.0
        """It is the largest of any period so far."""

    def meet(
        self, period: int, steps: Steps, mass: Floats, stopped: Mask
    ) -> tuple[Floats | None, Floats]:
        """Returns what each step wins, then what is sold at each price level, if following tells
        that; and each step's chance that an impression which reaches it finds its user at a cap."""
        walks = self._walks(steps, stopped)
        if self._panel:
            refusals = self._panel.refusals(period, mass, walks, (~stopped).astype(float))
            self.variance_factor = max(self.variance_factor, self._panel.variance_factor)
            return None, refusals
        won, refused, sold, variance_factor = follow(
            self._audience, self._places, mass, walks, self._states, self._random
        )
        self.variance_factor = max(self.variance_factor, variance_factor)
        drawn = np.repeat(steps.fraction, np.diff(steps.first_step))
        by_level = summed(self._level, sold, self._places.below.shape[1] - 1)
        return np.concatenate([won * drawn, by_level]), quotient(refused, won + refused)

    def remember(self, period: int, steps: Steps, mass: Floats, live: Floats) -> None:
        """Keeps what happened. `live` is each bid's share of the period before it stopped."""
        if self._panel:
            self._panel.refusals(period, mass, self._walks(steps, live <= 0), live)

    def _walks(self, steps: Steps, stopped: Mask) -> Walks:
        cap = np.where(stopped, 0, np.where(self._audience.cap > 0, self._audience.cap, UNCAPPED))
        table = np.stack([steps.line, steps.beats, steps.bid, cap[steps.bid]], axis=1)
        return Walks(*steps[:4], table, steps.rate)
