"""Times this checkout beside another, from post to policy, as the best of three.

python -m benchmarks.beside OTHER_CHECKOUT [CASE or problem.json ...]
"""

import argparse
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import orjson

from benchmarks.instances import Wire, keyword_auction, paper_lp, paper_wide, publisher
from benchmarks.memory import largest_process
from benchmarks.service import running_service
from benchmarks.tables import print_table

CASES: dict[str, Callable[[], Wire]] = {
    "paper-lp:100": lambda: paper_lp(100, 1),
    "publisher:2000": lambda: publisher(2_000, seed=1),
    "publisher:10000": lambda: publisher(10_000, seed=1),
    "keyword-auction": lambda: keyword_auction(seed=1),
    "paper-wide:100000": lambda: paper_wide(100_000, 1),
}
FIGURES = ("Seconds", "Value", "Gap", "Value / highest price", "Policy, MB", "Peak GB")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.beside", description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout whose dependencies are installed here")
    parser.add_argument("cases", nargs="*", default=[*CASES], help=f"{', '.join(CASES)}, or a file")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    trees = Path(__file__).parents[1], given.other.resolve()
    print_table(
        f"This checkout / {given.other.name}",
        ["Case", "Time, of the other's", *FIGURES],
        (_compare(case, trees, given.repeats) for case in given.cases),
    )


def _compare(case: str, trees: tuple[Path, Path], repeats: int) -> list[str]:
    """The two services take turns, so that both meet the same noise."""
    problem = CASES[case]() if case in CASES else orjson.loads(Path(case).read_bytes())
    runs: list[list[tuple[float, list[str]]]] = [[], []]
    with ExitStack() as stack:
        services = [stack.enter_context(running_service(tree=tree)) for tree in trees]
        for service in services:
            service.warm_up()
        for service, own in [*zip(services, runs, strict=True)] * repeats:
            with largest_process(service.pid) as peak:
                solved = service.solve(problem)
            plan, size = solved.plan, len(orjson.dumps(solved.policy)) / 1e6
            figures = [f"{solved.seconds:.2f}", f"{plan['value']:,.2f}", f"{plan['gap']:.3%}"]
            figures += [
                f"{plan['value'] / plan['highest_price_value']:.4f}",
                f"{size:.2f}",
                str(peak),
            ]
            own.append((solved.seconds, figures))
    (seconds, ours), (other_seconds, theirs) = map(min, runs)
    both = map(" / ".join, zip(ours, theirs, strict=True))
    return [Path(case).name, f"{seconds / other_seconds:.2f}", *both]


if __name__ == "__main__":
    main()
