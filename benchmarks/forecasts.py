"""How near the forecast comes to generated traffic, and how often its band holds it."""

from collections.abc import Iterator

import numpy as np

import adalloc
from benchmarks.tables import print_table
from benchmarks.traffic import VALUES, season

DAYS = 14
TARGETINGS: dict[str, list[str | None]] = {
    "All traffic": [None],
    "One value of a feature": [
        f"{name} = {value}" for name, values in VALUES.items() for value in values[:2]
    ],
}


def run(quick: bool) -> None:
    seeds = range(1, 3 if quick else 21)
    print_table(
        f"Each of the next {DAYS} days, from three weeks of history: {len(seeds)} seeds",
        ["Targeting", "Mean error", "Repeating the last week", "Inside the 80% band"],
        _rows(seeds),
    )


def _rows(seeds: range) -> Iterator[list[str]]:
    seasons = [season(seed, days=DAYS) for seed in seeds]
    for name, targetings in TARGETINGS.items():
        scores = []
        for made, targeting in ((made, each) for made in seasons for each in targetings):
            request = {"targeting": targeting, "periods": DAYS}
            told = adalloc.forecast_supply(made.history, request)
            came = adalloc.forecast_supply(made.log, request).history
            actual = np.array([day.actual for day in came], float)
            forecast, low, high = np.array([(d.forecast, d.low, d.high) for d in told.forecast]).T
            repeated = np.resize(np.array([day.actual for day in told.history[-7:]], float), DAYS)
            errors = (np.mean(abs(guess / actual - 1)) for guess in (forecast, repeated))
            scores.append([*errors, np.mean((low <= actual) & (actual <= high))])
        yield [name, *(f"{score:.3f}" for score in np.mean(scores, axis=0))]
