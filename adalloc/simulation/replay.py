"""What a policy delivers on given traffic, in expectation."""

import numpy as np

from adalloc.arrays import Bits, Floats, Ints, Mask, packed
from adalloc.book import Book
from adalloc.dispatch.opening import frequency_caps
from adalloc.errors import InvalidInputError
from adalloc.schema import Policy
from adalloc.simulation.layout import Layout, Steps
from adalloc.simulation.users import Users
from adalloc.simulation.walks import expected_flow
from adalloc.supply.rows import Rows

SIMULATED_IMPRESSIONS = 2**21
"""Over the horizon, where there are frequency caps."""
RECOUNTS = 16
"""How often in a period users are simulated again because a bid stopped, and as many in reserve."""
ROUNDING = 1e-9
"""The share of a cap that sums of doubles may leave unspent."""


def replay(policy: Policy, book: Book, rows: Rows, *, stop_at_caps: bool, seed: int = 0) -> Floats:
    """Bids x periods: the impressions served. Past periods hold what `progress` reported.

    A period's traffic arrives evenly mixed. With `stop_at_caps`, a bid is excluded outside its
    flight, and from the moment that it reaches its cap, its pacing or its campaign's budget.
    Frequency caps hold either way, by simulated users, which `seed` draws.
    """
    bid_of_line = _bids_of_lines(policy, book)
    delivered = book.past.copy()
    if not len(rows) or not policy.lines or not policy.channels:
        return delivered
    layout = Layout(policy, rows)
    users = _users(policy, book, rows, layout, bid_of_line, seed)
    for period in range(book.now, book.periods):
        steps = Steps.of(policy, period, bid_of_line)
        if not len(steps.line):
            continue
        room = _Room(book, delivered, period) if stop_at_caps else None
        stopped = room.stopped() if room else np.zeros(len(book.bids), bool)
        flow = _Flow(layout, bid_of_line, steps, layout.mass_in(period), users, stopped)
        delivered[:, period] += _until_stopped(flow, room) if room else flow.by_bid
    return delivered


def _until_stopped(flow: "_Flow", room: "_Room") -> Floats:
    """Run one period, from each moment at which a bid stops to the next."""
    served = np.zeros(len(flow.by_bid))
    elapsed, recounts = 0.0, 0
    while elapsed < 1:
        if flow.stale and recounts < RECOUNTS * (1 + elapsed):
            flow.recount()
            recounts += 1
        span = min(1 - elapsed, room.lasts(flow.by_bid), 1 / RECOUNTS if flow.stale else 1)
        served += span * flow.by_bid
        room.take(span * flow.by_bid)
        elapsed += span
        if elapsed > 1 - ROUNDING:
            break
        flow.stop(room.stopped())
    return served


class _Flow:
    """The impressions that each bid gets in a whole period, while the same bids stay stopped."""

    def __init__(
        self,
        layout: Layout,
        bid_of_line: Ints,
        steps: Steps,
        mass: Floats,
        users: Users | None,
        stopped: Mask,
    ) -> None:
        self._layout, self._bid_of_line, self._steps = layout, bid_of_line, steps
        self._mass, self._users, self._stopped = mass, users, stopped
        self._occupied = packed(mass > 0)
        if users:
            users.draw(mass, steps)
        self.recount()

    def recount(self) -> None:
        steps, stopped = self._steps, self._stopped
        refusals = self._users.refusals(steps, stopped) if self._users else 0.0
        self._barred = np.where(stopped[steps.bid], 1.0, refusals)
        self.by_bid = self._won(self._occupied, np.ones(len(steps.fraction), bool))
        self.stale = False
        """Whether a bid has stopped since users were last simulated."""

    def stop(self, stopped: Mask) -> None:
        """Only what the newly stopped bids match can change hands, so only that is walked again."""
        newly = stopped & ~self._stopped
        if not newly.any():
            return
        changed = newly[self._steps.bid]
        places = self._layout.matching(newly[self._bid_of_line]) & self._occupied
        waterfalls = np.diff(np.searchsorted(np.flatnonzero(changed), self._steps.first_step)) > 0
        before = self._won(places, waterfalls)
        self._barred[changed] = 1
        self._stopped = self._stopped | newly
        gained = self._won(places, waterfalls) - before
        self.by_bid = np.where(self._stopped, 0, np.maximum(self.by_bid + gained, 0))
        self.stale = self._users is not None

    def _won(self, places: Bits, waterfalls: Mask) -> Floats:
        layout, steps = self._layout, self._steps
        won = expected_flow(
            steps, layout.first_word, layout.matches, self._mass, places, waterfalls, self._barred
        )
        return np.asarray(np.bincount(steps.bid, won, len(self._stopped)), float)


class _Room:
    """What is left in one period: of each bid's impressions, then of each campaign's budget."""

    def __init__(self, book: Book, delivered: Floats, period: int) -> None:
        self._price = book.price
        self._payer = book.payer
        self._budgets = book.funds()
        paced = np.where(book.in_flight[:, period], book.period_cap, 0)
        counted = book.counted_past + delivered[:, book.now :].sum(axis=1)
        self._left = np.r_[book.cap, self._budgets] - self._usage(counted)
        self._left[: len(paced)] = np.minimum(self._left[: len(paced)], paced)
        whole = np.r_[np.minimum(book.cap, paced), self._budgets]
        self._dust = ROUNDING * np.where(np.isfinite(whole), whole, 0)

    def _usage(self, impressions: Floats) -> Floats:
        spend = np.bincount(self._payer, impressions * self._price, len(self._budgets))
        return np.concatenate([impressions, spend])

    def stopped(self) -> Mask:
        spent, bids = self._left <= self._dust, len(self._payer)
        stopped: Mask = spent[:bids] | spent[bids:][self._payer]
        return stopped

    def lasts(self, flow: Floats) -> float:
        """The share of a period after which the next cap or budget is reached."""
        usage = self._usage(flow)
        ending = usage > np.maximum(self._left, 0)
        return float((self._left[ending] / usage[ending]).min(initial=1))

    def take(self, impressions: Floats) -> None:
        self._left -= self._usage(impressions)


def _bids_of_lines(policy: Policy, book: Book) -> Ints:
    if len(policy.period_starts) != book.periods:
        raise InvalidInputError(
            f"the policy has {len(policy.period_starts)} periods, and the problem {book.periods}"
        )
    for line in policy.lines:
        if line.bid not in book.index:
            raise InvalidInputError(f"the policy serves bid {line.bid!r}, which the problem lacks")
    return np.array([book.index[line.bid] for line in policy.lines], np.int64)


def _users(
    policy: Policy, book: Book, rows: Rows, layout: Layout, bid_of_line: Ints, seed: int
) -> Users | None:
    capped = frequency_caps(policy)
    if not capped:
        return None
    per_user = rows.impressions_per_user or book.problem.supply.impressions_per_user
    if not per_user:
        raise InvalidInputError(
            "replaying frequency caps needs the supply's `impressions_per_user`"
        )
    caps = np.array([capped.get(bid.id, -1) for bid in book.bids], np.int64)
    size = max(SIMULATED_IMPRESSIONS // max(book.periods - book.now, 1), 2**13)
    return Users(layout, bid_of_line, caps, per_user, size, seed)
