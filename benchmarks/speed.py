"""Time, memory and policy size on problems of each kind, from post to policy."""

from collections.abc import Callable
from typing import NamedTuple

import orjson

from benchmarks.instances import (
    Wire,
    keyword_auction,
    paper_lp,
    paper_mip,
    paper_paced,
    paper_wide,
    publisher,
)
from benchmarks.scoring import Scorer
from benchmarks.service import solve_alone
from benchmarks.tables import print_table


class Case(NamedTuple):
    name: str
    problem: Callable[[], Wire]
    options: Wire | None = None


SMALL = [
    Case("paper-lp:10", lambda: paper_lp(10, 1)),
    Case("keyword auction", lambda: keyword_auction(seed=1)),
    Case("publisher: 200 bids, 10,000 rows, 14 days", lambda: publisher(seed=1)),
]
LARGE = [
    Case("paper-lp:100", lambda: paper_lp(100, 1)),
    Case(
        "paper-lp:100, random dispatch, MI 0.001",
        lambda: paper_lp(100, 1),
        {"dispatch": "random", "min_improvement": 0.001},
    ),
    Case("paper-paced:100", lambda: paper_paced(100, 1)),
    Case("paper-mip:60, gap 0.5%", lambda: paper_mip(60, 1), {"gap": 0.005}),
    Case("paper-wide:10000", lambda: paper_wide(10_000, 1)),
    Case(
        "publisher: 500 bids, 100,000 rows, 720 hours, gap 0.5%",
        lambda: publisher(500, 100_000, 720, seed=1, step="hour"),
        {"gap": 0.005},
    ),
]


def run(quick: bool) -> None:
    print_table(
        "From post to policy",
        ["Case", "Seconds", "Search gap", "Replayed / bound", "Policy, MB", "Peak GB"],
        (_row(each, quick) for each in (SMALL if quick else SMALL + LARGE)),
    )


def _row(case: Case, quick: bool) -> list[object]:
    problem = case.problem() | {"options": case.options or {}}
    solved, peak = solve_alone(problem)
    of_bound = Scorer(problem, quick).score(solved.policy) / solved.plan["upper_bound"]
    figures = [f"{solved.seconds:.2f}", f"{solved.plan['search_gap']:.3%}", f"{of_bound:.4f}"]
    return [case.name, *figures, f"{len(orjson.dumps(solved.policy)) / 2**20:.2f}", peak]
