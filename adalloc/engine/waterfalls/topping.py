"""Tops up the demands that a mixture leaves short, where that gains more than it displaces.

A search ends on the value as a whole. That cannot see a small bid, and a search cut short leaves
demands whose lack of a few impressions holds back a whole bid under a hard term.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, Ints, Mask, quotient, summed
from adalloc.engine.deadline import Deadline
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.kernels.passes import PROBE_RATE
from adalloc.engine.parameters import LIMITS, SAMPLING, SEARCH, TIME
from adalloc.engine.terms.model import Model
from adalloc.engine.users.meter import UserMeter
from adalloc.engine.waterfalls.highs import Solver
from adalloc.engine.waterfalls.master import Allocation, PrimalRecovery

TIED_COST = 2
"""It is a multiple of the demand's objective coefficient. A demand under a hard term goes first, so
it must unlock more than itself."""
HOSTS = 4
"""The largest waterfalls of each pool take the new entries. More would only swell the policy."""
SURPLUS = {"exact": 1.002, "noisy": 1.03}
"""New entries take from each other, so each asks for a little more."""


def top_up(
    model: Model,
    allocation: Allocation,
    prices: Floats,
    bound: float,
    deadline: Deadline,
    meter: UserMeter | None = None,
) -> Allocation | None:
    """Returns None if some demand is short, but every way to serve it lost too much.

    With a `meter`, the columns have rates. A quick first round runs even out of time.
    """
    topping = _Topping(model, allocation, prices, bound - allocation.value, meter)
    best: Allocation | None = allocation
    highest = allocation.value
    fair = SEARCH.unnoticed / 5 * model.instance.problem.options.gap * abs(highest)
    if meter and meter.variance_factor:
        fair += SEARCH.rough_gap / 2 * abs(highest)
    mixture = allocation.columns.with_idle(allocation.fractions, model.inventory.pools)
    is_quick = meter or model.inventory.is_quick_to_throttle(len(allocation.columns.line))
    for done in range(LIMITS.retries if is_quick else int(not deadline.expired())):
        if (done and deadline.expired()) or not (more := topping.round(*mixture)):
            break
        mixture, found = more, topping.recover(*more, topping.credit)
        best = None if best is allocation else best
        if found and found.value >= highest - fair:
            best, highest = found, max(highest, found.value)
        elif meter and meter.variance_factor:
            break  # noise soon hides what further rounds would gain
    return best


@dataclass
class _Topping:
    model: Model
    start: Allocation
    prices: Floats
    at_stake: float
    """No change gains more than this."""
    meter: UserMeter | None

    def __post_init__(self) -> None:
        program, instance, bid = (
            self.model.program,
            self.model.instance,
            self.model.inventory.lines.demand_bid,
        )
        self._program = program.fix_binaries(self.start.z)
        self._coefficients = np.maximum(program.objective_coefficients(), 0)
        self._tied = instance.tied[bid]
        self._may_get: Mask = (
            ~instance.is_level[bid]
            & (self._coefficients > 0)
            & (self.at_stake > 1e-9 * abs(self.start.value))
        )
        if self.model.inventory.bitsets.rows.sampled:  # Only a promise is worth fitting to noise.
            self._may_get &= (instance.owed > 0)[bid] | self.model.is_exacting
        self._key = np.where(self._tied, np.inf, self._coefficients / SEARCH.ahead**2)

    @cached_property
    def recover(self) -> PrimalRecovery:
        return PrimalRecovery(self.model.program, integer=True)

    @property
    def credit(self) -> Floats | float:
        return self.meter.credit_for_noise(self.start.z, self._tied) if self.meter else 0.0

    def round(self, columns: Columns, fractions: Floats) -> tuple[Columns, Floats] | None:
        """Returns None if nothing is to be had."""
        demands = self._program.demands
        needs = self._needs(columns.delivery(fractions, demands) + self.credit)
        # A pass at full rates is cheap, and tells whether any of them outbids a line.
        bidding = self._program.usable(
            np.where(needs > 0, np.minimum(self._key, 1e300), self.prices)
        )
        if not needs.any() or not needs[self.model.inventory.best(bidding).demand].any():
            return None
        order = np.lexsort((-fractions, columns.pool))
        place = np.arange(len(order)) - np.searchsorted(columns.pool[order], columns.pool[order])
        chosen, others = order[place < HOSTS], order[place >= HOSTS]
        hosts, rest = columns.select(chosen), columns.select(others)
        fractions = fractions[np.concatenate([chosen, others])]
        if hosts.rate is None:
            hosts = replace(hosts, rate=self.model.inventory.throttle(hosts, hosts.taken)[1])
        hosts, is_new = self._with_probes(hosts, needs)
        probed = (
            self._measured(hosts, rest, fractions, SAMPLING.rough_effort).taken[: len(is_new)]
            * is_new
            / PROBE_RATE
        )
        arriving = summed(hosts.demand, probed * hosts.spread(fractions[: len(hosts)]), demands)
        self._may_get &= (needs == 0) | (arriving > needs)
        if not probed.any():
            return None
        surplus = SURPLUS["noisy" if self.meter and self.meter.variance_factor else "exact"]
        share = np.minimum(quotient(surplus * needs, arriving), 1)
        assert hosts.rate is not None
        hosts = replace(hosts, rate=np.where(is_new, share[hosts.demand], hosts.rate))
        return self._measured(
            hosts.with_entries(~is_new | (probed > 0)), rest, fractions
        ), fractions

    def _needs(self, delivery: Floats) -> Floats:
        """Returns what the terms would buy for each demand, at the price of those it would pass."""
        program, demands, bid = (
            self._program,
            self._program.demands,
            self.model.inventory.lines.demand_bid,
        )
        most: Floats = np.maximum(program.upper[:demands] - delivery, 0) * self._may_get
        if not most.any():
            return most
        links = sparse.hstack(
            [sparse.eye_array(demands, len(program.gain)), -sparse.eye_array(demands)]
        )
        buying = program.with_variables(most).with_rows(
            links, np.minimum(delivery, program.upper[:demands])
        )
        cost = np.where(self._tied, TIED_COST * self._coefficients, self._key)
        solver = Solver(buying.with_objective(np.concatenate([program.gain, -cost])))
        if (z := solver.solve(Deadline(TIME.stall)).z) is None:
            return 0 * most
        needs = np.where(z[-demands:] > 1e-9 * program.size[:demands], z[-demands:], 0)
        lacks, gets = summed(bid, needs)[bid], summed(bid, z[:demands])[bid]
        # A bid that lacks more than the gap could pay for is outbid, and not overlooked.
        overlooked = (lacks > SEARCH.rough_gap / 10 * gets) & (
            lacks * (self._coefficients - cost) <= self.at_stake
        )
        return np.where(self.model.is_exacting | overlooked, needs, 0)

    def _with_probes(self, hosts: Columns, needs: Floats) -> tuple[Columns, Mask]:
        """Each demand in need goes after the last line that it does not clearly beat."""
        inventory = self.model.inventory
        channel, epoch = np.divmod(hosts.pool, inventory.epochs)
        wanted = (inventory.by_epoch(needs) > 0)[epoch] & inventory.bitsets.reach[channel]
        column, line = np.nonzero(wanted)
        demand = inventory.epoch_demands[epoch[column], line]
        kept = np.argsort(-self._key[demand], kind="stable")[: LIMITS.added_entries]
        column, line, demand = column[kept], line[kept], demand[kept]
        owner = np.repeat(np.arange(len(hosts)), hosts.sizes)
        keys = np.concatenate([_highest_from(self.prices[hosts.demand], owner), self._key[demand]])
        owner = np.concatenate([owner, column])
        order = np.lexsort((-keys, owner))
        assert hosts.rate is not None
        longer = Columns(
            hosts.pool,
            np.searchsorted(owner[order], np.arange(len(hosts) + 1)),
            np.concatenate([hosts.line, line.astype(np.int32)])[order],
            np.concatenate([hosts.demand, demand])[order],
            np.zeros(len(order)),
            np.pad(hosts.rate, (0, len(line)), constant_values=PROBE_RATE)[order],
        )
        return longer, order >= len(hosts.line)

    def _measured(
        self, hosts: Columns, rest: Columns, fractions: Floats, effort: float = 1
    ) -> Columns:
        if self.meter:
            return self.meter(hosts + rest, fractions, effort)
        return replace(self.model.inventory.measured(hosts, hosts.rate) + rest, rate=None)


def _highest_from(prices: Floats, owner: Ints) -> Floats:
    """Returns, for each entry, the highest price from there to the end of its waterfall."""
    distinct, rank = np.unique(prices, return_inverse=True)
    offset = owner * len(distinct)
    highest: Floats = distinct[np.maximum.accumulate((rank - offset)[::-1])[::-1] + offset]
    return highest
