"""Books run through traffic that differs from their forecast, against hindsight."""

from collections.abc import Iterator
from statistics import mean

import adalloc
from adalloc.simulation.comparison import simulate
from benchmarks.tables import print_table
from benchmarks.traffic import season

CASES = {
    "60% booked": (0.6, 0.0),
    "120% booked": (1.2, 0.0),
    "90% booked, then a 35% drop": (0.9, 0.35),
}
CONTENDERS = {
    "book": "Running book",
    "pacer": "Pacer",
    "policy": "Planned once",
    "high_water_mark": "High water mark",
    "highest_price_first": "Highest price first",
}


def run(quick: bool) -> None:
    seeds = range(1, 2 if quick else 4)
    print_table(
        f"Shares of hindsight, with one plan a day: means of {len(seeds)} seeds",
        ["Traffic", *CONTENDERS.values()],
        _rows(seeds),
    )


def _rows(seeds: range) -> Iterator[list[str]]:
    every = []
    for name, (booked, drop) in CASES.items():
        runs = [_shares(seed, booked, drop) for seed in seeds]
        every += runs
        yield [name, *(f"{mean(run[each] for run in runs):.4f}" for each in CONTENDERS)]
    yield ["All", *(f"{mean(run[each] for run in every):.4f}" for each in CONTENDERS)]


def _shares(seed: int, booked: float, drop: float) -> dict[str, float]:
    made = season(seed, booked=booked, drop=drop, hourly=True)
    policy = adalloc.solve(made.problem, supply=made.history).policy
    found = simulate(made.problem, policy, supply=made.history, log=made.log, plans_a_day=1)
    assert found.hindsight
    return {each.name: each.value / found.hindsight for each in (*found.outcomes, *found.running)}
