"""The allocation with no abstraction: an edge for every bid, distinct row and period that match."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, Ints, quotient, summed
from adalloc.compiled import Instance
from adalloc.supply.rows import Rows


@dataclass(frozen=True)
class Graph:
    book: Instance
    supply: Floats
    """Each cell's impressions. A cell is a row in a period."""
    period: Ints
    """Of each cell."""
    bid: Ints
    """Of each edge, in order."""
    cell: Ints
    """Of each edge."""

    @classmethod
    def of(cls, book: Instance, rows: Rows) -> "Graph":
        mass = np.array([rows.mass_in(period) for period in range(book.periods)])
        period, row = np.nonzero(mass)
        cells = [
            np.flatnonzero(rows.matching(bid.targeting)[row] & book.open[index, period])
            for index, bid in enumerate(book.bids)
        ]
        bid = np.repeat(np.arange(len(cells)), [len(each) for each in cells])
        return cls(book, mass[period, row], period, bid, np.concatenate(cells))

    def delivered(self, impressions: Floats) -> Floats:
        """Bids x periods, from each edge's impressions."""
        totals = np.zeros_like(self.book.past)
        np.add.at(totals, (self.bid, self.period[self.cell]), impressions)
        return totals


def solve_lp(graph: Graph, time_limit: float) -> tuple[Floats, float, str] | None:
    """The delivery, seconds and name of the faster method; None if neither ends in time.

    It knows prices, caps, budgets, the market, and guarantees that are their own cap. The
    seconds leave out building the matrix, and the interior point method skips crossover.
    """
    model, best = _model(graph), None
    for method in ("ipm", "simplex"):
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("solver", method)
        highs.setOptionValue("run_crossover", "off")
        highs.setOptionValue("time_limit", float(time_limit))
        highs.passModel(model)
        started = time.perf_counter()
        highs.run()
        seconds = time.perf_counter() - started
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal and seconds < time_limit:
            best = graph.delivered(np.array(highs.getSolution().col_value)), seconds, method
            time_limit = seconds
    # HiGHS keeps one pool of threads for the process, sized by whoever ran first.
    highspy.Highs.resetGlobalScheduler(True)
    return best


def solve_by_pdlp(graph: Graph, tolerance: float, time_limit: float) -> tuple[Floats, float] | None:
    """Returns the delivery and PDLP's own seconds, or None where OR-Tools is not installed.

    PDLP ends a little outside the constraints, so each cell's edges are scaled down to its supply.
    """
    python, model = os.environ.get("PDLP_PYTHON", sys.executable), _model(graph)
    if subprocess.run(
        [python, "-c", "import ortools"], capture_output=True, check=False
    ).returncode:
        return None
    with tempfile.TemporaryDirectory() as folder:
        source, target, matrix = f"{folder}/lp.npz", f"{folder}/solution.npz", model.a_matrix_
        np.savez(
            source,
            cost=model.col_cost_,
            limit=model.row_upper_,
            data=matrix.value_,
            indices=matrix.index_,
            indptr=matrix.start_,
        )
        script = str(Path(__file__).with_name("pdlp.py"))
        subprocess.run(
            [python, "-P", script, source, target, str(tolerance), str(time_limit)], check=True
        )
        with np.load(target) as found:
            impressions, seconds = found["impressions"].clip(0), float(found["seconds"])
    taken = summed(graph.cell, impressions, len(graph.supply))
    return graph.delivered(
        impressions * quotient(graph.supply, taken).clip(0, 1)[graph.cell]
    ), seconds


def _model(graph: Graph) -> highspy.HighsLp:
    book, edges = graph.book, len(graph.bid)

    def summing(by: Ints, count: int) -> "sparse.csr_array[np.float64]":
        return sparse.csr_array((np.ones(edges), (by, np.arange(edges))), shape=(count, edges))

    by_bid, cpms = summing(graph.bid, len(book.bids)), 1000 * book.price
    spenders = np.zeros((len(book.budgets), len(book.bids)))
    for spend, (_, _, members) in zip(spenders, book.budgets, strict=True):
        spend[members] = cpms[members]
    blocks = [summing(graph.cell, len(graph.supply)), by_bid, sparse.csr_array(spenders) @ by_bid]
    matrix = sparse.csc_array(sparse.vstack(blocks))
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = -(cpms + 1000 * (book.penalty - book.market))[graph.bid]
    model.col_lower_, model.col_upper_ = np.zeros(edges), np.full(edges, np.inf)
    model.row_lower_ = np.full(matrix.shape[0], -np.inf)
    model.row_upper_ = np.r_[graph.supply, book.cap, [1000 * most for _, most, _ in book.budgets]]
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    return model
