"""From the search's mixture to one that delivers as much under frequency caps.

The search mixes waterfalls as if each user kept to one. An ad server draws anew for each
impression, which shifts delivery between lines of equal price. So the descent goes on, with columns
that are measured again each round, on the users that the mixture as a whole leaves to them.
"""

import math
from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats, Mask, quotient, summed
from adalloc.compiled.goals import thresholds
from adalloc.engine.deadline import Deadline, gap_between
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.parameters import EPSILON, LIMITS, SAMPLING, TIME
from adalloc.engine.terms.model import Model
from adalloc.engine.users.meter import UserMeter
from adalloc.engine.waterfalls.descent import Descent
from adalloc.engine.waterfalls.generation import Pricer, Search, cushion_for
from adalloc.engine.waterfalls.master import Allocation, PrimalRecovery
from adalloc.engine.waterfalls.topping import top_up
from adalloc.supply.frequency import FrequencyCurve

ROUGH_ROUNDS = (2, 12)
"""These are the least and the most. Two bring most of the value, so they run even out of time."""
EXACT_ROUNDS = 150
"""Where measuring is exact it is quick too, and each round still gains."""
STEPS = {"noisy": 3, "exact": 1}
"""The descent takes so many steps for each measurement. They cost far less than a noisy one."""
PATIENCE = {"noisy": 2, "exact": 30}
"""The search ends after so many rounds without a gain."""
TRIMS = {"noisy": 10, "exact": 400}
"""Each leaves a part of the excess. Where there is noise, that soon hides the rest."""
MARGIN_ERRORS = 1.5
"""The search's measurement errs, and so does the plan's."""
MAX_MARGIN = 0.05
"""A tiny threshold is measured by few users, but a larger margin would give too much away."""


def fit_to_users(
    model: Model, pricer: Pricer, search: Search, gap: float, deadline: Deadline
) -> Allocation | None:
    """Returns columns with rates. None if no mixture was found that keeps the hard terms."""
    run = _UserFit(model, pricer, search, gap)
    if run.meter.variance_factor:
        run.approach(deadline.part(TIME.probe))
    best = run.recover(deadline, deadline.part(TIME.step))
    return best and run.trim(run.top_up(best, deadline), deadline)


class _UserFit:
    def __init__(self, model: Model, pricer: Pricer, search: Search, gap: float) -> None:
        assert search.best is not None
        self._model, self._pricer, self._gap = model, pricer, gap
        self._bound, self._prices, self._z = search.bound, search.prices, search.best.z
        self._recover = PrimalRecovery(model.program, integer=True)
        self.meter = UserMeter(model.instance, model.inventory)
        columns, self._fractions = search.best.columns.with_idle(
            search.best.fractions, model.inventory.pools
        )
        self._columns = self.meter(
            self._with_rates(columns), self._fractions, SAMPLING.rough_effort
        )
        self._tied = model.instance.tied[model.inventory.lines.demand_bid]

    def approach(self, deadline: Deadline) -> None:
        """Makes rough rounds, until the mixture stops gaining. Deals out of reach are given up."""
        self.meter.margin = self._margins(self.meter.variance_factor * SAMPLING.rough_effort)
        descent, highest, gained_at = self._descent(), -math.inf, 0
        for done in range(1, ROUGH_ROUNDS[1] + 1):
            self._step(descent, SAMPLING.rough_effort)
            if gap_between(highest, estimate := descent.estimate()) > self._gap / 2:
                highest, gained_at = estimate, done
            if done >= ROUGH_ROUNDS[0] and (
                done >= gained_at + PATIENCE["noisy"] or deadline.expired()
            ):
                break
        self._prices, self._z = descent.prices, descent.z
        if self._model.program.open_binaries.any() and not deadline.expired():
            nearly = self._recover_primal(descent, 1 + LIMITS.surplus)
            won = self._z if nearly is None else np.minimum(self._z, nearly.z)
            self._z = np.where(self._model.program.binary, won, self._z)

    def recover(self, deadline: Deadline, part: Deadline) -> Allocation | None:
        """Makes careful rounds, and returns the best. They end with `part` once one is feasible."""
        found, descent, gained_at = Search(self._prices), self._descent(), 0
        if self.meter.variance_factor and not deadline.expired():
            self._step(descent, 1)
        for done in range(EXACT_ROUNDS):
            before = found.value
            found.offer(self._recover_primal(descent))
            if gap_between(before, found.value) > self._gap / 10:
                gained_at = done
            is_done = (
                done + 1 >= LIMITS.retries
                if self.meter.variance_factor
                else done >= gained_at + PATIENCE["exact"]
            )
            is_close = gap_between(found.value, self._bound) <= max(self._gap, EPSILON)
            if (found.best and (is_done or is_close or part.expired())) or deadline.expired():
                break
            self._step(descent, 1)
        return found.best

    def top_up(self, allocation: Allocation, deadline: Deadline) -> Allocation:
        if self._model.instance.problem.options.dispatch == "random":
            return allocation
        duals = self._prices.demand
        found = top_up(self._model, allocation, duals, self._bound, deadline, self.meter)
        return found or allocation

    def trim(self, allocation: Allocation, deadline: Deadline) -> Allocation:
        """Lowers rates, so that each demand gets what the terms asked for and no more."""
        lines = self._model.inventory.lines
        columns, fractions, rate = allocation.columns, allocation.fractions, allocation.columns.rate
        assert rate is not None
        asked = np.maximum(allocation.z[: lines.demands], 0)
        got, variance_factor = (
            columns.delivery(fractions, lines.demands),
            self.meter.variance_factor,
        )
        # An excess within the noise may be none, and costs less than a shortfall would.
        leeway = np.minimum(np.sqrt(variance_factor * asked) / 2, LIMITS.surplus * asked)
        wanted = asked + leeway
        is_level = lines.is_level[lines.demand_line]
        kept = (is_level | (asked > EPSILON * got)).astype(float)
        stride, before = np.clip(self.meter.acceptance, 0.25, 1) ** -0.5, np.zeros(lines.demands)
        for trims_left in reversed(range(TRIMS[self._kind])):
            excess = np.log(quotient(got, wanted * (got > 0), 1)) * ~is_level
            excess[(kept == 1) & (excess < 0)] = 0
            is_noise = (
                abs(got - wanted) @ (excess != 0) < np.sqrt(variance_factor * asked) @ ~is_level / 2
            )
            is_last = variance_factor and (is_noise or not trims_left or deadline.expired())
            # A cap's curve is flat at the top, so strides grow for as long as they fall short.
            growth = np.choose(np.sign(excess * before).astype(int) + 1, (0.5, 1, 1.3))
            stride, before = np.clip(stride * growth, 0.5, 1e6), excess
            if is_last:  # nothing measures it, so it must not trim too much
                stride = np.where(excess > 0, np.minimum(stride, 1), stride)
            step = np.clip(stride * excess, -1, np.maximum(excess, 0.5))
            kept = np.minimum(kept * np.exp(-step), 1)
            columns = replace(columns, rate=rate * kept[columns.demand])
            if is_last:
                break
            columns = self.meter(columns, fractions)
            got, old = columns.delivery(fractions, lines.demands), got
            if abs(excess).max(initial=0) < EPSILON and np.allclose(got, old, rtol=EPSILON, atol=0):
                break
        return replace(allocation, columns=columns.with_entries(kept[columns.demand] > 0))

    @property
    def _kind(self) -> str:
        return "noisy" if self.meter.variance_factor else "exact"

    def _recover_primal(self, descent: Descent, scale: float = 1) -> Allocation | None:
        credit = self.meter.credit_for_noise(descent.z, self._tied)
        return self._recover(self._columns, scale * self._fractions, credit)

    def _descent(self) -> Descent:
        fixed = self._model.program.fix_binaries(self._z)
        descent = Descent(
            fixed,
            self._columns,
            self._fractions,
            self._prices,
            self._pricer.demand_matching,
            cushion_for(fixed, self._gap) + self.meter.margin,
        )
        descent.z = np.clip(self._z, fixed.lower, fixed.upper)
        return descent

    def _step(self, descent: Descent, effort: float) -> None:
        descent.remeasured(self._columns)
        for _ in range(STEPS[self._kind]):
            descent.improve()
        fresh = self._pricer.best(descent.program.usable(descent.prices.demand))
        descent.add(replace(fresh, rate=np.ones(len(fresh.line))))
        self._fractions = descent.fractions.copy()
        self._columns = self.meter(descent.columns, self._fractions, effort)

    def _margins(self, variance_factor: float) -> Floats:
        """Returns, by demand, the noise of its bid's delivery, where a bonus hangs on that."""
        instance, lines = self._model.instance, self._model.inventory.lines
        at_stake: Mask = np.isin(lines.demand_bid, [bid for bid, *_ in thresholds(instance)])
        total = summed(lines.demand_bid, self._z[: lines.demands])[lines.demand_bid]
        return (
            np.minimum(MARGIN_ERRORS * np.sqrt(quotient(variance_factor, total)), MAX_MARGIN)
            * at_stake
        )

    def _with_rates(self, columns: Columns) -> Columns:
        """A capped line that takes a share of what it could must be offered less than that."""
        inventory, audience = self._model.inventory, self._model.inventory.lines.audience
        assert audience
        rate, cap = (
            inventory.throttle(columns, columns.taken)[1],
            inventory.lines.cap[columns.line],
        )
        for limit in np.unique(cap[(cap > 0) & (rate < 1)]).tolist():
            own, curve = (cap == limit) & (rate < 1), FrequencyCurve(limit, audience.per_user)
            rate[own] = curve.offered(rate[own] * curve.won(np.ones(1)))
        return replace(columns, rate=rate)
