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
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.terms.model import Model
from adalloc.engine.users.meter import Meter
from adalloc.engine.watch import Watch, gap_between
from adalloc.engine.waterfalls.descent import Descent
from adalloc.engine.waterfalls.generation import Pricer, Search, cushion_for
from adalloc.engine.waterfalls.master import NEAR_MISS, Allocation, Settler
from adalloc.engine.waterfalls.topping import topped_up
from adalloc.supply.frequency import FrequencyCurve

ROUGH = 1 / 8
"""The care of the first rounds' measurements, which only need to point the way."""
ROUGH_ROUNDS = (2, 12)
"""The least and the most. Two bring most of the value, so they run even out of time."""
ROUGH_SHARE = 0.3
"""Of the time that remains."""
FINE_SHARE = 0.5
"""Of the time that then remains. Topping up and trimming measure too."""
FINE_ROUNDS = 3
"""More would only chase the measurements' noise."""
EXACT_ROUNDS = 150
"""Where measuring is exact it is quick too, and each round still gains."""
STEPS = {"noisy": 3, "exact": 1}
"""Of the descent, for each measurement. They cost far less than a noisy one."""
PATIENCE = {"noisy": 2, "exact": 30}
"""Rounds without a gain."""
TRIMS = {"noisy": 10, "exact": 400}
"""Each leaves a part of the excess. Where there is noise, that soon hides the rest."""
MAX_LEEWAY = 0.02
"""A small delivery is mostly a small share of many rows, and errs less than its size suggests."""
TRIMMED = 1e-9
"""Of a slot's delivery: far inside the final check's tolerance."""
MARGIN_ERRORS = 1.5
"""The search's measurement errs, and so does the plan's."""
MAX_MARGIN = 0.05
"""A tiny threshold is measured by few users, but a larger margin would give too much away."""


def realised(
    model: Model, pricer: Pricer, search: Search, gap: float, watch: Watch
) -> Allocation | None:
    """Columns with rates. None if no mixture was found that keeps the hard terms."""
    run = _Realising(model, pricer, search, gap)
    if run.meter.grain:
        run.approach(watch.part(ROUGH_SHARE))
    best = run.settle(watch, watch.part(FINE_SHARE))
    return best and run.trimmed(run.topped_up(best, watch), watch)


class _Realising:
    def __init__(self, model: Model, pricer: Pricer, search: Search, gap: float) -> None:
        assert search.best is not None
        self._model, self._pricer, self._gap = model, pricer, gap
        self._bound, self._prices, self._z = search.bound, search.prices, search.best.z
        self._settler = Settler(model.program, integer=True)
        self.meter = Meter(model.book, model.inventory)
        columns, self._fractions = search.best.columns.filled(
            search.best.fractions, model.inventory.pools
        )
        self._columns = self.meter(self._with_rates(columns), self._fractions, ROUGH)
        self._tied = model.book.tied[model.inventory.lines.slot_bid]

    def approach(self, watch: Watch) -> None:
        """Rough rounds, until the mixture stops gaining. Deals out of reach are given up."""
        self.meter.margin = self._margins(self.meter.grain * ROUGH)
        descent, highest, gained_at = self._descent(), -math.inf, 0
        for done in range(1, ROUGH_ROUNDS[1] + 1):
            self._step(descent, ROUGH)
            if gap_between(highest, estimate := descent.estimate()) > self._gap / 2:
                highest, gained_at = estimate, done
            if done >= ROUGH_ROUNDS[0] and (
                done >= gained_at + PATIENCE["noisy"] or watch.expired()
            ):
                break
        self._prices, self._z = descent.prices, descent.z
        if self._model.program.open_binaries.any() and not watch.expired():
            nearly = self._settled(descent, 1 + NEAR_MISS)
            won = self._z if nearly is None else np.minimum(self._z, nearly.z)
            self._z = np.where(self._model.program.binary, won, self._z)

    def settle(self, watch: Watch, part: Watch) -> Allocation | None:
        """Careful rounds, and the best of them. They end with `part` once one is feasible."""
        found, descent, gained_at = Search(self._prices), self._descent(), 0
        if self.meter.grain and not watch.expired():
            self._step(descent, 1)
        for done in range(EXACT_ROUNDS):
            before = found.value
            found.offer(self._settled(descent))
            if gap_between(before, found.value) > self._gap / 10:
                gained_at = done
            is_done = (
                done + 1 >= FINE_ROUNDS
                if self.meter.grain
                else done >= gained_at + PATIENCE["exact"]
            )
            is_close = gap_between(found.value, self._bound) <= max(self._gap, TRIMMED)
            if (found.best and (is_done or is_close or part.expired())) or watch.expired():
                break
            self._step(descent, 1)
        return found.best

    def topped_up(self, allocation: Allocation, watch: Watch) -> Allocation:
        if self._model.book.problem.options.dispatch == "random":
            return allocation
        return topped_up(self._model, allocation, self._prices.slot, self._bound, watch, self.meter)

    def trimmed(self, allocation: Allocation, watch: Watch) -> Allocation:
        """With rates lowered, so that each slot gets what the terms asked for and no more."""
        lines = self._model.inventory.lines
        columns, fractions, rate = allocation.columns, allocation.fractions, allocation.columns.rate
        assert rate is not None
        asked = np.maximum(allocation.z[: lines.slots], 0)
        got, grain = columns.delivery(fractions, lines.slots), self.meter.grain
        # An excess within the noise may be none, and costs less than a shortfall would.
        leeway = np.minimum(np.sqrt(grain * asked) / 2, MAX_LEEWAY * asked)
        wanted = asked + leeway
        is_level = lines.is_level[lines.slot_line]
        kept = (is_level | (asked > TRIMMED * got)).astype(float)
        stride, before = np.clip(self.meter.acceptance, 0.25, 1) ** -0.5, np.zeros(lines.slots)
        for trims_left in reversed(range(TRIMS[self._kind])):
            excess = np.log(quotient(got, wanted * (got > 0), 1)) * ~is_level
            excess[(kept == 1) & (excess < 0)] = 0
            is_noise = abs(got - wanted) @ (excess != 0) < np.sqrt(grain * asked) @ ~is_level / 2
            is_last = grain and (is_noise or not trims_left or watch.expired())
            # A cap's curve is flat at the top, so strides grow for as long as they fall short.
            growth = np.choose(np.sign(excess * before).astype(int) + 1, (0.5, 1, 1.3))
            stride, before = np.clip(stride * growth, 0.5, 1e6), excess
            if is_last:  # nothing measures it, so it must not trim too much
                stride = np.where(excess > 0, np.minimum(stride, 1), stride)
            step = np.clip(stride * excess, -1, np.maximum(excess, 0.5))
            kept = np.minimum(kept * np.exp(-step), 1)
            columns = replace(columns, rate=rate * kept[columns.slot])
            if is_last:
                break
            columns = self.meter(columns, fractions)
            got, old = columns.delivery(fractions, lines.slots), got
            if abs(excess).max(initial=0) < TRIMMED and np.allclose(got, old, rtol=TRIMMED, atol=0):
                break
        return replace(allocation, columns=columns.with_entries(kept[columns.slot] > 0))

    @property
    def _kind(self) -> str:
        return "noisy" if self.meter.grain else "exact"

    def _settled(self, descent: Descent, scale: float = 1) -> Allocation | None:
        credit = self.meter.benefit_of_doubt(descent.z, self._tied)
        return self._settler(self._columns, scale * self._fractions, credit)

    def _descent(self) -> Descent:
        fixed = self._model.program.fixing_binaries(self._z)
        descent = Descent(
            fixed,
            self._columns,
            self._fractions,
            self._prices,
            self._pricer.slot_matching,
            cushion_for(fixed, self._gap) + self.meter.margin,
        )
        descent.z = np.clip(self._z, fixed.lower, fixed.upper)
        return descent

    def _step(self, descent: Descent, care: float) -> None:
        descent.remeasured(self._columns)
        for _ in range(STEPS[self._kind]):
            descent.improve()
        fresh = self._pricer.best(descent.program.usable(descent.prices.slot))
        descent.add(replace(fresh, rate=np.ones(len(fresh.line))))
        self._fractions = descent.fractions.copy()
        self._columns = self.meter(descent.columns, self._fractions, care)

    def _margins(self, grain: float) -> Floats:
        """By slot: the noise of its bid's delivery, where a bonus hangs on that."""
        book, lines = self._model.book, self._model.inventory.lines
        at_stake: Mask = np.isin(lines.slot_bid, [bid for bid, *_ in thresholds(book)])
        total = summed(lines.slot_bid, self._z[: lines.slots])[lines.slot_bid]
        return np.minimum(MARGIN_ERRORS * np.sqrt(quotient(grain, total)), MAX_MARGIN) * at_stake

    def _with_rates(self, columns: Columns) -> Columns:
        """A capped line that takes a share of what it could must be offered less than that."""
        inventory, audience = self._model.inventory, self._model.inventory.lines.audience
        assert audience
        rate, cap = (
            inventory.throttled(columns, columns.taken)[1],
            inventory.lines.cap[columns.line],
        )
        for limit in np.unique(cap[(cap > 0) & (rate < 1)]).tolist():
            own, curve = (cap == limit) & (rate < 1), FrequencyCurve(limit, audience.per_user)
            rate[own] = curve.offered(rate[own] * curve.won(np.ones(1)))
        return replace(columns, rate=rate)
