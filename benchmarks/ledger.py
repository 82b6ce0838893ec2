"""A large book with 25 months of days: its room in the store, and how quickly it is read."""

import statistics
import time
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from typing import Any

import numpy as np
import psutil
import redis

from adalloc.store.books.ledger import count_field
from adalloc.store.keys import BookKeys
from benchmarks.service import Service, running_service
from benchmarks.tables import print_table

START, DAYS, ROUTE = date(2025, 1, 1), 761, "/v1/books/large"
RECENT_COUNTS = 200_000


def run(quick: bool) -> None:
    bids = 100 if quick else 2_000
    with running_service() as service:
        print_table(
            f"{bids:,} bids, each with impressions, views and clicks on {DAYS} days",
            ["Measure", "Figure"],
            _measure(service, bids),
        )


def _measure(service: Service, bids: int) -> Iterator[tuple[str, str]]:
    store = _connect(service)
    store.config_set("slowlog-log-slower-than", 100)
    store.config_set("slowlog-max-len", 100_000)
    empty = store.info("memory")["used_memory"]
    problem = _make_problem(service, bids)
    service.put(ROUTE, {"problem": problem, "counts": "reports", "plan_every": None})
    for first in range(0, DAYS - 1, 38):
        _report(service, bids, range(first, first + 38))
    raised = [bid | {"cpm": 5} if bid.get("cpm") == 4 else bid for bid in problem["bids"]]
    service.put(f"{ROUTE}/bids?price_from={_day(365)}", {"bids": raised})
    yield "One more day's report", _time(lambda: _report(service, bids, range(DAYS - 1, DAYS)), 1)
    yield "In the store", f"{(store.info('memory')['used_memory'] - empty) / 1e6:.0f} MB"
    statement = f"{ROUTE}/statement?month={_day(DAYS - 1)[:7]}"
    assert len(service.get(statement)["lines"]) == bids
    yield "The last month's statement", _time(lambda: service.get(statement), 5)
    yield "Reading the book", _time(lambda: service.get(f"{ROUTE}?problem=false"), 1)
    yield "Planning", _time(lambda: service.wait(service.post(f"{ROUTE}/plans", {})["id"]), 1)

    # So many counts pile up where no worker files them.
    recent, moment = BookKeys("large").recent, int(np.datetime64(_day(DAYS - 1), "s").astype(int))
    for first in range(0, RECENT_COUNTS, 1_000):
        fields = (
            count_field("d", f"bid {n % bids}", moment + n // bids)
            for n in range(first, first + 1_000)
        )
        store.hset(recent, mapping=dict.fromkeys(fields, 1))
    service.post(f"{ROUTE}/decisions", {"impressions": [{"features": {"geo": "US"}}]})
    while store.hlen(recent) > RECENT_COUNTS / 20:
        time.sleep(0.1)
    service.client.delete(ROUTE).raise_for_status()
    slowest = max(store.slowlog_get(100_000), key=lambda call: call["duration"])
    name = slowest["command"].split()[0].decode()
    yield "The store's slowest call", f"{slowest['duration'] / 1000:.0f} ms ({name})"


def _connect(service: Service) -> Any:
    parts = psutil.Process(service.pid).children()
    api = next(part for part in parts if "api" in part.cmdline())
    return redis.Redis.from_url(api.environ()["ADALLOC_REDIS_URL"])


def _day(number: int) -> str:
    return (START + timedelta(number)).isoformat()


def _make_problem(service: Service, bids: int) -> dict[str, Any]:
    history = "".join(f"{_day(n)},US,90000000\n" for n in range(DAYS - 14, DAYS))
    supply = service.post("/v1/supplies", f"date,geo,impressions\n{history}".encode())["id"]
    opening = {"as_of": _day(0), "impressions": 900_000}
    prices: list[dict[str, Any]] = [
        {"cpm": 4},
        {"cpm": 6, "max_impressions": 19_000_000, "start": _day(-30), "opening_balance": opening},
        {"cpc": 1, "ctr": 0.002, "budget": 50_000},
        {"vcpm": 9, "viewability": 0.6},
    ]
    return {
        "horizon": {"start": _day(0), "periods": 14},
        "supply": {"kind": "stored", "id": supply},
        "bids": [
            {"id": f"bid {n}", "external_id": str(n), "advertiser": f"advertiser {n % 200}"}
            | prices[n % 4]
            for n in range(bids)
        ],
        "currency": "USD",
        "options": {"time_limit": 10},
    }


def _report(service: Service, bids: int, days: range) -> None:
    random = np.random.default_rng(days.start)
    shown = random.integers(1, 70_000, (bids, len(days)))
    tables = shown, random.binomial(shown, 0.6), random.binomial(shown, 0.002)
    ids = [f"bid {n}" for n in range(bids)]
    totals = {
        name: dict(zip(ids, table.tolist(), strict=True))
        for name, table in zip(("delivered", "viewable", "clicks"), tables, strict=True)
    }
    span = {"start": _day(days.start), "as_of": _day(days.stop)}
    service.put(f"{ROUTE}/deliveries/east", span | totals)


def _time(work: Callable[[], object], runs: int) -> str:
    """Gives the median of the runs."""
    seconds = []
    for _ in range(runs):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return f"{statistics.median(seconds):.2f} s"
