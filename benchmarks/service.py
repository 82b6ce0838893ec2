"""A real `adalloc up` for benchmarks to measure from outside."""

import asyncio
import gc
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import httpx
import orjson

from benchmarks.instances import keyword_auction
from benchmarks.memory import Peak, largest_process

START_SECONDS = 300
"""The first start on a machine compiles the kernels."""
STOP_SECONDS = 30
REQUESTS_A_SECOND = 500
CONNECTIONS = 32
PATIENCE = 30
"""Seconds by which a run of decisions may overrun its schedule before it is given up."""


@dataclass(frozen=True)
class Solved:
    job: str
    seconds: float
    """From posting the problem to holding the policy."""
    plan: dict[str, Any]
    policy: dict[str, Any]


@dataclass(frozen=True)
class Service:
    url: str
    pid: int
    client: httpx.Client

    def post(self, path: str, body: Mapping[str, Any] | bytes) -> Any:
        content = body if isinstance(body, bytes) else orjson.dumps(body)
        headers = {"Content-Type": "application/json"}
        return _body(self.client.post(path, content=content, headers=headers))

    def get(self, path: str) -> Any:
        return _body(self.client.get(path))

    def put(self, path: str, body: Mapping[str, Any]) -> Any:
        return _body(self.client.put(path, content=orjson.dumps(body)))

    def wait(self, job: str) -> None:
        while (state := self.get(f"/v1/jobs/{job}?wait=30"))["status"] in ("queued", "running"):
            pass
        if state["status"] != "succeeded":
            raise RuntimeError(f"job {job} did not succeed: {state}")

    def solve(self, problem: Mapping[str, Any]) -> Solved:
        body = orjson.dumps(problem)
        started = time.perf_counter()
        job = self.post("/v1/jobs", body)["id"]
        self.wait(job)
        policy = self.get(f"/v1/jobs/{job}/policy")
        seconds = time.perf_counter() - started
        return Solved(job, seconds, self.get(f"/v1/jobs/{job}/plan"), policy)

    def warm_up(self) -> None:
        """One small job, so that the next finds every part loaded."""
        self.solve(keyword_auction(advertisers=2, keywords=3))


@contextmanager
def running_service(
    workers: int = 1, env: Mapping[str, str] | None = None, tree: Path | None = None
) -> Iterator[Service]:
    """`adalloc up` on a free loopback port and an empty data folder, ready for jobs.

    The caller's own ADALLOC_ settings are left out, so that no real store is touched.
    `tree` is the checkout to run, if not this one.
    """
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    inherited = {name: v for name, v in os.environ.items() if not name.startswith("ADALLOC_")}
    with tempfile.TemporaryDirectory(prefix="adalloc-") as folder:
        log = Path(folder, "log")
        flags = ["--port", str(port), "--data-dir", f"{folder}/data", "--workers", str(workers)]
        with log.open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-m", "app.cli", "up", *flags],
                env=inherited | dict(env or {}) | ({"PYTHONPATH": str(tree)} if tree else {}),
                cwd=tree,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            with httpx.Client(base_url=url, timeout=300, trust_env=False) as client:
                _await_ready(client, process, log)
                yield Service(url, process.pid, client)
        finally:
            process.terminate()
            try:
                process.wait(STOP_SECONDS)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()


def solve_alone(problem: Mapping[str, Any]) -> tuple[Solved, Peak]:
    """On a service of its own, so that the peak memory is this problem's."""
    with running_service() as service:
        service.warm_up()
        with largest_process(service.pid) as peak:
            return service.solve(problem), peak


async def open_loop(url: str, route: str, impressions: list[dict[str, Any]]) -> list[float]:
    """One impression a request, on a fixed schedule. A latency counts from when it was due.

    The client is bare sockets: an HTTP library would cost more than the server that it measures.
    """
    address = urlsplit(url)
    idle: asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.Queue()
    connections = [
        await asyncio.open_connection(address.hostname, address.port) for _ in range(CONNECTIONS)
    ]
    for connection in connections:
        idle.put_nowait(connection)
    head = f"POST {route}/decisions HTTP/1.1\r\nHost: {address.netloc}\r\n"
    head += "Content-Type: application/json\r\nContent-Length: %d\r\n\r\n"
    latencies = []

    async def ask(impression: dict[str, Any], due: float) -> None:
        body = orjson.dumps({"impressions": [impression]})
        reader, writer = await idle.get()
        writer.write(head.encode() % len(body) + body)
        header = (await reader.readuntil(b"\r\n\r\n")).lower()
        reply = await reader.readexactly(int(header.split(b"content-length:")[1].split()[0]))
        latencies.append(time.perf_counter() - due)
        if header.split()[1] != b"200":
            raise RuntimeError(f"a decision failed: {reply[:500]!r}")
        idle.put_nowait((reader, writer))

    gc.disable()  # a pause of the client's would count as the server's
    try:
        async with asyncio.timeout(len(impressions) / REQUESTS_A_SECOND + PATIENCE):
            await ask(impressions[0], 0)  # the first request loads the policy
            latencies.clear()
            async with asyncio.TaskGroup() as group:
                start = time.perf_counter()
                for index, impression in enumerate(impressions):
                    due = start + index / REQUESTS_A_SECOND
                    await asyncio.sleep(max(due - time.perf_counter(), 0))
                    group.create_task(ask(impression, due))
    finally:
        gc.enable()
        for _, writer in connections:
            writer.close()
    return latencies


def _await_ready(client: httpx.Client, process: subprocess.Popen[bytes], log: Path) -> None:
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if client.get("/readyz").is_success:
                return
        time.sleep(0.1)
    raise RuntimeError(f"adalloc up did not become ready:\n{log.read_text()[-2000:]}")


def _body(response: httpx.Response) -> Any:
    if not response.is_success:
        raise RuntimeError(f"{response.url.path}: {response.status_code} {response.text[:500]}")
    return orjson.loads(response.content)
