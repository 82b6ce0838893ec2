"""How quickly a policy decides: singly, in batches, and over HTTP."""

import asyncio
import statistics
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adalloc import Dispatcher, Steerer
from benchmarks.instances import paper_lp
from benchmarks.service import REQUESTS_A_SECOND, open_loop, running_service
from benchmarks.tables import print_table

ROWS_A_BATCH = 1_000
HOUR, NOON = timedelta(hours=1), timedelta(hours=12)
ROUTE = "/v1/policies/bench"

Impression = dict[str, Any]


def run(quick: bool) -> None:
    features, columns_size, rows_size, requests = (
        (10, 100_000, 5_000, 1_000) if quick else (100, 1_000_000, 20_000, 10_000)
    )
    problem = paper_lp(features, 1)
    with running_service() as service:
        solved = service.solve(problem)
        service.client.put(ROUTE, json={"job": solved.job}).raise_for_status()
        columns, seconds = traffic(problem, solved.policy, columns_size)
        impressions = as_impressions(columns, seconds[:rows_size])
        latencies = asyncio.run(open_loop(service.url, ROUTE, impressions[:requests]))
    waterfalls = [
        len(waterfall["lines"])
        for channel in solved.policy["channels"]
        for period in channel["periods"]
        for waterfall in period["waterfalls"]
    ]
    print_table(
        f"Decisions on {features} features and {len(problem['bids']):,} bids"
        f" ({len(solved.policy['channels'])} channels, {len(waterfalls):,} waterfalls of"
        f" {statistics.mean(waterfalls):.0f} lines on average)",
        ["What", "Result"],
        [
            *in_process(solved.policy, columns, seconds, impressions),
            (
                f"HTTP, {requests:,} requests at {REQUESTS_A_SECOND} a second",
                _spread(latencies, "ms"),
            ),
        ],
    )


def traffic(
    problem: dict[str, Any], policy: dict[str, Any], size: int
) -> tuple[dict[str, NDArray[Any]], NDArray[np.float64]]:
    """Impressions drawn from the marginals, at times all over the horizon, in no order."""
    random = np.random.default_rng(0)
    columns = {
        name: random.choice(list(shares), size, p=list(shares.values()))
        for name, shares in problem["supply"]["features"].items()
    }
    start, end = map(datetime.fromisoformat, (policy["period_starts"][0], policy["end"]))
    return columns, random.uniform(start.timestamp(), end.timestamp() - 1, size)


def as_impressions(
    columns: dict[str, NDArray[Any]], seconds: NDArray[np.float64]
) -> list[Impression]:
    rows = zip(*(column[: len(seconds)].tolist() for column in columns.values()), strict=True)
    return [
        {
            "features": dict(zip(columns, row, strict=True)),
            "time": datetime.fromtimestamp(moment, UTC).isoformat(),
        }
        for row, moment in zip(rows, seconds, strict=True)
    ]


def in_process(
    policy: dict[str, Any],
    columns: dict[str, NDArray[Any]],
    seconds: NDArray[np.float64],
    impressions: list[Impression],
    clock: Callable[[], float] = time.perf_counter,
) -> Iterator[tuple[str, str]]:
    def timed(call: Callable[..., object], *arguments: object) -> float:
        started = clock()
        call(*arguments)
        return clock() - started

    build = statistics.median(timed(Dispatcher, policy) for _ in range(3))
    yield "Building a `Dispatcher`", f"{1e3 * build:.0f} ms"
    dispatcher = Dispatcher(policy, seed=0)
    each = [timed(dispatcher.decide, one["features"], one["time"]) for one in impressions]
    yield "`decide`", _spread(each, "µs")
    # Steering follows the clock, so it gets one busy hour and not times from all over the horizon.
    steerer, noon = Steerer(policy), datetime.fromisoformat(policy["period_starts"][0]) + NOON
    times = (noon + index * HOUR / len(impressions) for index in range(len(impressions)))
    each = [
        timed(steerer.decide, one["features"], moment.isoformat())
        for one, moment in zip(impressions, times, strict=True)
    ]
    yield "`Steerer.decide`", f"mean {1e6 * statistics.mean(each):.1f} µs, {_spread(each, 'µs')}"
    batches = [
        impressions[at : at + ROWS_A_BATCH] for at in range(0, len(impressions), ROWS_A_BATCH)
    ]
    rate = len(impressions) / sum(timed(dispatcher.decide_many, batch) for batch in batches)
    yield f"`decide_many`, batches of {ROWS_A_BATCH:,} dicts", f"{rate:,.0f} a second"
    for size in (len(seconds) // 100, len(seconds)):
        part = {name: column[:size] for name, column in columns.items()}
        runs = [timed(dispatcher.decide_columns, part, seconds[:size]) for _ in range(3)]
        rate = size / statistics.median(runs)
        yield f"`decide_columns`, batches of {size:,} in arrays of text", f"{rate:,.0f} a second"


def _spread(seconds: list[float], unit: str) -> str:
    median, p99 = np.percentile(seconds, [50, 99]) * {"ms": 1e3, "µs": 1e6}[unit]
    return f"median {median:.1f} {unit}, p99 {p99:.1f} {unit}"
