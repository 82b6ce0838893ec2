"""Google's PDLP on an LP in a file. It runs as a script, since OR-Tools has a HiGHS of its own.

python benchmarks/pdlp.py LP.npz SOLUTION.npz TOLERANCE SECONDS
"""

import sys
import time
from importlib import import_module

import numpy as np
from scipy import sparse


def solve(source: str, target: str, tolerance: float, time_limit: float) -> None:
    pdlp, given = import_module("ortools.pdlp.python.pdlp"), np.load(source)
    shape = len(given["limit"]), len(given["cost"])
    program = pdlp.QuadraticProgram()
    program.resize_and_initialize(*shape[::-1])
    program.objective_vector = given["cost"]
    program.constraint_matrix = sparse.csc_matrix(
        (given["data"], given["indices"], given["indptr"]), shape=shape
    )
    program.constraint_upper_bounds = given["limit"]
    program.variable_lower_bounds = np.zeros(shape[1])
    options = import_module("ortools.pdlp.solvers_pb2").PrimalDualHybridGradientParams()
    options.num_threads = 2
    options.termination_criteria.time_sec_limit = time_limit
    optimality = options.termination_criteria.simple_optimality_criteria
    optimality.eps_optimal_relative = optimality.eps_optimal_absolute = tolerance
    started = time.perf_counter()
    found = pdlp.primal_dual_hybrid_gradient(program, options).primal_solution
    np.savez(target, impressions=found, seconds=time.perf_counter() - started)


if __name__ == "__main__":
    solve(sys.argv[1], sys.argv[2], float(sys.argv[3]), float(sys.argv[4]))
