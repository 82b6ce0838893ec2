"""How quickly a book answers decisions that it counts, one impression a request."""

import asyncio
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from adalloc.files.example import DAYS, example
from benchmarks.decisions import as_impressions, traffic
from benchmarks.instances import paper_lp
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
