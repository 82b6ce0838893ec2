"""A policy's steering section is checked once, and compiled into arrays of bids x periods."""

from zlib import crc32

import numpy as np

from adalloc.arrays import Floats, Ints, summed
from adalloc.errors import Fault, InvalidInputError
from adalloc.schema import Policy
from adalloc.schema.steering import Limit, SteeredBid, Steering
from adalloc.serving.calendar import Calendar
from adalloc.serving.pacing.progress import Progress
from adalloc.serving.waterfalls import read_tiers


class Constraints:
    """Each constraint limits a sum of impressions. The arrays are by addend, apart from `most`."""

    def __init__(self, limits: list[Limit], index: dict[str, int]) -> None:
        addends = [(row, *addend) for row, limit in enumerate(limits) for addend in limit.sum]
        self.most = np.array([limit.most for limit in limits], float)
        whole = np.array([(row, index[bid], a, b) for row, bid, a, b, _ in addends], np.int64)
        self.row, self.bid, self.first, self.last = whole.reshape(-1, 4).T
        self.coefficient = np.array([addend[-1] for addend in addends], float)
        self.bids, self._place = np.unique(self.bid, return_inverse=True)

    def evaluate(self, counts: Floats) -> Floats:
        """Gives each addend's value, for counts that are bids x periods."""
        before = np.pad(counts[self.bids].cumsum(axis=1), ((0, 0), (1, 0)))
        amounts = before[self._place, self.last + 1] - before[self._place, self.first]
        values: Floats = self.coefficient * amounts
        return values

    def left(self, counts: Floats) -> Floats:
        left: Floats = self.most - summed(self.row, self.evaluate(counts), len(self.most))
        return left


class DeliveryPlan:
    """The plan says what each bid is to get in each period, at what price, and within what caps."""

    def __init__(self, policy: Policy) -> None:
        if policy.steering is None:
            message = "the policy has no steering section; take it from a job that was planned anew"
            raise InvalidInputError([Fault(message, "/steering")])
        self.calendar, steering = Calendar(policy), policy.steering
        self.start = self.calendar.seconds(steering.start, "/steering/start")
        self.market_cpm = steering.market_cpm
        self.ids = [bid.id for bid in steering.bids]
        self.index = {bid: index for index, bid in enumerate(self.ids)}
        try:
            self._read_bids(steering)
            self._read_lines(policy, steering)
            self._read_constraints(steering)
        except (KeyError, ValueError, IndexError):
            message = "it does not fit the policy's lines and periods"
            raise InvalidInputError([Fault(message, "/steering")]) from None
        self.tiers = np.frombuffer(read_tiers(policy), np.uint8)
        self.progress = Progress(policy, self.line_bid, self.calendar)

    def compute_worth(self, totals: Floats) -> Floats:
        """Gives the most that each bid's next thousand impressions can be worth."""
        needed = self._threshold - totals[self.bonus_bid]
        spread = np.where(needed > 0, 1000 * self._payment / np.maximum(needed, 1), 0)
        worth: Floats = self.price + self._penalty * (totals < self.owed)
        return worth + summed(self.bonus_bid, spread, len(totals))

    def _read_bids(self, steering: Steering) -> None:
        bids = steering.bids

        def read(field: str, default: float = 0) -> Floats:
            values = (getattr(bid, field) for bid in bids)
            return np.array([default if value is None else value for value in values], float)

        self.planned, self.most, self.delivered = np.zeros((3, len(bids), self.calendar.periods))
        for index, bid in enumerate(bids):
            self.planned[index, _get_flight(bid)] = bid.planned
            self.most[index, _get_flight(bid)] = np.inf if bid.most is None else bid.most
            self.delivered[index, : len(bid.delivered)] = bid.delivered
        self.due: Floats = (self.delivered + self.planned).cumsum(axis=1)
        """Each bid is to have this total by the end of each period."""
        self.headroom: Floats = np.maximum(self.most - self.delivered - self.planned, 0)
        """Its pacing and daily caps let each bid take so many more than planned."""
        self.first = read("first").astype(np.int64)
        self.last: Ints = np.array([_get_flight(bid).stop - 1 for bid in bids], np.int64)
        self.stop, self.owed = read("stop", np.inf), read("guarantee")
        self.price, self._penalty = read("cpm"), read("penalty_cpm")
        self.multiplier, self.share_of_voice = read("multiplier"), read("share_of_voice")
        self.tolerance, self.spare = read("tolerance", np.nan), read("spare", np.inf)
        self.can_catch_up = read("even_shares") == 0
        bonuses = [(index, *bonus) for index, bid in enumerate(bids) for bonus in bid.bonuses]
        owner, self._threshold, self._payment = np.array(bonuses).reshape(-1, 3).T
        self.bonus_bid = owner.astype(np.int64)
        self.paid_events = {at: bid.paid_events for at, bid in enumerate(bids) if bid.paid_events}
        self.paid_stop = np.full(len(bids), np.inf)
        for index, events in self.paid_events.items():
            self.paid_stop[index] = np.inf if events.stop is None else events.stop
        self.has_paid_goal = self.paid_stop < self.stop
        """These bids' schedules are met by their viewable impressions or clicks."""
        self.steady = {index: bid.steady for index, bid in enumerate(bids) if bid.steady}
        for index, pace in self.steady.items():
            if len(pace.shares) != len(bids[index].planned):
                raise ValueError

    def _read_lines(self, policy: Policy, steering: Steering) -> None:
        self.owners = [self.index[line.bid] for line in policy.lines]
        self.line_bid: Ints = np.array(self.owners, np.int64)
        self.cpms = np.zeros((len(self.owners), self.calendar.periods))
        for cpms, bid, line in zip(self.cpms, self.owners, steering.lines, strict=True):
            cpms[_get_flight(steering.bids[bid])] = line.cpms
        self.line_share = np.array([line.share for line in steering.lines], float)
        self.mix_lines = {
            policy.lines[line].model_dump_json(include={"bid", "targeting"}): line
            for line in np.flatnonzero(np.isfinite(self.tolerance[self.line_bid])).tolist()
        }
        """The groups of representative mixes have names that hold from one plan to the next."""
        self.groups = {line: crc32(name.encode()) or 1 for name, line in self.mix_lines.items()}
        """A token names its line by this, if that is such a group."""
        self.line_of_group = {(policy.lines[at].bid, n): at for at, n in self.groups.items()}
        first = {line.bid: place for place, line in reversed(list(enumerate(policy.lines)))}
        pairs = [
            (line, first[other])
            for line, steered in enumerate(steering.lines)
            for other in steered.shared_with or ()
            if other in first
        ]
        self.sharing: Ints = np.array(pairs, np.int64).reshape(-1, 2).T
        """Each column is a line with a share of voice, and another that shares its traffic."""

    def _read_constraints(self, steering: Steering) -> None:
        self.caps = Constraints(steering.caps, self.index)
        self.coupling = Constraints(steering.ties, self.index)
        self.is_coupled = np.isin(np.arange(len(self.index)), self.coupling.bids)
        for constraints in (self.caps, self.coupling):
            constraints.left(self.delivered)  # It raises if an addend lies outside the horizon.
        self.caps_of: dict[int, list[tuple[int, int, int, float]]] = {}
        """A bid counts towards these caps, between two periods and with a coefficient."""
        self.sharers = np.ones(len(self.index))
        """A bid shares a cap with at most so many bids, itself included."""
        np.maximum.at(self.sharers, self.caps.bid, np.bincount(self.caps.row)[self.caps.row])
        for row, cap in enumerate(steering.caps):
            for bid, first, last, coefficient in cap.sum:
                self.caps_of.setdefault(self.index[bid], []).append((row, first, last, coefficient))


def _get_flight(bid: SteeredBid) -> slice:
    return slice(bid.first, bid.first + len(bid.planned))
