"""The one module that talks to HiGHS. It scales every variable and row to about 1, both ways."""

import math
import weakref
from dataclasses import dataclass
from functools import partial
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, Ints
from adalloc.engine.deadline import Deadline
from adalloc.engine.parameters import EPSILON
from adalloc.engine.terms.program import Program
from adalloc.errors import SolverError

OBJECTIVE_SIZE = 1e3
"""The largest gain is scaled to this, which keeps small bids above the dual tolerance."""
ROW_RANGE = 1e4
"""A row is scaled by its smallest figure, but by no less than its largest over this."""
MIP_OPTIONS = {
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
    "primal_feasibility_tolerance": 1e-8,
    # These MIPs have few binaries and start from an incumbent: sub-MIP heuristics, restarts and
    # long strong branching make them five times slower.
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 2,
}

_Status = highspy.HighsModelStatus
_CUT_SHORT = (_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit)
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)


@dataclass(frozen=True)
class Answer:
    z: Floats | None
    """It is None if there is no solution, or none was found in time."""
    duals: Floats
    bound: float
    """Minus infinity once infeasibility is proven; plus infinity if nothing is known."""


class Solver:
    """It is a live HiGHS model, which keeps its basis as columns and rows come and go."""

    def __init__(self, program: Program, *, integer: bool = False) -> None:
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self.is_integer = integer and bool(program.open_binaries.any())
        self._constant, self._column_size, self._row_size = (
            program.constant,
            program.size,
            np.zeros(0),
        )
        self._deadline: Deadline | None = None
        # With no cycle, a model is freed at once: a solve makes no full garbage collection.
        interrupt = partial(Solver._interrupt, weakref.proxy(self))
        self._set(
            output_flag=False,
            threads=1,
            primal_feasibility_tolerance=EPSILON,
            small_matrix_value=1e-12,
        )
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        _require(
            self._highs.addVars(
                len(program.gain), program.lower / program.size, program.upper / program.size
            )
        )
        self.set_gain(program.gain)
        self.add_rows(
            program.matrix, program.limit, np.where(program.equal, program.limit, -np.inf)
        )
        if self.is_integer:
            binaries = np.flatnonzero(program.open_binaries).astype(np.int32)
            _require(
                self._highs.changeColsIntegrality(
                    len(binaries), binaries, np.ones(len(binaries), np.uint8)
                )
            )
            self._set(**MIP_OPTIONS)
            self._highs.cbMipInterrupt.subscribe(interrupt)
        else:
            self._set(
                presolve="off", simplex_scale_strategy=0
            )  # its own scaling triples the pivots
            self._highs.cbSimplexInterrupt.subscribe(interrupt)
            self._highs.cbIpmInterrupt.subscribe(interrupt)

    @property
    def noise(self) -> float:
        """A reduced cost below this is lost in the dual tolerance."""
        return 1e-6 * self._money

    def set_gain(self, gain: Floats) -> None:
        """Variables beyond those given gain nothing."""
        scaled = np.zeros(len(self._column_size))
        scaled[: len(gain)] = gain * self._column_size[: len(gain)]
        self._money = float(abs(scaled).max(initial=0) or 1) / OBJECTIVE_SIZE
        _require(
            self._highs.changeColsCost(
                len(scaled), np.arange(len(scaled), dtype=np.int32), scaled / self._money
            )
        )
        self._highs.changeObjectiveOffset(self._constant / self._money if self.is_integer else 0)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        size = self._column_size[columns]
        _require(
            self._highs.changeColsBounds(
                len(columns), columns.astype(np.int32), lower / size, upper / size
            )
        )

    def set_limits(self, rows: Ints, limit: Floats) -> None:
        for row, most in zip(rows, limit / self._row_size[rows], strict=True):
            _require(self._highs.changeRowBounds(int(row), -math.inf, float(most)))

    def add_rows(self, rows: Any, limit: Floats, floor: Floats | None = None) -> None:
        rows = sparse.csr_array(rows, copy=True)
        rows.eliminate_zeros()
        rows.data *= self._column_size[rows.indices]
        has_entries, starts = np.diff(rows.indptr) > 0, rows.indptr[:-1]
        largest, smallest = np.zeros(len(limit)), np.where(limit != 0, abs(limit), np.inf)
        largest[has_entries] = np.maximum.reduceat(abs(rows.data), starts[has_entries])
        smallest[has_entries] = np.minimum(
            smallest[has_entries], np.minimum.reduceat(abs(rows.data), starts[has_entries])
        )
        size = np.where(np.isfinite(smallest), np.maximum(smallest, largest / ROW_RANGE), 1)
        rows.data /= np.repeat(size, np.diff(rows.indptr))
        floor = np.full(len(limit), -np.inf) if floor is None else floor
        _require(
            self._highs.addRows(
                len(limit), floor / size, limit / size, rows.nnz, starts, rows.indices, rows.data
            )
        )
        self._row_size = np.concatenate([self._row_size, size])

    def add_fractions(self, columns: "sparse.csc_array[np.float64]") -> None:
        """Adds variables from 0 up, of magnitude 1, that gain nothing. The basis stays feasible."""
        count = columns.shape[1]
        nothing, entries = np.zeros(count), columns.data / self._row_size[columns.indices]
        _require(
            self._highs.addCols(
                count,
                nothing,
                nothing,
                nothing + np.inf,
                columns.nnz,
                columns.indptr[:-1],
                columns.indices,
                entries,
            )
        )
        self._column_size = np.concatenate([self._column_size, np.ones(count)])
        self._set(simplex_strategy=4)  # primal

    def remove(self, columns: Ints) -> None:
        _require(self._highs.deleteCols(len(columns), columns.astype(np.int32)))
        self._column_size = np.delete(self._column_size, columns)

    def start_from(self, columns: Ints, z: Floats) -> None:
        self._highs.setSolution(
            len(columns), columns.astype(np.int32), z / self._column_size[columns]
        )

    def use_interior_point(self, use: bool) -> None:
        """With no basis to start from, that method and a crossover reach a vertex sooner."""
        if not self.is_integer:
            self._set(solver="ipm" if use else "simplex", presolve="on" if use else "off")

    def solve(self, deadline: Deadline, *, gap: float = 0.0, nodes: int = 2**31 - 1) -> Answer:
        self._deadline = deadline
        if not len(self._column_size):
            holds = min(self._highs.getLp().row_upper_, default=0) >= -EPSILON
            return Answer(
                np.zeros(0) if holds else None,
                np.zeros(len(self._row_size)),
                self._constant if holds else -math.inf,
            )
        # An LP's limit counts all the time that this instance has run; a MIP's counts one call.
        spent = 0 if self.is_integer else self._highs.getRunTime()
        self._set(
            time_limit=spent + max(deadline.remaining(), 0.01),
            mip_rel_gap=float(gap),
            mip_max_nodes=nodes,
        )
        status = self._run()
        solution, info = self._highs.getSolution(), self._highs.getInfo()
        if status in _INFEASIBLE:
            return Answer(None, np.zeros(0), -math.inf)
        if self.is_integer:
            bound = (
                info.mip_dual_bound * self._money
                if math.isfinite(info.mip_dual_bound) and info.mip_node_count >= 0
                else math.inf
            )
            found = info.primal_solution_status == highspy.kSolutionStatusFeasible
            return Answer(
                np.array(solution.col_value) * self._column_size if found else None,
                np.zeros(0),
                bound,
            )
        if status in _CUT_SHORT:
            return Answer(None, np.zeros(0), math.inf)
        duals = np.array(solution.row_dual) * self._money / self._row_size
        return Answer(
            np.array(solution.col_value) * self._column_size,
            duals,
            info.objective_function_value * self._money + self._constant,
        )

    def _run(self) -> Any:
        """Runs, and on numerical trouble tries again from scratch with other settings."""
        retries: list[dict[str, Any]] = [
            {},
            {"threads": 0},  # the caller's own use of HiGHS may have fixed the thread count
            {"solver": "simplex", "simplex_strategy": 1, "simplex_scale_strategy": 2},
            {"presolve": "on", "primal_feasibility_tolerance": 1e-7},
        ]
        for settings in retries:
            self._set(**settings)
            self._highs.run()
            status = self._highs.getModelStatus()
            if status == _Status.kOptimal or status in _CUT_SHORT + _INFEASIBLE:
                return status
            self._highs.clearSolver()
        raise SolverError(f"HiGHS failed: {self._highs.modelStatusToString(status)}")

    def _interrupt(self, event: Any) -> None:
        event.interrupt(self._deadline is not None and self._deadline.expired())

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            _require(self._highs.setOptionValue(name, value))


def _require(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(
            "HiGHS refused the model; its figures may span too many orders of magnitude"
        )
