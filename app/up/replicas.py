"""Several API processes on one socket. Each is a replica, and shares only the store."""

import os
import signal
import socket
import time
from collections.abc import Mapping

from adalloc.errors import AdallocError
from app.settings import Settings
from app.up.part import ADALLOC, Part
from worker.logs import configure_logs

TICK = 0.1


def start_replicas(
    listener: socket.socket, count: int, env: Mapping[str, str], *, public: bool = False
) -> list[Part]:
    command = [*ADALLOC, "api", "--fd", str(listener.fileno()), *["--public"] * public]
    return [Part("api", command, env, [listener.fileno()]) for _ in range(count)]


def run_replicas(settings: Settings, listener: socket.socket, count: int, *, public: bool) -> None:
    """Restarts those that are killed, until a signal lets them all drain."""
    settings.open_store().close()  # A missing or bad address is then told once.
    configure_logs("api", settings)
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    parts = start_replicas(listener, count, os.environ, public=public)
    try:
        while not signals:
            for part in parts:
                if part.gave_up:
                    raise AdallocError(f"an API process {part.fate}; see above")
                part.revive()
            time.sleep(TICK)
    finally:
        listener.close()
        for part in parts:
            part.signal(signal.SIGTERM)
        deadline = time.monotonic() + settings.drain_seconds + 3
        while any(part.running for part in parts) and time.monotonic() < deadline:
            time.sleep(TICK)
        for part in parts:
            part.kill()
