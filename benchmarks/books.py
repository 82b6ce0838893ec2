"""How quickly a book answers decisions that it counts, one impression a request."""

import asyncio
import gc
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from itertools import cycle
from typing import Any

import numpy as np

from adalloc.files.example import DAYS, example
from benchmarks.decisions import as_impressions, traffic
from benchmarks.instances import paper_lp, publisher
from benchmarks.service import REQUESTS_A_SECOND, Service, open_loop, running_service
from benchmarks.tables import print_table

START = date(2027, 3, 1)
Json = dict[str, Any]


def run(quick: bool) -> None:
    features, requests = (10, 1_000) if quick else (100, 10_000)
    with running_service() as service:
        learning = _example_on_a_report(service)
        large = paper_lp(features, 1)
        rows = [
            _measured(service, "example", "The example, learning its traffic", learning, requests),
            _measured(service, "large", f"{features} features", large, requests),
        ]
        changes = list(_after_changes(service, 500 if quick else 10_000))
    print_table(
        "The slowest decision around a change", ["Change", "During, ms", "After, ms"], changes
    )
    print_table(
        f"Counted decisions, {requests:,} requests at {REQUESTS_A_SECOND} a second",
        ["Book", "Bids", "Won and counted", "Median, ms", "p99, ms"],
        rows,
    )


def _measured(service: Service, name: str, label: str, problem: Json, requests: int) -> list[str]:
    route = f"/v1/books/{name}"
    service.put(route, {"problem": problem, "plan_every": None})
    service.wait(service.post(f"{route}/plans", {})["id"])
    impressions = _impressions(problem, service.get(f"{route}/policy"), requests)
    latencies = asyncio.run(open_loop(service.url, route, impressions))
    counted = sum(bid["delivered"] for bid in service.get(f"{route}?problem=false")["bids"])
    spread = (f"{1e3 * seconds:.1f}" for seconds in np.percentile(latencies, [50, 99]))
    return [label, f"{len(problem['bids']):,}", f"{counted:,.0f}", *spread]


def _after_changes(service: Service, bids: int) -> Iterator[list[str]]:
    """One client decides without a pause while the change is made, and 200 times after it."""
    problem, route = publisher(bids, 10_000, 14, 1), "/v1/books/changing"
    service.put(route, {"problem": problem, "plan_every": None})
    start, ids = problem["horizon"]["start"], [bid["id"] for bid in problem["bids"]]
    rows = cycle(problem["supply"]["rows"])

    def plan() -> None:
        service.wait(service.post(f"{route}/plans", {})["id"])

    def decide() -> float:
        impression = {"features": next(rows)["features"], "time": f"{start}T12:00"}
        began = time.perf_counter()
        service.post(f"{route}/decisions", {"impressions": [impression]})
        return time.perf_counter() - began

    report = {"as_of": f"{start}T06:00", "delivered": {bid: [1] for bid in ids}}
    changes: dict[str, Callable[[], object]] = {
        "Its first plan": plan,
        "An edit": lambda: service.put(f"{route}/bids/{ids[0]}", {"paused": True}),
        "A report of every bid": lambda: service.put(f"{route}/deliveries/east", report),
        "A new plan": plan,
    }
    gc.freeze()  # The client's own pauses are no part of the service's latency.
    with ThreadPoolExecutor(1) as pool:
        for place, (name, change) in enumerate(changes.items()):
            done, during = pool.submit(change), []
            while place and not done.done():
                during.append(decide())
            done.result()
            after = max(decide() for _ in range(200))
            yield [
                f"{name}, at {bids:,} bids",
                f"{1e3 * max(during):.0f}" if during else "",
                f"{1e3 * after:.0f}",
            ]


def _example_on_a_report(service: Service) -> Json:
    """The two weeks before it are its history."""
    first = START - timedelta(DAYS)
    rows = example(first)["supply"]["rows"]
    lines = [",".join(["date", *rows[0]["features"], "impressions"])]
    lines += [
        ",".join([str(first + timedelta(day)), *row["features"].values(), str(impressions)])
        for row in rows
        for day, impressions in enumerate(row["impressions"])
    ]
    stored = service.post("/v1/supplies", "\n".join(lines).encode())["id"]
    problem = example(START)
    users = problem["supply"]["impressions_per_user"]
    return problem | {"supply": {"kind": "stored", "id": stored, "impressions_per_user": users}}


def _impressions(problem: Json, policy: Json, size: int) -> list[Json]:
    """In order of time, from the first noon on, each with a market price."""
    random = np.random.default_rng(0)
    noon = datetime.fromisoformat(policy["period_starts"][0]).timestamp() + 12 * 3_600
    seconds = noon + np.arange(size) / REQUESTS_A_SECOND
    if problem["supply"]["kind"] == "stored":
        rows = random.choice(example(START)["supply"]["rows"], size)
        impressions = [
            {"features": row["features"], "time": datetime.fromtimestamp(moment, UTC).isoformat()}
            for row, moment in zip(rows, seconds, strict=True)
        ]
    else:
        impressions = as_impressions(traffic(problem, policy, size)[0], seconds)
    prices = problem.get("market_cpm", 0) * random.lognormal(0, 0.5, size)
    return [
        each | {"market_cpm": cpm} for each, cpm in zip(impressions, prices.tolist(), strict=True)
    ]
