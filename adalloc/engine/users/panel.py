"""Drawn users who come back, for caps whose windows are not all the same or outlast a period."""

from collections.abc import Callable

import numpy as np

from adalloc.arrays import Floats, Ints, quotient, summed, unpacked
from adalloc.compiled import Instance
from adalloc.engine.inventory.audience import WINDOW_HOURS, Windows
from adalloc.engine.parameters import LIMITS
from adalloc.engine.users.walks import BID, Places, Walks

PRIOR = 3
"""It is in impressions. A step that few reach is taken to fare like the rest of its bid."""
NOISE = 0.25
"""It is the most that a refusal, which happens or does not, can vary by."""


class Panel:
    """Periods are met in order; meeting one again replaces what happened in it."""

    def __init__(
        self,
        windows: Windows,
        instance: Instance,
        places: Places,
        line_bid: Ints,
        mass_in: Callable[[int], Floats],
        size: float,
        random: np.random.Generator,
    ) -> None:
        self._windows, self._places, self._random = windows, places, random
        self._user, self._hour = windows.timelines(size, random)
        self._winner = np.full(len(self._user), -1)
        period = windows.period_of(self._hour)
        self._by_period = np.split(
            np.argsort(period, kind="stable"),
            np.bincount(period, minlength=instance.periods).cumsum(),
        )
        usual = np.mean([mass_in(each) for each in range(instance.now, instance.periods)], axis=0)
        capped = np.flatnonzero(windows.limits[line_bid].any(axis=1))
        self._focus = np.zeros(len(usual))
        for line in capped:  # narrow lines get more than their share of the users
            matches = unpacked(places.bits[line])
            self._focus = np.maximum(self._focus, matches * quotient(1, usual @ matches) ** 0.5)
        self._rank = (self._user + 0.5) * 0.6180339887498949 % 1
        self._density = quotient(usual * self._focus, usual @ self._focus)
        self._home = self._place_at(self._density, self._rank)
        self.variance_factor = 0.0
        """It is, of the last period met, the variance of a delivery, over that delivery."""
        outlasts = WINDOW_HOURS[windows.limits.any(axis=0)].max() > windows.step
        for each in range(instance.now if outlasts else 0):
            mass = mass_in(each)
            self._relive(
                each, mass if mass.any() else usual, instance.past[:, each], capped, line_bid
            )

    def refusals(
        self, period: int, mass: Floats, walks: Walks, live: Floats | None = None, effort: float = 1
    ) -> Floats:
        """Returns each step's chance of finding the user at a cap."""
        taken, refused, count = self._meet(period, mass, walks, live, effort).T
        bid, drawn = (
            walks.steps[:, BID],
            np.repeat(walks.fraction, np.diff(walks.first_step)) + 1e-9,
        )
        usual = quotient(summed(bid, refused * drawn), summed(bid, (taken + refused) * drawn))[bid]
        return quotient(count * quotient(refused, taken + refused) + PRIOR * usual, count + PRIOR)

    def _meet(
        self, period: int, mass: Floats, walks: Walks, live: Floats | None, effort: float
    ) -> Floats:
        from adalloc.engine.users import histories  # most books have no use for it

        chosen, limits = self._by_period[period], self._windows.limits
        chosen = chosen[chosen < effort * len(self._user)]
        home = self._home[chosen]
        weight = quotient(mass[home], self._density[home] * len(chosen))
        self.variance_factor = NOISE * float(quotient(weight @ weight, weight.sum()))
        # Where a user's row has no traffic, as in another part of the day, a like row stands in.
        place = np.where(weight > 0, home, self._place_at(mass * self._focus, self._rank[chosen]))
        meet: Callable[..., Floats] = histories.meet
        return meet(
            *self._places,
            *walks,
            limits,
            WINDOW_HOURS,
            np.ones(len(limits)) if live is None else live,
            self._user,
            self._hour,
            self._winner,
            chosen if len(mass) else chosen[:0],
            place,
            weight,
            int(self._random.integers(2**31)),
        )

    def _relive(self, period: int, mass: Floats, past: Floats, lines: Ints, line_bid: Ints) -> None:
        """What was delivered has used up some of the caps. It is taken as evenly spread."""
        if not len(lines := lines[past[line_bid[lines]] > 0]):
            return
        channels, bid = len(self._places.first_word) - 1, line_bid[lines]
        anywhere = np.full(len(lines), self._places.below.shape[1] - 1)
        steps = np.tile(np.stack([lines, anywhere, bid, 0 * bid + 1], axis=1), (channels, 1))
        edges = np.arange(channels + 1)
        matching = summed(bid, [mass @ unpacked(self._places.bits[n]) for n in lines], len(past))
        so_far = np.arange(self._windows.periods) <= period
        for own in np.unique(bid):  # too high a start errs on the side of less reach
            matching[own] *= self._windows.share(self._windows.limits[own], so_far)[0] / 2
        rate = np.minimum(quotient(past, matching), 1)
        for _ in range(LIMITS.few_passes):
            ends = edges * len(lines)
            walks = Walks(edges, np.ones(channels), ends, ends[1:], steps, rate[steps[:, BID]])
            reaching = summed(
                steps[:, BID], self._meet(period, mass, walks, None, 1)[:, 0], len(past)
            )
            rate = np.minimum(quotient(past, reaching, 1), 1)

    @staticmethod
    def _place_at(density: Floats, rank: Floats) -> Ints:
        total = density.cumsum()
        places: Ints = np.searchsorted(total, rank * total[-1]).clip(max=len(total) - 1)
        return places
