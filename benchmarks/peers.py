"""The same problems, given to the unabstracted LP, PDLP, an auction, high water mark and SHALE."""

import time

from benchmarks.instances import Wire, guarantees, keyword_auction, paper_lp, publisher
from benchmarks.scoring import Scorer
from benchmarks.service import Service, running_service
from benchmarks.shale import shale
from benchmarks.tables import print_table
from benchmarks.unabstracted import Graph, solve_by_pdlp, solve_lp

PDLP_TOLERANCES = (1e-2, 1e-3, 1e-4)
"""PDLP is timed at the first of these at which it reaches 0.999 of our bound."""
SHALE_PRIORITIES = (1, 0.3, 0.1)
SHALE_ITERATIONS = 200


def run(quick: bool) -> None:
    rows, time_limit = (500, 3) if quick else (3_000, 45)
    contracts = guarantees(200, rows, 7, seed=1)
    cases = {
        "paper-lp:10": paper_lp(10, seed=1),
        f"publisher: 200 bids, {rows:,} rows, 7 days": publisher(200, rows, 7, seed=1),
        f"guarantees: 200 bids, {rows:,} rows, 7 days": contracts,
        "keyword auction": keyword_auction(seed=1),
    }
    print("\nValues are shares of our bound. We are timed from post to policy, the LP in HiGHS.")
    with running_service() as service:
        service.warm_up()
        print_table(
            "Against the unabstracted LP, highest price first and high water mark",
            [
                "Case",
                "Ours",
                "Seconds",
                "LP",
                "Seconds",
                "LP time / ours",
                "Highest price",
                "High water mark",
            ],
            (
                [name, *_compare(service, problem, time_limit, quick)]
                for name, problem in cases.items()
            ),
        )
        print_table(
            "Against PDLP on the unabstracted LP. It needs the `peers` extra, or PDLP_PYTHON",
            ["Case", "Ours", "Seconds", "PDLP", "Seconds", "PDLP time / ours"],
            (
                [name, *_race(service, problem, time_limit, quick)]
                for name, problem in cases.items()
            ),
        )
        solved = service.solve(contracts)
    scorer, bound = Scorer(contracts, quick), solved.plan["upper_bound"]
    graph = Graph.of(scorer.book, scorer.rows)
    table = [["adalloc", f"{scorer.score(solved.policy) / bound:.4f}", f"{solved.seconds:.2f}"]]
    for priority in SHALE_PRIORITIES:
        started = time.perf_counter()
        delivered = shale(graph, priority, SHALE_ITERATIONS)
        seconds = time.perf_counter() - started
        name = f"SHALE in NumPy, {SHALE_ITERATIONS} iterations, priority {priority:g}"
        table.append([name, f"{scorer.value(delivered) / bound:.4f}", f"{seconds:.2f}"])
    print_table("Against SHALE, on the guarantees", ["Method", "Value", "Seconds"], table)
    print(
        "\nSHALE also seeks an even mix, which earns nothing here; a lower priority weighs it less."
    )


def _race(service: Service, problem: Wire, time_limit: float, quick: bool) -> list[str]:
    solved = min((service.solve(problem) for _ in range(3)), key=lambda each: each.seconds)
    scorer, bound = Scorer(problem, quick), solved.plan["upper_bound"]
    ours = [f"{scorer.score(solved.policy) / bound:.4f}", f"{solved.seconds:.2f}"]
    graph = Graph.of(scorer.book, scorer.rows)
    for tolerance in PDLP_TOLERANCES:
        if (found := solve_by_pdlp(graph, tolerance, time_limit)) is None:
            return [*ours, "not installed", "", ""]
        share, seconds = scorer.value(found[0]) / bound, found[1]
        if share >= 0.999 or seconds >= time_limit:
            break
    return [
        *ours,
        f"{share:.4f}",
        f"{seconds:.2f} (to {tolerance:g})",
        f"{seconds / solved.seconds:.1f}",
    ]


def _compare(service: Service, problem: Wire, time_limit: float, quick: bool) -> list[str]:
    solved, scorer = service.solve(problem), Scorer(problem, quick)

    def share(value: float) -> str:
        return f"{value / solved.plan['upper_bound']:.4f}"

    if exact := solve_lp(Graph.of(scorer.book, scorer.rows), time_limit):
        delivered, seconds, method = exact
        lp = [
            share(scorer.value(delivered)),
            f"{seconds:.2f} ({method})",
            f"{seconds / solved.seconds:.2f}",
        ]
    else:
        lp = ["unfinished", f"over {time_limit}", f"over {time_limit / solved.seconds:.1f}"]
    ours = [share(scorer.score(solved.policy)), f"{solved.seconds:.2f}"]
    return [*ours, *lp, share(scorer.highest_price_first()), share(scorer.high_water_mark())]
