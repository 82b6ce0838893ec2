"""The replay's users, whom frequency caps count."""

import numpy as np

from adalloc.arrays import Floats, Mask, quotient, summed
from adalloc.engine.inventory.audience import Audience
from adalloc.engine.replay.layout import Layout, Steps
from adalloc.engine.users.following import follow
from adalloc.engine.users.walks import UNCAPPED, Places, Walks


class Users:
    def __init__(self, layout: Layout, audience: Audience, states: float, seed: int) -> None:
        self._level, self._audience, self._states = layout.level, audience, states
        self._places = Places(layout.matches.T, layout.below, layout.first_word)
        self._random = np.random.default_rng([seed, 2])
        self.grain = 0.0
        """The largest of any period so far."""

    def meet(self, steps: Steps, mass: Floats, stopped: Mask) -> tuple[Floats | None, Floats]:
        """What each step wins in a period, then what is sold at each price level; and each step's
        chance that an impression which reaches it finds its user at the cap.
        """
        cap = np.where(stopped, 0, np.where(self._audience.cap > 0, self._audience.cap, UNCAPPED))
        table = np.stack([steps.line, steps.beats, steps.bid, cap[steps.bid]], axis=1)
        walks = Walks(*steps[:4], table, steps.rate)
        won, refused, sold, grain = follow(
            self._audience, self._places, mass, walks, self._states, self._random
        )
        self.grain = max(self.grain, grain)
        drawn = np.repeat(steps.fraction, np.diff(steps.first_step))
        by_level = summed(self._level, sold, self._places.below.shape[1] - 1)
        return np.concatenate([won * drawn, by_level]), quotient(refused, won + refused)
