"""Simulated users, to learn how often a frequency cap turns an impression away."""

from collections.abc import Mapping

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, unpacked
from adalloc.engine.replay.layout import Layout, Steps
from adalloc.engine.replay.walks import walk_users

MIN_IMPRESSIONS = 1_024
"""For each capped bid in each period."""
MAX_VISITS = 1_000
"""A user's later impressions are taken to fare like this one."""


class Users:
    """About `size` impressions in each period, shared among the users of the capped bids.

    Each capped bid has users of its own, whose impressions are drawn one by one from the traffic
    that it matches, as plans assume. Other bids' caps hold for those users too.
    """

    def __init__(
        self,
        layout: Layout,
        bid_of_line: Ints,
        caps: Ints,
        impressions_per_user: Mapping[int, float],
        size: int,
        seed: int,
    ) -> None:
        self._layout, self._caps = layout, caps
        self._random = np.random.default_rng(seed)
        capped = np.flatnonzero(caps >= 0)
        self._matching = {int(bid): layout.matching(bid_of_line == bid) for bid in capped}
        each = max(size // len(capped), MIN_IMPRESSIONS)
        self._user, self._weight = _visits(impressions_per_user, each)

    def draw(self, mass: Floats, steps: Steps) -> None:
        """Draw the impressions of a new period."""
        self._places: dict[int, Ints] = {}
        for bid in np.intersect1d(list(self._matching), steps.bid).tolist():
            inside = np.flatnonzero(unpacked(self._matching[bid]) & (mass > 0))
            if len(inside):
                chances = mass[inside] / mass[inside].sum()
                self._places[bid] = self._random.choice(inside, len(self._user), p=chances)

    def refusals(self, steps: Steps, stopped: Mask) -> Floats:
        """Each step's chance that an impression which reaches it finds its user at the cap."""
        arrived, refused = np.zeros((2, len(steps.line)))
        for bid, places in self._places.items():
            if not stopped[bid]:
                walk_users(
                    steps,
                    self._layout.first_word,
                    self._layout.matches,
                    self._layout.below,
                    np.where(stopped, 0, self._caps),
                    self._user,
                    places,
                    self._weight,
                    self._random,
                    bid,
                    arrived,
                    refused,
                )
        # A step that no simulated user reached is taken to fare like the rest of its bid.
        by_bid = np.bincount(steps.bid, refused) / np.bincount(steps.bid, arrived).clip(1e-300)
        chances: Floats = np.divide(refused, arrived, out=by_bid[steps.bid], where=arrived > 0)
        return chances


def _visits(impressions_per_user: Mapping[int, float], size: int) -> tuple[Ints, Floats]:
    """Each simulated impression's user and weight, a user's impressions together and in order.

    Heavy users are rare and matter most, so more are simulated than occur, at a lower weight.
    """
    users = np.bincount(list(impressions_per_user), list(impressions_per_user.values()))
    staying = np.trim_zeros(users[::-1].cumsum()[::-1][1:], "b")
    weights = np.append(staying[: MAX_VISITS - 1], staying[MAX_VISITS - 1 :].sum())[: len(staying)]
    shares = np.sqrt(staying[:MAX_VISITS])
    simulated = np.ceil(size * shares / shares.sum()).astype(np.int64)
    user = np.concatenate([np.arange(count) for count in simulated])
    order = np.argsort(user, kind="stable")
    return user[order], np.repeat(weights / simulated, simulated)[order]
