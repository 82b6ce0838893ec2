"""One supervised process."""

import logging
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence

from worker.logs import log
from worker.process import ask_for_parent_death_signal, describe_exit

ADALLOC = [sys.executable, "-P", "-m", "app.cli"]
MAX_PAUSE = 5.0
STEADY_SECONDS = 10.0
"""A part that ran this long before it died is restarted without a pause."""


class Part:
    def __init__(
        self, name: str, command: Sequence[str], env: Mapping[str, str], fds: Sequence[int] = ()
    ) -> None:
        self.name = name
        self._command, self._env, self._fds = command, env, fds
        self._pause = 0.0
        self._restart_at: float | None = None
        self._start()

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    @property
    def gave_up(self) -> bool:
        """Tells whether it exited by itself with an error, as opposed to being killed."""
        return (self._process.poll() or 0) > 0

    @property
    def fate(self) -> str:
        return describe_exit(self._process.returncode)

    def revive(self) -> None:
        """Restarts it if it has died, less and less eagerly if it keeps dying."""
        now = time.monotonic()
        if self.running:
            return
        if self._restart_at is None:
            log("restarting a part", level=logging.WARNING, name=self.name, reason=self.fate)
            if now - self._started > STEADY_SECONDS:
                self._pause = 0
            self._restart_at = now + self._pause
            self._pause = min(MAX_PAUSE, 2 * self._pause + 0.25)
        if now >= self._restart_at:
            self._restart_at = None
            self._start()

    def signal(self, number: int) -> None:
        self._process.send_signal(number)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def _start(self) -> None:
        # Its own session keeps Ctrl-C from reaching it, so that parts can be stopped in order.
        self._process = subprocess.Popen(
            self._command,
            env=self._env,
            stdin=subprocess.DEVNULL,
            pass_fds=self._fds,
            start_new_session=True,
            preexec_fn=ask_for_parent_death_signal,
        )
        self._started = time.monotonic()
        log("part started", level=logging.DEBUG, name=self.name, part_pid=self._process.pid)
