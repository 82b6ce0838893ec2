"""Work in a forked process that dies with its parent and is held to a time and memory limit."""

import contextlib
import ctypes
import os
import select
import signal
import struct
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import IO, Any, NoReturn, Self

import psutil

from adalloc.store.failures import RefusedError
from worker.logs import explain
from worker.settings import MB

Send = Callable[[str, bytes], None]
"""It passes named bytes to the parent."""

TICK = 0.1
_PR_SET_PDEATHSIG = 1
_LENGTHS = struct.Struct("<HQ")
"""A message begins with the lengths of its name and of its data."""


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
        (self._pipe, writer), self._received = os.pipe(), bytearray()
        parent = os.getpid()
        self.pid = os.fork()
        if self.pid == 0:
            _run(work, os.fdopen(writer, "wb"), parent, context)
        os.close(writer)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._reaped:
            os.kill(self.pid, signal.SIGKILL)
            os.waitpid(self.pid, 0)
        os.close(self._pipe)

    def messages(self) -> Iterator[tuple[str, bytes]]:
        """Yields what the work sends, and an empty message for each tick of silence.

        Raises `RefusedError` if the work fails, dies or passes a limit.
        """
        while True:
            name, data = self._receive()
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
        """Waits one tick at most, even in the middle of a message, so that a signal is heeded."""
        deadline, poll = time.monotonic() + TICK, select.poll()
        poll.register(self._pipe, select.POLLIN)
        while (message := self._take_message()) is None:
            if (left := deadline - time.monotonic()) <= 0 or not poll.poll(1000 * left):
                return "", b""
            if not (data := os.read(self._pipe, MB)):
                code = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
                self._reaped = True
                raise RefusedError("crashed", f"its process {describe_exit(code)}")
            self._received += data
        return message

    def _take_message(self) -> tuple[str, bytes] | None:
        held, head = self._received, _LENGTHS.size
        if len(held) < head:
            return None
        name, data = _LENGTHS.unpack_from(held)
        if len(held) < (end := head + name + data):
            return None
        self._received = held[end:]
        return held[head : head + name].decode(), bytes(memoryview(held)[head + name : end])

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
    work: Callable[[Send], None], pipe: IO[bytes], parent: int, context: dict[str, Any]
) -> NoReturn:
    def send(name: str, data: bytes) -> None:
        pipe.writelines([_LENGTHS.pack(len(name.encode()), len(data)), name.encode(), data])
        pipe.flush()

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
