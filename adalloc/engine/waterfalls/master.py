"""The master LP on HiGHS: the terms, fed by a mixture of columns in each pool."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.terms.program import Prices, Program
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.highs import Solver

MAX_OVERSUPPLY = 1e7
"""A column is credited with at most this many times a slot's limit, for the sake of scaling."""
IDLE_ROUNDS = 20
"""A column unused this long is dropped. Sooner, and the simplex method asks for it again."""
NOTHING_MISSING = 1e-8
"""Ten times the solver's tolerance, summed over slots."""
NEAR_MISS = 0.02
"""A threshold this near is usually won by moving a little supply."""
SETTLE_SECONDS = 30
"""Settling takes well under a second; this only ends a stall."""


@dataclass(frozen=True)
class Allocation:
    """A mixture of columns, and values of the terms' variables that it can deliver."""

    columns: Columns
    fractions: Floats
    z: Floats
    value: float


class Settler:
    """Finds the best that the terms can do with a given mixture."""

    def __init__(self, program: Program, *, integer: bool = False) -> None:
        self._program, self._solver = program, Solver(program, integer=integer)

    def __call__(
        self, columns: Columns, fractions: Floats, credit: Floats | float = 0
    ) -> Allocation | None:
        """`credit` is by slot: impressions counted beside those that the columns deliver."""
        program, slots = self._program, self._program.slots
        most = np.minimum(columns.delivery(fractions, slots) + credit, program.upper[:slots])
        self._solver.set_bounds(np.arange(slots), np.zeros(slots), most)
        # Not the job's watch: this is what turns an interrupted search into a policy.
        z = self._solver.solve(Watch(SETTLE_SECONDS), gap=1e-4, nodes=200).z
        if z is None and self._solver.is_integer:
            # Presolve calls some of these infeasible, where deliveries are minute.
            fixed = program.fixing_binaries(program.lower)
            return Settler(fixed)(columns, fractions, credit)
        if z is None:
            return None
        used = fractions > 0
        return Allocation(columns.select(used), fractions[used], z, program.value(z))


class Master:
    """While the columns cannot meet the hard terms, it minimises what is missing instead."""

    def __init__(
        self, program: Program, pools: int, *, integer: bool = False, is_large: bool = False
    ) -> None:
        self._program, self._pools = program, pools
        slots, rows = program.slots, len(program.limit)
        linked = program.with_rows(sparse.eye_array(slots, len(program.gain)), np.zeros(slots))
        linked = linked.with_slack(rows + np.arange(slots), program.size[:slots])
        self._missing = np.arange(len(program.gain), len(linked.gain))
        self._solver = Solver(
            linked.with_rows(sparse.csr_array((pools, len(linked.gain))), np.ones(pools)),
            integer=integer,
        )
        self._solver.use_interior_point(is_large)
        self._first_column = len(linked.gain)
        self.columns, self._idle = Columns.none(), np.zeros(0, np.int64)
        self._seek(feasibility=False)
        self._pool_prices = np.zeros(pools)

    def add(self, columns: Columns) -> None:
        stale = self._idle > IDLE_ROUNDS
        if stale.sum() > len(stale) / 4:
            self._solver.remove(self._first_column + np.flatnonzero(stale))
            self.columns, self._idle = self.columns.select(~stale), self._idle[~stale]
        program, count = self._program, len(columns)
        credited = self._credited(columns).taken
        links = sparse.csc_array(
            (-credited, columns.slot, columns.starts), shape=(program.slots, count)
        )
        links = links.copy()
        links.sum_duplicates()  # a waterfall may list a line twice
        links.eliminate_zeros()
        shares = sparse.csc_array(
            (np.ones(count), columns.pool, np.arange(count + 1)), shape=(self._pools, count)
        )
        blank = sparse.csc_array((len(program.limit), count))
        self._solver.add_fractions(
            sparse.csc_array(sparse.vstack([blank, links, shares], format="csc"))
        )
        self.columns += columns
        self._idle = np.concatenate([self._idle, np.zeros(count, np.int64)])

    def improving(self, columns: Columns, duals: Prices) -> Columns:
        """Those of the columns that the last solve's duals price above their pool."""
        gain = self._credited(columns).worth(duals.slot) - self._pool_prices[columns.pool]
        return columns.select(gain > self._solver.noise)

    def _credited(self, columns: Columns) -> Columns:
        most = MAX_OVERSUPPLY * self._program.upper[columns.slot]
        return replace(columns, taken=np.minimum(columns.taken, most))

    def solve(self, watch: Watch) -> tuple[Allocation | None, Prices] | float:
        """The best mixture, if one meets the hard terms, and the duals. Without duals, a bound."""
        program, answer = self._program, self._solver.solve(watch)
        self._solver.use_interior_point(False)
        if answer.bound == -math.inf and not self._feasibility:
            self._seek(feasibility=True)
            answer = self._solver.solve(watch)
        if self._feasibility and answer.z is not None:
            missing = np.maximum(answer.z[self._missing], 0)
            if (missing / program.size[: program.slots]).sum() < NOTHING_MISSING:
                self._seek(feasibility=False, allowed=missing)
                answer = self._solver.solve(watch)
        if answer.z is None:
            return answer.bound
        row, slot, pool = np.split(answer.duals, np.cumsum([len(program.limit), program.slots]))
        prices = Prices(np.maximum(slot, 0), np.where(program.equal, row, np.maximum(row, 0)))
        self._pool_prices = pool
        priced_out = self.columns.worth(prices.slot) < pool[self.columns.pool] * (1 - 1e-7)
        self._idle = np.where(priced_out, self._idle + 1, 0)
        return None if self._feasibility else self._allocation(answer.z), prices

    def solve_integer(
        self, watch: Watch, gap: float, start: Allocation | None
    ) -> tuple[Allocation | None, float]:
        """The best mixture with whole binaries, and a bound over the columns at hand."""
        if start is not None:
            binaries = np.flatnonzero(self._program.open_binaries)
            self._solver.start_from(binaries, np.round(start.z[binaries]))
        answer = self._solver.solve(watch, gap=gap)
        return None if answer.z is None else self._allocation(answer.z), answer.bound

    def _allocation(self, solution: Floats) -> Allocation:
        z, fractions = solution[: len(self._program.gain)], solution[self._first_column :]
        return Allocation(
            self.columns.select(fractions > 0), fractions[fractions > 0], z, self._program.value(z)
        )

    def _seek(self, *, feasibility: bool, allowed: Floats | None = None) -> None:
        program, self._feasibility = self._program, feasibility
        size, nothing = program.size[: program.slots], np.zeros(program.slots)
        most = size if feasibility else nothing if allowed is None else allowed
        self._solver.set_bounds(self._missing, nothing, most)
        self._solver.set_gain(
            np.concatenate([0 * program.gain, -1 / size]) if feasibility else program.gain
        )
