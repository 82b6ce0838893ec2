"""What a policy delivers on given traffic, in expectation."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adalloc.arrays import Bits, Floats, Ints, Mask, packed, quotient, summed
from adalloc.compiled import Instance
from adalloc.compiled.room import Room
from adalloc.engine.inventory.audience import Audience
from adalloc.engine.parameters import EPSILON
from adalloc.engine.replay.layout import Layout, Steps
from adalloc.engine.replay.users import Users
from adalloc.engine.replay.walks import expected_flow
from adalloc.errors import InvalidInputError
from adalloc.schema import Policy
from adalloc.schema.policy import frequency_caps
from adalloc.supply.rows import Rows

RECOUNTS = 4
"""Users are followed again so often in a period as bids stop, with as many in reserve."""
FINAL_EFFORT = 2
"""It is a multiple of the search's, since these are the figures that a plan states."""
EXACT_MOMENTS = 200
"""After so many stops in a period, bids stop in batches, which loses a little of what they free."""


@dataclass(frozen=True)
class Served:
    """The market's levels follow the policy's own lines."""

    by_line: Floats
    """It holds lines x periods."""
    by_channel: "sparse.csr_array[np.float64]"
    """It holds (channel * periods + period) x bids, for the policy's own lines."""
    by_bid: Floats
    """It holds bids x periods, the past included."""
    variance_factor: float = 0
    """It is, where users were sampled, the variance of a delivery, over that delivery."""


def replay(
    policy: Policy, instance: Instance, rows: Rows, *, stop_at_caps: bool, seed: int = 0
) -> Floats:
    """Returns the impressions served, bids x periods, with what `progress` reported."""
    return serve(policy, instance, rows, stop_at_caps=stop_at_caps, seed=seed).by_bid


def serve(
    policy: Policy, instance: Instance, rows: Rows, *, stop_at_caps: bool, seed: int = 0
) -> Served:
    """A period's traffic arrives evenly mixed. Rows with prices need an instance with levels.

    With `stop_at_caps`, a bid is excluded outside its flight, and from the moment that it reaches
    its cap, its stop, its pacing or its campaign's budget. Frequency caps hold either way, on users
    that the bids share. Where those are too many to follow, `seed` draws some.
    """
    bid_of_line, levels = _bids_of_lines(policy, instance), np.flatnonzero(instance.is_level)
    delivered, by_line = (
        instance.past.copy(),
        np.zeros((len(bid_of_line) + len(levels), instance.periods)),
    )
    shape = len(policy.channels) * instance.periods, len(instance.bids)
    if not len(rows) or not policy.channels:
        return Served(by_line, sparse.csr_array(shape), delivered)
    entries = []
    layout, stops = Layout(policy, rows), instance.cap.copy()
    for bid, count in (policy.stops or {}).items():
        if bid in instance.index:
            stops[instance.index[bid]] = min(count, instance.cap[instance.index[bid]])
    audience = Audience.of(instance, rows, frequency_caps(policy, instance.problem.horizon.step))
    effort = 1 / RECOUNTS if stop_at_caps else FINAL_EFFORT
    users = Users(audience, instance, layout, bid_of_line, effort, seed) if audience else None
    for period in range(instance.now, instance.periods):
        steps, mass = Steps.of(policy, period, bid_of_line, layout.levels), layout.mass_in(period)
        won = np.zeros(len(steps.line) + layout.below.shape[1] - 1)
        if len(steps.line):
            room = Room(instance, delivered, stops) if stop_at_caps else None
            if room:
                room.enter(period)
            stopped = room.stopped() if room else np.zeros(len(instance.bids), bool)
            flow = _Flow(layout, bid_of_line, steps, mass, users, stopped, period)
            unstopped = flow.by_bid()
            won = _until_stopped(flow, room, steps.bid) if room else flow.won
            if users and room:
                got = summed(steps.bid, won[: len(steps.bid)], len(stopped))
                live = np.where(room.stopped(), np.minimum(quotient(got, unstopped), 1), 1)
                users.remember(period, steps, mass, live)
        by_step, sold = np.split(won, [len(steps.line)])
        unsold = np.maximum(summed(layout.level, mass, len(sold)) - sold, 0)[1 : len(levels) + 1]
        by_line[:, period] = np.r_[summed(steps.line, by_step, len(bid_of_line)), unsold]
        delivered[:, period] += summed(
            np.r_[bid_of_line, levels], by_line[:, period], len(delivered)
        )
        sizes = np.diff(steps.first_step[steps.first_waterfall])
        channel = np.repeat(np.arange(len(policy.channels)), sizes)
        entries.append((by_step, channel * instance.periods + period, steps.bid))
    amount, row, column = map(np.concatenate, zip(*entries, strict=True))
    by_channel = sparse.csr_array((amount, (row, column)), shape=shape)
    return Served(by_line, by_channel, delivered, users.variance_factor if users else 0)


def _until_stopped(flow: "_Flow", room: Room, step_bid: Ints) -> Floats:
    """Runs one period, from each moment at which a bid stops to the next."""
    served = np.zeros(len(flow.won))
    elapsed, recounts, moments = 0.0, 0, 0
    while elapsed < 1:
        if flow.stale and recounts < RECOUNTS * (1 + elapsed):
            flow.recount()
            recounts += 1
        by_bid, moments = flow.by_bid(), moments + 1
        lasts = max(room.lasts(by_bid), (moments > EXACT_MOMENTS) / EXACT_MOMENTS)
        span = min(1 - elapsed, lasts, 1 / RECOUNTS if flow.stale else 1)
        share = room.share_that_fits(span * by_bid)
        room.take(share * (span * by_bid))
        served[: len(step_bid)] += span * share[step_bid] * flow.won[: len(step_bid)]
        served[len(step_bid) :] += span * flow.won[len(step_bid) :]
        elapsed += span
        if elapsed > 1 - EPSILON:
            break
        flow.stop(room.stopped())
    return served


class _Flow:
    """It holds what each step wins in a whole period, while the same bids stay stopped."""

    def __init__(
        self,
        layout: Layout,
        bid_of_line: Ints,
        steps: Steps,
        mass: Floats,
        users: Users | None,
        stopped: Mask,
        period: int,
    ) -> None:
        self._period = period
        self._layout, self._bid_of_line, self._steps = layout, bid_of_line, steps
        self._mass, self._users, self._stopped = mass, users, stopped
        self._occupied = packed(mass > 0)
        self.recount()

    def by_bid(self) -> Floats:
        return summed(self._steps.bid, self.won[: len(self._steps.bid)], len(self._stopped))

    def recount(self) -> None:
        steps, stopped = self._steps, self._stopped
        won, refusals = (
            self._users.meet(self._period, steps, self._mass, stopped)
            if self._users
            else (None, 0.0)
        )
        self._barred = np.where(stopped[steps.bid], 1.0, refusals)
        self.won = (
            self._won(self._occupied, np.ones(len(steps.fraction), bool)) if won is None else won
        )
        """It holds what each step wins, and then what is sold at each price level."""
        self.stale = False
        """It says whether a bid has stopped since users were last followed."""

    def stop(self, stopped: Mask) -> None:
        """Only what the newly stopped bids match can change hands, so only that is walked again."""
        newly = stopped & ~self._stopped
        if not newly.any():
            return
        changed = np.flatnonzero(newly[self._steps.bid])
        places = self._layout.matching(newly[self._bid_of_line]) & self._occupied
        waterfalls = np.diff(np.searchsorted(changed, self._steps.first_step)) > 0
        before = self._won(places, waterfalls)
        self._barred[changed] = 1
        self._stopped = self._stopped | newly
        self.won = np.maximum(self.won + (self._won(places, waterfalls) - before), 0)
        self.won[changed] = 0
        self.stale = self._users is not None

    def _won(self, places: Bits, waterfalls: Mask) -> Floats:
        layout, steps = self._layout, self._steps
        by_step = *steps[:5], steps.rate, steps.beats
        by_place = layout.matches, layout.below, layout.level, self._mass, places
        return expected_flow(*by_step, layout.first_word, *by_place, waterfalls, self._barred)


def _bids_of_lines(policy: Policy, instance: Instance) -> Ints:
    if (periods := len(policy.period_starts)) != instance.periods:
        raise InvalidInputError(
            f"the policy has {periods} periods, and the problem {instance.periods}"
        )
    for line in policy.lines:
        if line.bid not in instance.index:
            raise InvalidInputError(f"the policy serves bid {line.bid!r}, which the problem lacks")
    return np.array([instance.index[line.bid] for line in policy.lines], np.int64)
