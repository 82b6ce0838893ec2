"""One attempt at a job: watches its process, keeps its lease, and stores how it ended."""

import contextlib
import logging
import mmap
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from redis import RedisError

from adalloc.schema import Progress
from adalloc.store import Store
from adalloc.store.failures import Failure, RefusedError, store_words
from adalloc.store.records import PARTS, Document, JobRecord
from adalloc.store.replicas import announce
from worker import booking, solving
from worker.logs import log
from worker.process import TICK, Child, Send
from worker.scheduler import tidy_after_plan
from worker.settings import WorkerSettings

MAX_HISTORY = 120
REPORT_SECONDS = 0.25
FULL_STORE_SECONDS = 60
"""How long a result waits for room in a full store before its job is failed."""
STAGING_SECONDS = 15
"""A book's plan waits so long for the replicas, one of which may have died unnoticed."""


class Attempt:
    def __init__(
        self, job: JobRecord, store: Store, settings: WorkerSettings, must_quit: Callable[[], bool]
    ) -> None:
        self._job, self._store, self._settings = job, store, settings
        self._must_quit = must_quit
        self._context: dict[str, Any] = {
            "job_id": job.id,
            "request_id": job.request_id,
            "attempt": job.attempts,
        }
        self._history: list[Progress] = []
        self._unreported = False
        self._checked = self._renewed = time.monotonic()
        self._cancelled_at: float | None = None
        self._stop = mmap.mmap(-1, 1)  # shared with the job's process

    def run(self) -> None:
        attempts, job = self._store.attempts, self._job
        try:
            self._solve()
        except RedisError:
            self._end(partial(attempts.hand_back, job))
        except RefusedError as error:
            if error.failure.kind == "crashed":
                self._end(partial(attempts.retry, job, str(error), self._settings.max_attempts))
            else:
                self._end(partial(attempts.fail, job, error.failure))
        finally:
            self._stop.close()

    def _solve(self) -> None:
        job, store = self._job, self._store
        sent: dict[str, bytes] = {}
        with Child(
            partial(self._work(), lambda: self._stop[0] == 1),
            seconds=job.time_limit + self._settings.overrun_seconds,
            memory_mb=self._settings.job_memory_mb,
            **self._context,
        ) as child:
            log("job started", job_pid=child.pid, **self._context)
            for name, data in child.messages():
                if name == "progress":
                    self._note(Progress.model_validate_json(data))
                else:
                    sent[name] = data
                if name == "record":
                    store.attempts.describe(
                        job, sent["problem"], JobRecord.model_validate_json(data)
                    )
                if self._must_quit() or not self._keep_up():
                    self._end(partial(store.attempts.hand_back, job))
                    return
            self._finish(sent)
        if job.book:
            with contextlib.suppress(RedisError, RefusedError):  # the next plan does it
                tidy_after_plan(store, job.book)

    def _work(self) -> Callable[[Callable[[], bool], Send], None]:
        job, store = self._job, self._store
        if job.book:
            return partial(booking.solve, booking.BookInputs.read(store, job))
        inputs = solving.Inputs(
            store.jobs.problem(job.id),
            store.supplies.data(job.supply) if job.supply else None,
            store.attempts.warm_start(job.id),
        )
        return partial(solving.solve, inputs, job.warnings)

    def _note(self, progress: Progress) -> None:
        if len(self._history) >= MAX_HISTORY:
            # Drop the point whose neighbours are closest in time, which keeps the curve's shape.
            times = [point.seconds for point in self._history]
            del self._history[
                min(range(1, len(times) - 1), key=lambda i: times[i + 1] - times[i - 1])
            ]
        self._history.append(progress)
        self._unreported = True

    def _keep_up(self) -> bool:
        """Renew the lease, report progress and look for a cancellation. False once stale."""
        now, lease = time.monotonic(), self._settings.lease_seconds
        if now - self._checked < TICK:
            return True
        if self._cancelled_at and now - self._cancelled_at > self._settings.overrun_seconds:
            raise RefusedError("out_of_time", "it did not stop when it was cancelled")
        # The solve goes on while the store is away.
        with contextlib.suppress(RedisError):
            self._checked = now
            job = self._store.attempts.current(self._job)
            if job is None:
                return False
            if job.cancel_requested and self._cancelled_at is None:
                self._stop[0], self._cancelled_at = 1, now
            if now - self._renewed > (REPORT_SECONDS if self._unreported else lease / 5):
                history = self._history if self._unreported else None
                self._store.attempts.renew(self._job, lease, history)
                self._renewed, self._unreported = now, False
        return True

    def _may_wait(self) -> bool:
        """The job's result is final, so it is too late to cancel."""
        self._cancelled_at = None
        return not self._must_quit() and self._keep_up()

    def _finish(self, sent: dict[str, bytes]) -> None:
        result = {part: Document(sent[part], sent[f"{part}:digest"].decode()) for part in PARTS}
        self._note(Progress.model_validate_json(sent["last"]))
        cancelled = sent["stopped_by"] == b"cancelled"
        attempts, started = self._store.attempts, time.monotonic()
        also = booking.adoption_of(sent) if self._job.book and not cancelled else None

        if self._job.book and not cancelled:
            # Replicas compile the plan first, so that no decision waits for that.
            with contextlib.suppress(RedisError):
                policy, job = result["policy"].gzipped, self._job
                announce(
                    self._store.redis,
                    self._job.book,
                    STAGING_SECONDS,
                    job.id,
                    policy,
                    self._may_wait,
                )

        def store_result() -> JobRecord | None:
            try:
                return attempts.finish(
                    self._job, result, self._history, cancelled=cancelled, also=also
                )
            except RedisError as error:
                failure = Failure.of(error)
                if failure.kind != "store_full" or time.monotonic() - started < FULL_STORE_SECONDS:
                    raise
                return attempts.fail(self._job, failure)

        self._end(store_result)

    def _end(self, write: Callable[[], JobRecord | None]) -> None:
        """Make the attempt's last write, waiting out a store that is down or full."""
        warned = False
        while True:
            try:
                job = write()
                break
            except RedisError as error:
                if not warned:
                    reason, warned = Failure.of(error).detail, True
                    log(
                        "job waits for the store",
                        level=logging.WARNING,
                        reason=reason,
                        store_said=store_words(error),
                        **self._context,
                    )
            if self._must_quit():
                return  # The lease runs out, and the job is taken up again.
            time.sleep(0.5)
            with contextlib.suppress(RedisError):
                self._store.attempts.renew(self._job, self._settings.lease_seconds)
        if job is None:
            log("attempt dropped: the job was deleted or taken over", **self._context)
        else:
            why = job.error.detail if job.error else None
            log(f"job {job.status}", value=job.value, gap=job.gap, reason=why, **self._context)
