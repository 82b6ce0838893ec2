"""Real adalloc processes for tests: `adalloc up`, or single parts against a store."""

import contextlib
import json
import os
import shutil
import signal
import socket
import socketserver
import subprocess
import sys
import threading
import time
import uuid

import httpx
import psutil
import pytest
import redis

from adalloc.store import Store
from app.up.folder import hold

PATIENCE = 120
COMPILING = 600
"""The first start on a machine compiles the kernels."""


def until(condition, seconds=PATIENCE):
    """The first true value of `condition`, which may fail to connect in the meantime."""
    deadline = time.monotonic() + seconds
    while True:
        with contextlib.suppress(httpx.TransportError, redis.ConnectionError):
            if value := condition():
                return value
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def environment(**settings):
    """The developer's own ADALLOC_ settings are left out, so that no real store is touched."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("ADALLOC_")}
    return inherited | {f"ADALLOC_{k.upper()}": str(v) for k, v in settings.items()}


def adalloc(*arguments):
    return [sys.executable, "-m", "app.cli", *map(str, arguments)]


def is_dead(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Command:
    """An `adalloc` command in the background. Keywords are ADALLOC_ settings."""

    def __init__(self, folder, *arguments, **settings):
        self._log = folder / f"{arguments[0]}-{uuid.uuid4().hex[:8]}.log"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                adalloc(*arguments), env=environment(**settings), stdout=log, stderr=log
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self, number=signal.SIGINT):
        self.process.send_signal(number)
        try:
            return self.process.wait(PATIENCE)
        finally:
            self.process.kill()

    def output(self):
        return self._log.read_text()

    def events(self, event, **fields):
        """The log's records of an event."""
        lines = [line for line in self.output().splitlines() if line[:1] + line[-1:] == "{}"]
        wanted = (fields | {"event": event}).items()
        return [record for record in map(json.loads, lines) if wanted <= record.items()]

    def job_process(self, job, attempt=1):
        started = until(lambda: self.events("job started", job_id=job, attempt=attempt))
        return psutil.Process(started[0]["job_pid"])


class Served(Command):
    """A command that serves HTTP, with a client that holds its API key."""

    def __init__(self, folder, *arguments, **settings):
        port = free_port()
        super().__init__(folder, *arguments, "--port", port, **settings)
        self.url = f"http://127.0.0.1:{port}"
        key = settings.get("api_key")
        self.client = self.connect(key)

    def connect(self, key=None):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        return httpx.Client(base_url=self.url, headers=headers, timeout=PATIENCE, trust_env=False)

    def __exit__(self, *_):
        self.client.close()
        self.stop()

    def ready(self, probe="/readyz"):
        def answers():
            assert self.process.poll() is None, self.output()
            return self.client.get(probe).is_success

        until(answers, COMPILING)
        return self

    def post(self, problem, **request):
        """The id of a new job."""
        response = self.client.post("/v1/jobs", json=problem, **request)
        assert response.status_code == 202, response.text
        return response.json()["id"]

    def job(self, job):
        return self.client.get(f"/v1/jobs/{job}").json()

    def wait(self, job):
        """The job once it has ended, whatever outages come first."""

        def ended():
            state = self.client.get(f"/v1/jobs/{job}?wait=10").json()
            return state.get("finished_at") and state

        return until(ended)

    def solve(self, problem):
        """The id of a job that has succeeded."""
        state = self.wait(self.post(problem))
        assert state["status"] == "succeeded", state
        return state["id"]

    def metric(self, name):
        lines = self.client.get("/metrics").text.splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(f"{name} "))


class Up(Served):
    """`adalloc up` on `folder`/data. Use it as `with Up(tmp_path) as up: up.ready()`."""

    def __init__(self, folder, *arguments, **settings):
        self.data = folder / "data"
        super().__init__(folder, "up", "--data-dir", self.data, *arguments, **settings)

    def part(self, name):
        """The live process of `store`, `api` or `worker`."""

        def find():
            for child in psutil.Process(self.process.pid).children():
                with contextlib.suppress(psutil.Error):
                    words = " ".join(child.cmdline())
                    if ("valkey-server" if name == "store" else f"app.cli {name}") in words:
                        return child
            return None

        return until(find)

    @property
    def store_url(self):
        return self.part("worker").environ()["ADALLOC_REDIS_URL"]

    def everything(self):
        root = psutil.Process(self.process.pid)
        return [root, *root.children(recursive=True)]


@contextlib.contextmanager
def running_store(folder):
    """The embedded store alone: gives its URL and its process."""
    with hold(folder / "store") as held, subprocess.Popen(held.store_command(0)) as process:
        try:
            with contextlib.closing(Store(held.store_url)) as store:
                until(store.redis.ping)
            yield held.store_url, process
        finally:
            process.kill()


@contextlib.contextmanager
def plain_redis(folder):
    """The machine's own Redis, which differs from the embedded Valkey: gives its URL."""
    if not shutil.which("redis-server"):
        pytest.skip("needs redis-server: apt-get install redis-server")
    port = free_port()
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--dir", folder]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            with contextlib.closing(Store(url := f"redis://127.0.0.1:{port}")) as store:
                until(store.redis.ping)
            yield url
        finally:
            process.kill()


@contextlib.contextmanager
def delayed(url, seconds):
    """The address of a relay to the store's socket, which holds each reply back."""

    def copy(source, target, delay):
        with contextlib.suppress(OSError):
            while data := source.recv(2**20):
                time.sleep(delay)
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.socket(socket.AF_UNIX) as store:
                store.connect(url.removeprefix("unix://"))
                threading.Thread(target=copy, args=(self.request, store, 0), daemon=True).start()
                copy(store, self.request, seconds)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"redis://127.0.0.1:{server.server_address[1]}"
        server.shutdown()
