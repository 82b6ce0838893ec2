"""What a page, an event and a decision cost the API, beside an empty FastAPI route."""

import asyncio
import gc
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from socket import create_server
from typing import Any

import numpy as np
import orjson
import psutil
from fastapi import FastAPI, Response

from benchmarks.instances import publisher
from benchmarks.service import CONNECTIONS, Service, running_service
from benchmarks.tables import print_table

BOOK, SITE = "/v1/books/site", "https://news.example"
AGENT = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"
SIZES = {"top": (728, 90), "side": (300, 250), "foot": (728, 90)}
Json = dict[str, Any]

empty = FastAPI()


@empty.get("/")
async def answer_nothing() -> Response:
    return Response()


def run(quick: bool, bids: int = 1_000) -> None:
    count, problem = 2_000 if quick else 10_000, make_problem(bids)
    with running_service(env={"ADALLOC_CLIENT_PLACEMENTS": "0"}) as service, _serve_empty() as bare:
        settings = {"counts": "events", "sites": [SITE], "plan_every": 86_400}
        service.put(BOOK, {"problem": problem} | settings)
        _plan(service)
        children = psutil.Process(service.pid).children()
        api = next(child for child in children if "api" in child.cmdline())
        server = int(service.url.rpartition(":")[2]), api
        pages, decisions = make_pages(problem, count), make_decisions(problem, count)
        asyncio.run(send(server[0], pages[:500]))  # These load the creatives, and warm caches.
        rows = []
        for connections in (CONNECTIONS, 1):
            size = count if connections > 1 else count // 4
            base, _ = _measure(*bare, [_write("GET", "/")] * size, connections)
            page, replies = _measure(*server, pages[:size], connections)
            costs = {"An empty FastAPI route": base, "An OpenRTB page of three placements": page}
            for label, requests in {
                "An event": make_events(replies)[:size],
                "One impression on `/decisions`": decisions[:size],
                "`/healthz`": [_write("GET", "/healthz")] * size,
            }.items():
                costs[label] = _measure(*server, requests, connections)[0]
            rows += [
                [label, connections, f"{1e6 * cost:.0f}", f"{cost / base:.1f}", f"{1 / cost:,.0f}"]
                for label, cost in costs.items()
            ]
            if connections > 1:
                rate, won = 0.5 / page, sum(reply.count(b'"dealid"') for reply in replies) / size
        header = ["Request", "Connections", "CPU, µs", "Times the empty route", "A second a core"]
        print_table(f"{bids:,} bids, with users and caps; a page has {won:.1f} wins", header, rows)
        latencies = asyncio.run(_send_while_planning(service, server[0], pages, rate))
    spread = [f"{1e3 * seconds:.1f}" for seconds in np.percentile(latencies, [50, 99, 100])]
    print_table(
        "Pages at half of that load, while a plan is made and adopted",
        ["Pages a second", "Pages", "Median, ms", "p99, ms", "Slowest, ms"],
        [[f"{rate:,.0f}", f"{len(latencies):,}", *spread]],
    )


def make_problem(bids: int) -> Json:
    """It starts today. Half of its bids have frequency caps, and a tenth have competitors."""
    problem, link = publisher(bids, 2_000, 7, 1), "https://shop.example/"
    problem["horizon"]["start"] = datetime.now(UTC).date().isoformat()
    for at, bid in enumerate(problem["bids"]):
        bid["periods"][0] *= at % 2
        bid["creatives"] = [
            {"id": size, "size": size, "image": f"{link}{size}.png", "link": link}
            for size in ("728x90", "300x250")
        ]
        bid |= {"max_per_page": 1} | ({"frequency_cap": 3} if at % 4 < 2 else {})
        bid |= {"exclusions": [f"trade {at % 7}"]} if at % 10 == 0 else {}
    return problem


def make_pages(problem: Json, count: int) -> list[bytes]:
    random, pages = np.random.default_rng(0), []
    for at, features in enumerate(_draw_features(problem, count)):
        imps = [
            {
                "id": name,
                "banner": {"topframe": 1, "format": [{"w": w, "h": h}]},
                "bidfloor": round(random.lognormal(-0.7, 0.5), 2),
                "bidfloorcur": "USD",
                "ext": {"gpid": f"/news/{name}", "data": {"position": name}},
            }
            for name, (w, h) in SIZES.items()
        ]
        body = {
            "id": str(at),
            "imp": imps,
            "site": {"page": f"{SITE}/story/{at % 500}", "ext": {"data": features}},
            "user": {"id": f"u{random.integers(count // 3)}"},
            "device": {"ua": AGENT, "w": 1_000, "h": 600},
        }
        pages.append(_write("POST", f"{BOOK}/openrtb", body))
    return pages


def make_decisions(problem: Json, count: int) -> list[bytes]:
    return [
        _write("POST", f"{BOOK}/decisions", {"impressions": [{"features": f, "market_cpm": 0.5}]})
        for f in _draw_features(problem, count)
    ]


def make_events(replies: list[bytes]) -> list[bytes]:
    events = []
    for reply in map(orjson.loads, replies):
        won = {bid["impid"] for seat in reply["seatbid"] for bid in seat["bid"]}
        for name, token in reply["ext"]["tokens"].items():
            kind = "impression" if name in won else "market"
            events.append(_write("GET", f"/v1/events/{kind}/{token}"))
    return events


async def send(port: int, requests: list[bytes], connections: int = CONNECTIONS) -> list[bytes]:
    """Each connection sends its next request as soon as it has a reply."""
    waiting, replies = iter(requests), list[bytes]()

    async def keep_sending() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        replies.extend([await _exchange(reader, writer, request) for request in waiting])
        writer.close()

    await asyncio.gather(*(keep_sending() for _ in range(connections)))
    return replies


def _measure(
    port: int, server: psutil.Process, requests: list[bytes], connections: int
) -> tuple[float, list[bytes]]:
    before = sum(server.cpu_times()[:2])
    replies = asyncio.run(send(port, requests, connections))
    return (sum(server.cpu_times()[:2]) - before) / len(requests), replies


async def _send_while_planning(
    service: Service, port: int, pages: list[bytes], rate: float
) -> list[float]:
    """It keeps a schedule until a second after the adoption. A latency counts from when due."""
    streams = [await asyncio.open_connection("127.0.0.1", port) for _ in range(CONNECTIONS)]
    latencies, sent, end = list[float](), 0, float("inf")

    async def keep_sending(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        nonlocal sent
        while (due := start + sent / rate) < end:
            sent += 1
            await asyncio.sleep(due - time.perf_counter())
            await _exchange(reader, writer, pages[sent % len(pages)])
            latencies.append(time.perf_counter() - due)
        writer.close()

    gc.disable()  # A pause of the client's would count as the server's.
    with ThreadPoolExecutor(1) as pool:
        start = time.perf_counter()
        sending = asyncio.gather(*(keep_sending(*stream) for stream in streams))
        await asyncio.wrap_future(pool.submit(_plan, service))
        end = time.perf_counter() + 1
        await sending
    gc.enable()
    return latencies


async def _exchange(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, request: bytes
) -> bytes:
    writer.write(request)
    head = (await reader.readuntil(b"\r\n\r\n")).lower()
    length = head.partition(b"content-length:")[2].split()[:1] or [b"0"]
    reply = await reader.readexactly(int(length[0]))
    if head.split()[1] not in (b"200", b"204"):
        raise RuntimeError(f"{request[:60]!r} failed: {reply[:500]!r}")
    return reply


def _write(method: str, path: str, body: Json | None = None) -> bytes:
    data = orjson.dumps(body) if body else b""
    head = f"{method} {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nUser-Agent: {AGENT}\r\n"
    head += f"Origin: {SITE}\r\n" * path.endswith("openrtb")
    return f"{head}Content-Length: {len(data)}\r\n\r\n".encode() + data


def _draw_features(problem: Json, count: int) -> list[Json]:
    rows = problem["supply"]["rows"]
    weights = np.array([np.sum(row["impressions"]) for row in rows], float)
    drawn = np.random.default_rng(1).choice(len(rows), count, p=weights / weights.sum())
    return [rows[row]["features"] for row in drawn]


def _plan(service: Service) -> None:
    service.wait(service.post(f"{BOOK}/plans", {})["id"])


@contextmanager
def _serve_empty() -> Iterator[tuple[int, psutil.Process]]:
    """It is the API's own uvicorn, with none of adalloc's middleware."""
    with create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    flags = f"--port {port} --no-access-log --no-server-header --ws none --log-level warning"
    command = [sys.executable, "-m", "uvicorn", "benchmarks.front:empty", *flags.split()]
    with subprocess.Popen(command) as process:
        try:
            while process.poll() is None:
                with suppress(ConnectionError):
                    asyncio.run(send(port, [_write("GET", "/")] * 500, 1))
                    break
                time.sleep(0.2)
            yield port, psutil.Process(process.pid)
        finally:
            process.terminate()
