"""Work in a forked process that dies with its parent and is held to a time and memory limit."""

import contextlib
import ctypes
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn, Self

import psutil

from adalloc.store.failures import RefusedError
from worker.logs import explain
from worker.settings import MB

Send = Callable[[str, bytes], None]
"""It passes named bytes to the parent."""

TICK = 0.1
_PR_SET_PDEATHSIG = 1


def ask_for_parent_death_signal() -> None:
    """Has Linux kill this process when its parent dies. The request survives exec."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def die_with(parent: int) -> None:
    ask_for_parent_death_signal()
    if os.getppid() != parent:
        os._exit(1)
    if sys.platform != "linux":

        def watch() -> None:
            while os.getppid() == parent:
                time.sleep(0.5)
            os._exit(1)

        threading.Thread(target=watch, daemon=True).start()


def describe_exit(code: int) -> str:
    if code >= 0:
        return f"exited with code {code}"
    hint = ", as happens when a machine runs out of memory" if code == -signal.SIGKILL else ""
    return f"was killed by signal {-code} ({signal.strsignal(-code)}){hint}"


class Child:
    """Runs `work` in a fork, which starts in milliseconds with all that the parent has loaded."""

    def __init__(
        self, work: Callable[[Send], None], *, seconds: float, memory_mb: int, **context: Any
    ) -> None:
        self._seconds, self._memory_mb = seconds, memory_mb
        self._started = time.monotonic()
        self._reaped = False
        self._pipe, writer = Pipe(duplex=False)
        parent = os.getpid()
        self.pid = os.fork()
        if self.pid == 0:
            _run(work, writer, parent, context)
        writer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._reaped:
            os.kill(self.pid, signal.SIGKILL)
            os.waitpid(self.pid, 0)
        self._pipe.close()

    def messages(self) -> Iterator[tuple[str, bytes]]:
        """Yields what the work sends, and an empty message for each tick of silence.

        Raises `RefusedError` if the work fails, dies or passes a limit.
        """
        while True:
            name, data = self._receive() if self._pipe.poll(TICK) else ("", b"")
            if name == "done":
                return
            if name == "failure":
                raise RefusedError.from_json(data)
            if name in ("", "progress"):
                self._check_limits()
            yield name, data

    def answer(self) -> bytes:
        """Waits for the work to end, and returns what it sent as `answer`."""
        return dict(self.messages())["answer"]

    def _receive(self) -> tuple[str, bytes]:
        try:
            return self._pipe.recv_bytes().decode(), self._pipe.recv_bytes()
        except (EOFError, OSError):
            code = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
            self._reaped = True
            raise RefusedError("crashed", f"its process {describe_exit(code)}") from None

    def _check_limits(self) -> None:
        if time.monotonic() - self._started > self._seconds:
            detail = f"it overran its time limit, and was stopped after {self._seconds:g} seconds"
            raise RefusedError("out_of_time", detail)
        with contextlib.suppress(psutil.Error):
            if psutil.Process(self.pid).memory_info().rss > self._memory_mb * MB:
                detail = (
                    f"it passed the memory limit of {self._memory_mb:,} MB"
                    " (ADALLOC_JOB_MEMORY_MB), and was stopped"
                )
                raise RefusedError("out_of_memory", detail)


def _run(
    work: Callable[[Send], None], pipe: Connection, parent: int, context: dict[str, Any]
) -> NoReturn:
    def send(name: str, data: bytes) -> None:
        pipe.send_bytes(name.encode())
        pipe.send_bytes(data)

    try:
        # A signal to the whole process group is for the parent to act on.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        die_with(parent)
        work(send)
        send("done", b"")
    except BaseException as error:
        send("failure", explain(error, **context).model_dump_json().encode())
    finally:
        os._exit(0)
