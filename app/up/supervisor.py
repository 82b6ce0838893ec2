"""Starts the parts in order, keeps them alive, and stops them in reverse."""

import os
import signal
import socket
import time
from collections.abc import Callable
from types import FrameType

from redis import RedisError

from adalloc.errors import AdallocError
from adalloc.store import Store
from app.listener import url_of
from app.settings import Settings
from app.up.folder import DataFolder
from app.up.part import ADALLOC, Part
from app.up.replicas import start_replicas

TICK = 0.05
SLOW_START = 8.0
"""A worker that takes longer than this to start is most likely compiling."""
EXIT_SECONDS = 5.0
STORE_EXIT_SECONDS = 30.0
_COMPILING = (
    "Still loading the solver. The first start compiles its kernels, which takes about a minute;"
    " jobs posted meanwhile wait."
)


class Supervisor:
    def __init__(self, settings: Settings, folder: DataFolder, listener: socket.socket) -> None:
        self._settings, self._folder, self._listener = settings, folder, listener
        self._store = Store(folder.store_url, timeout=2)
        self._parts: list[Part] = []
        self._signals: list[int] = []

    def run(self, workers: int, processes: int = 1) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._on_signal)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
            signal.signal(signal.SIGHUP, self._on_signal)
        try:
            if self._start(workers, processes):
                while not self._signals:
                    for part in self._parts:
                        part.revive()
                    time.sleep(4 * TICK)
        finally:
            self._stop()

    def _start(self, workers: int, processes: int) -> bool:
        folder, settings = self._folder, self._settings
        env = os.environ | {
            "ADALLOC_REDIS_URL": folder.store_url,
            "ADALLOC_DATA_DIR": str(folder.path),
            "TMPDIR": str(folder.scratch),
        }
        if settings.threads is None and workers > 1:
            env["ADALLOC_THREADS"] = str(max(1, (os.cpu_count() or 1) // workers))
        command = folder.store_command(settings.store_memory_mb)
        self._parts.append(Part("store", command, env, [folder.lock]))
        # No worker can be left from before, whatever the store remembers of them.
        if not self._await(self._store.queues.forget_workers):
            return False
        self._parts += start_replicas(self._listener, processes, env)
        for index in range(workers):
            queue = "jobs" if index else "both"
            self._parts.append(Part("worker", [*ADALLOC, "worker", "--queue", queue], env))

        def has_worker() -> bool:
            return bool(self._store.queues.workers("jobs"))

        print(_welcome(url_of(self._listener), folder, keyed=bool(settings.api_key)), flush=True)
        if not self._await(has_worker, SLOW_START) and not self._signals:
            print(_COMPILING, flush=True)
        if not self._await(has_worker):
            return False
        print("Ready. Ctrl-C stops it.", flush=True)
        return True

    def _await(self, ready: Callable[[], bool | None], seconds: float = float("inf")) -> bool:
        """Wait until `ready` neither fails nor says no. A part that exits by itself ends it all."""
        deadline = time.monotonic() + seconds
        while not self._signals and time.monotonic() < deadline:
            for part in self._parts:
                if part.gave_up:
                    where = self._folder.path / "store.log" if part.name == "store" else "above"
                    raise AdallocError(f"the {part.name} {part.fate} as it started; see {where}")
                part.revive()
            try:
                if ready() is not False:
                    return True
            except RedisError:
                pass
            time.sleep(TICK)
        return False

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        self._signals.append(number)

    def _stop(self) -> None:
        """Workers go first, so that the API can still tell of the jobs that they finish."""
        self._drain("worker")
        self._listener.close()
        self._drain("api")
        self._store.close()
        for store in self._named("store"):
            store.signal(signal.SIGTERM)
            deadline = time.monotonic() + STORE_EXIT_SECONDS
            while store.running and time.monotonic() < deadline:
                time.sleep(TICK)
            store.kill()

    def _drain(self, name: str) -> None:
        """SIGTERM lets running jobs go on. After Ctrl-C they are handed back for the next start."""
        parts, sent = self._named(name), None
        deadline = time.monotonic() + self._settings.drain_seconds + EXIT_SECONDS
        while any(part.running for part in parts) and time.monotonic() < deadline:
            wanted = signal.SIGTERM if set(self._signals) == {signal.SIGTERM} else signal.SIGINT
            if wanted != sent:
                for part in parts:
                    part.signal(wanted)
                if wanted == signal.SIGINT:
                    deadline = min(deadline, time.monotonic() + EXIT_SECONDS)
                sent = wanted
            time.sleep(TICK)
        for part in parts:
            part.kill()

    def _named(self, name: str) -> list[Part]:
        return [part for part in self._parts if part.name == name]


def _welcome(url: str, folder: DataFolder, *, keyed: bool) -> str:
    curl = 'curl -s -H "Authorization: Bearer $ADALLOC_API_KEY"' if keyed else "curl -s"
    return (
        f"adalloc is at {url} and keeps its data in {folder.path}\n"
        "Open that address in a browser, or plan the example:\n\n"
        f"  {curl} {url}/v1/example | {curl} {url}/v1/jobs --data-binary @-\n\n"
        f"Then read {url}/v1/jobs/ID?wait=60 and {url}/v1/jobs/ID/policy"
    )
