"""Tops up the slots that a mixture leaves short, where that gains more than it displaces.

A search ends on the value as a whole. That cannot see a small bid, and a search cut short leaves
slots whose lack of a few impressions holds back a whole bid under a hard term.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, Ints, Mask, quotient, summed
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.kernels.passes import PROBE_RATE
from adalloc.engine.terms.model import Model
from adalloc.engine.users.meter import Meter
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.highs import Solver
from adalloc.engine.waterfalls.master import SETTLE_SECONDS, Allocation, Settler

CLEARLY = 1.1
"""A slot goes ahead only of lines whose price it beats by this factor, as prices are rough."""
TIED_COST = 2
"""Times its face value. A slot under a hard term goes first, so it must unlock more than itself."""
UNNOTICED = 2e-4
"""Of a bid's delivery."""
HOSTS = 4
"""The largest waterfalls of each pool take the new entries. More would only swell the policy."""
MAX_ENTRIES = 400_000
"""New entries in one round; with more, a round would take seconds."""
ROUNDS = 3
"""Each serves those that the one before displaced."""
PROBE_CARE = 1 / 8
"""Under frequency caps, what reaches an entry need only be known roughly."""
SURPLUS = {"exact": 1.002, "noisy": 1.03}
"""New entries take from each other, so each asks for a little more."""
FAIR_COST = 0.02
"""Of the gap asked for: what serving small bids may seem to cost, before others make up for it."""
MEASURED_TO = 0.001
"""Of the value: by as much, two measurements of one mixture differ where users are drawn."""


def topped_up(
    model: Model,
    allocation: Allocation,
    prices: Floats,
    bound: float,
    watch: Watch,
    meter: Meter | None = None,
) -> Allocation:
    """With a `meter`, the columns have rates. A quick first round runs even out of time."""
    topping = _Topping(model, allocation, prices, bound - allocation.value, meter)
    best, highest = allocation, allocation.value
    fair = FAIR_COST * model.book.problem.options.gap * abs(highest)
    if meter and meter.grain:
        fair += MEASURED_TO * abs(highest)
    mixture = allocation.columns.filled(allocation.fractions, model.inventory.pools)
    is_quick = meter or model.inventory.is_quick_to_throttle(len(allocation.columns.line))
    for done in range(ROUNDS if is_quick else int(not watch.expired())):
        if (done and watch.expired()) or not (more := topping.round(*mixture)):
            break
        mixture, found = more, topping.settle(*more, topping.doubt)
        if found and found.value >= highest - fair:
            best, highest = found, max(highest, found.value)
        elif meter and meter.grain:
            break  # noise soon hides what further rounds would gain
    return best


@dataclass
class _Topping:
    model: Model
    start: Allocation
    prices: Floats
    at_stake: float
    """No change gains more than this."""
    meter: Meter | None

    def __post_init__(self) -> None:
        program, book, bid = (
            self.model.program,
            self.model.book,
            self.model.inventory.lines.slot_bid,
        )
        self._program = program.fixing_binaries(self.start.z)
        self._face = np.maximum(program.face_values(), 0)
        self._tied = book.tied[bid]
        self._may_get: Mask = (
            ~book.is_level[bid] & (self._face > 0) & (self.at_stake > 1e-9 * abs(self.start.value))
        )
        self._key = np.where(self._tied, np.inf, self._face / CLEARLY)

    @cached_property
    def settle(self) -> Settler:
        return Settler(self.model.program, integer=True)

    @property
    def doubt(self) -> Floats | float:
        return self.meter.benefit_of_doubt(self.start.z, self._tied) if self.meter else 0.0

    def round(self, columns: Columns, fractions: Floats) -> tuple[Columns, Floats] | None:
        """None if nothing is to be had."""
        slots = self._program.slots
        needs = self._needs(columns.delivery(fractions, slots) + self.doubt)
        # A pass at full rates is cheap, and tells whether any of them outbids a line.
        bidding = self._program.usable(
            np.where(needs > 0, np.minimum(self._key, 1e300), self.prices)
        )
        if not needs.any() or not needs[self.model.inventory.best(bidding).slot].any():
            return None
        order = np.lexsort((-fractions, columns.pool))
        place = np.arange(len(order)) - np.searchsorted(columns.pool[order], columns.pool[order])
        chosen, others = order[place < HOSTS], order[place >= HOSTS]
        hosts, rest = columns.select(chosen), columns.select(others)
        fractions = fractions[np.concatenate([chosen, others])]
        if hosts.rate is None:
            hosts = replace(hosts, rate=self.model.inventory.throttled(hosts, hosts.taken)[1])
        hosts, is_new = self._with_probes(hosts, needs)
        probed = (
            self._measured(hosts, rest, fractions, PROBE_CARE).taken[: len(is_new)]
            * is_new
            / PROBE_RATE
        )
        arriving = summed(hosts.slot, probed * hosts.spread(fractions[: len(hosts)]), slots)
        self._may_get &= (needs == 0) | (arriving > needs)
        if not probed.any():
            return None
        surplus = SURPLUS["noisy" if self.meter and self.meter.grain else "exact"]
        share = np.minimum(quotient(surplus * needs, arriving), 1)
        assert hosts.rate is not None
        hosts = replace(hosts, rate=np.where(is_new, share[hosts.slot], hosts.rate))
        return self._measured(
            hosts.with_entries(~is_new | (probed > 0)), rest, fractions
        ), fractions

    def _needs(self, delivery: Floats) -> Floats:
        """By slot: what the terms would buy, at the price of the lines that it would go before."""
        program, slots, bid = (
            self._program,
            self._program.slots,
            self.model.inventory.lines.slot_bid,
        )
        most: Floats = np.maximum(program.upper[:slots] - delivery, 0) * self._may_get
        if not most.any():
            return most
        links = sparse.hstack(
            [sparse.eye_array(slots, len(program.gain)), -sparse.eye_array(slots)]
        )
        buying = program.with_variables(most).with_rows(
            links, np.minimum(delivery, program.upper[:slots])
        )
        cost = np.where(self._tied, TIED_COST * self._face, self._key)
        solver = Solver(buying.aiming_at(np.concatenate([program.gain, -cost])))
        if (z := solver.solve(Watch(SETTLE_SECONDS)).z) is None:
            return 0 * most
        needs = np.where(z[-slots:] > 1e-9 * program.size[:slots], z[-slots:], 0)
        lacks, gets = summed(bid, needs)[bid], summed(bid, z[:slots])[bid]
        # A bid that lacks more than the gap could pay for is outbid, and not overlooked.
        overlooked = (lacks > UNNOTICED * gets) & (lacks * (self._face - cost) <= self.at_stake)
        return np.where(self.model.is_exacting | overlooked, needs, 0)

    def _with_probes(self, hosts: Columns, needs: Floats) -> tuple[Columns, Mask]:
        """Each slot in need goes after the last line that it does not clearly beat."""
        inventory = self.model.inventory
        channel, epoch = np.divmod(hosts.pool, inventory.epochs)
        wanted = (inventory.by_epoch(needs) > 0)[epoch] & inventory.bitsets.reach[channel]
        column, line = np.nonzero(wanted)
        slot = inventory.epoch_slots[epoch[column], line]
        kept = np.argsort(-self._key[slot], kind="stable")[:MAX_ENTRIES]
        column, line, slot = column[kept], line[kept], slot[kept]
        owner = np.repeat(np.arange(len(hosts)), hosts.sizes)
        keys = np.concatenate([_dearest_from(self.prices[hosts.slot], owner), self._key[slot]])
        owner = np.concatenate([owner, column])
        order = np.lexsort((-keys, owner))
        assert hosts.rate is not None
        longer = Columns(
            hosts.pool,
            np.searchsorted(owner[order], np.arange(len(hosts) + 1)),
            np.concatenate([hosts.line, line.astype(np.int32)])[order],
            np.concatenate([hosts.slot, slot])[order],
            np.zeros(len(order)),
            np.pad(hosts.rate, (0, len(line)), constant_values=PROBE_RATE)[order],
        )
        return longer, order >= len(hosts.line)

    def _measured(
        self, hosts: Columns, rest: Columns, fractions: Floats, care: float = 1
    ) -> Columns:
        if self.meter:
            return self.meter(hosts + rest, fractions, care)
        return replace(self.model.inventory.measured(hosts, hosts.rate) + rest, rate=None)


def _dearest_from(prices: Floats, owner: Ints) -> Floats:
    """For each entry, the highest price from there to the end of its waterfall."""
    distinct, rank = np.unique(prices, return_inverse=True)
    offset = owner * len(distinct)
    dearest: Floats = distinct[np.maximum.accumulate((rank - offset)[::-1])[::-1] + offset]
    return dearest
