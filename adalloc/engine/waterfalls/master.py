"""The master LP on HiGHS: the terms, fed by a mixture of columns in each pool."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats
from adalloc.engine.deadline import Deadline
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.parameters import DESCENT, EPSILON, TIME, TOLERANCE
from adalloc.engine.terms.program import Duals, Program
from adalloc.engine.waterfalls.highs import Solver


@dataclass(frozen=True)
class Allocation:
    """It is a mixture of columns, and values of the terms' variables that it can deliver."""

    columns: Columns
    fractions: Floats
    z: Floats
    value: float


class PrimalRecovery:
    """Finds the best that the terms can do with a given mixture."""

    def __init__(self, program: Program, *, integer: bool = False) -> None:
        self._program, self._solver = program, Solver(program, integer=integer)

    def __call__(
        self, columns: Columns, fractions: Floats, credit: Floats | float = 0
    ) -> Allocation | None:
        """`credit` is by demand: impressions counted beside those that the columns deliver."""
        program, demands = self._program, self._program.demands
        most = np.minimum(columns.delivery(fractions, demands) + credit, program.upper[:demands])
        z = self._solve_within(most)
        is_minute = (most > 0) & (most < TOLERANCE * program.size[:demands])
        if z is None and self._solver.is_integer and is_minute.any():
            # A bound within its tolerance of zero can make HiGHS call a MIP infeasible.
            z = self._solve_within(most * ~is_minute)
        if z is None and self._solver.is_integer:
            # The relaxation's whole binaries are then tried, and failing those, none.
            given = columns, fractions, credit
            if (relaxed := PrimalRecovery(program)(*given)) is None:
                return None
            found = PrimalRecovery(program.fix_binaries(np.floor(relaxed.z + TOLERANCE)))(*given)
            return found or PrimalRecovery(program.fix_binaries(program.lower))(*given)
        if z is None:
            return None
        used = fractions > 0
        return Allocation(columns.select(used), fractions[used], z, program.value(z))

    def _solve_within(self, most: Floats) -> Floats | None:
        self._solver.set_bounds(np.arange(len(most)), np.zeros(len(most)), most)
        # Not the job's deadline: this is what turns an interrupted search into a policy.
        return self._solver.solve(Deadline(TIME.stall), gap=1e-4, nodes=200).z


class Master:
    """While the columns cannot meet the hard terms, it minimises what is missing instead."""

    def __init__(
        self, program: Program, pools: int, *, integer: bool = False, is_large: bool = False
    ) -> None:
        self._program, self._pools = program, pools
        demands, rows = program.demands, len(program.limit)
        linked = program.with_rows(sparse.eye_array(demands, len(program.gain)), np.zeros(demands))
        linked = linked.with_slack(rows + np.arange(demands), program.size[:demands])
        self._missing = np.arange(len(program.gain), len(linked.gain))
        self._solver = Solver(
            linked.with_rows(sparse.csr_array((pools, len(linked.gain))), np.ones(pools)),
            integer=integer,
        )
        self._solver.use_interior_point(is_large)
        self._first_column = len(linked.gain)
        self.columns, self._idle = Columns.none(), np.zeros(0, np.int64)
        self._seek(feasibility=False)
        self._pool_duals = np.zeros(pools)

    def add(self, columns: Columns) -> None:
        stale = self._idle > 5 * DESCENT.idle_rounds
        if stale.sum() > len(stale) / 4:
            self._solver.remove(self._first_column + np.flatnonzero(stale))
            self.columns, self._idle = self.columns.select(~stale), self._idle[~stale]
        program, count = self._program, len(columns)
        credited = self._credit(columns).taken
        links = sparse.csc_array(
            (-credited, columns.demand, columns.starts), shape=(program.demands, count)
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

    def improving(self, columns: Columns, duals: Duals) -> Columns:
        """Returns those of the columns that the last solve's duals price above their pool."""
        gain = self._credit(columns).worth(duals.demand) - self._pool_duals[columns.pool]
        return columns.select(gain > self._solver.noise)

    def _credit(self, columns: Columns) -> Columns:
        most = self._program.upper[columns.demand] / TOLERANCE
        return replace(columns, taken=np.minimum(columns.taken, most))

    def solve(self, deadline: Deadline) -> tuple[Allocation | None, Duals] | float:
        """Returns the best mixture that meets the hard terms, if any, and duals; or else a
        bound."""
        program, answer = self._program, self._solver.solve(deadline)
        self._solver.use_interior_point(False)
        if answer.bound == -math.inf and not self._feasibility:
            self._seek(feasibility=True)
            answer = self._solver.solve(deadline)
        if self._feasibility and answer.z is not None:
            missing = np.maximum(answer.z[self._missing], 0)
            if (missing / program.size[: program.demands]).sum() < 10 * EPSILON:
                self._seek(feasibility=False, allowed=missing)
                answer = self._solver.solve(deadline)
        if answer.z is None:
            return answer.bound
        row, demand, pool = np.split(answer.duals, np.cumsum([len(program.limit), program.demands]))
        prices = Duals(np.maximum(demand, 0), np.where(program.equal, row, np.maximum(row, 0)))
        self._pool_duals = pool
        priced_out = self.columns.worth(prices.demand) < pool[self.columns.pool] * (1 - 1e-7)
        self._idle = np.where(priced_out, self._idle + 1, 0)
        return None if self._feasibility else self._allocation(answer.z), prices

    def solve_integer(
        self, deadline: Deadline, gap: float, start: Allocation | None
    ) -> tuple[Allocation | None, float]:
        """Returns the best mixture with whole binaries, and a bound over the columns at hand."""
        if start is not None:
            binaries = np.flatnonzero(self._program.open_binaries)
            self._solver.start_from(binaries, np.round(start.z[binaries]))
        answer = self._solver.solve(deadline, gap=gap)
        return None if answer.z is None else self._allocation(answer.z), answer.bound

    def _allocation(self, solution: Floats) -> Allocation:
        z, fractions = solution[: len(self._program.gain)], solution[self._first_column :]
        return Allocation(
            self.columns.select(fractions > 0), fractions[fractions > 0], z, self._program.value(z)
        )

    def _seek(self, *, feasibility: bool, allowed: Floats | None = None) -> None:
        program, self._feasibility = self._program, feasibility
        size, nothing = program.size[: program.demands], np.zeros(program.demands)
        most = size if feasibility else nothing if allowed is None else allowed
        self._solver.set_bounds(self._missing, nothing, most)
        self._solver.set_gain(
            np.concatenate([0 * program.gain, -1 / size]) if feasibility else program.gain
        )
