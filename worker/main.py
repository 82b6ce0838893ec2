"""A worker's life: load the engine, listen to one queue, drain on a signal."""

import contextlib
import gc
import logging
import math
import os
import signal
import socket
import threading
import time
from collections.abc import Callable
from functools import partial
from types import FrameType

from redis import RedisError
from rq import SimpleWorker
from rq.exceptions import StopRequested
from rq.job import Job
from rq.queue import Queue
from rq.serializers import JSONSerializer

from adalloc import pageviews
from adalloc.store import Store
from adalloc.store.failures import Failure, store_words
from adalloc.store.queues import QueueName, Queues
from worker.logs import configure_logs, log
from worker.process import describe_exit, die_with
from worker.reconciler import Reconciler
from worker.scheduler import tend_books
from worker.settings import WorkerSettings
from worker.tasks import WorkerContext, workplace


def work(settings: WorkerSettings, *, jobs: bool, quotes: bool) -> None:
    """Serves until told to stop. With both queues, quotes get a second process."""
    configure_logs("worker", settings)
    # RQ reports at length on every outage; the upkeep thread says it once.
    logging.getLogger("rq").addHandler(logging.NullHandler())
    logging.getLogger("rq").propagate = False
    pageviews.prepare(settings.threads)
    gc.freeze()  # Else each fork's first collection copies the whole heap.
    if jobs and quotes:
        sibling = _QuoteProcess(settings)
        sibling.keep_running()
        _Listener("jobs", settings, sibling.keep_running).serve()
        sibling.stop()
    else:
        _Listener("jobs" if jobs else "quotes", settings).serve()


class _Listener:
    def __init__(
        self, queue: QueueName, settings: WorkerSettings, chore: Callable[[], None] | None = None
    ) -> None:
        self._queue, self._settings, self._chore = queue, settings, chore
        self._name = f"{socket.gethostname()}:{os.getpid()}"
        self._store = settings.open_store()
        self._quit_at = math.inf
        self._stopped = threading.Event()
        self.idle = False
        """It is true while it waits on the queue, where a signal may interrupt it."""

    @property
    def draining(self) -> bool:
        return self._quit_at < math.inf

    def serve(self) -> None:
        workplace.set(
            WorkerContext(self._store, self._settings, lambda: time.monotonic() >= self._quit_at)
        )
        signal.signal(signal.SIGTERM, self._on_signal)
        signal.signal(signal.SIGINT, self._on_signal)
        upkeep = threading.Thread(target=self._keep_house, daemon=True)
        upkeep.start()
        log("worker ready", queue=self._queue, threads=self._settings.threads)
        while not self.draining:
            # RQ's loop ends on errors that a restarting or full store gives, so it is begun again.
            with contextlib.suppress(RedisError), contextlib.closing(self._open_for_rq()) as store:
                store.check_rights()  # else it would take jobs that it cannot end
                _RQWorker(self, store.queues, self._queue).work(logging_level="WARNING")
            if not self.draining:
                time.sleep(0.5)
        self._stopped.set()
        upkeep.join()
        with contextlib.suppress(RedisError):
            self._store.queues.retire(self._queue, self._name)
        log("worker stopped", queue=self._queue)

    def _open_for_rq(self) -> Store:
        """RQ lengthens its connection's timeout, so it gets one of its own."""
        return self._settings.open_store()

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        """SIGTERM lets the running job go on for a while; SIGINT hands it back at once."""
        grace = self._settings.drain_seconds if number == signal.SIGTERM else 0
        self._quit_at = min(self._quit_at, time.monotonic() + grace)
        if self.idle:
            self.idle = False
            raise StopRequested

    def _keep_house(self) -> None:
        reconciler, lease = Reconciler(self._store, self._settings), self._settings.lease_seconds
        trouble = None
        while True:
            try:
                if self._chore and not self.draining:
                    self._chore()
                self._store.check_rights()
                reconciler.sweep()
                self._store.queues.announce(self._queue, self._name, lease)
                if self._queue == "jobs" and not self.draining:
                    tend_books(self._store)
                if trouble:
                    log("the store is back")
                trouble = None
            except Exception as error:
                failure, words = Failure.of(error), store_words(error)
                if (failure, words) != trouble:
                    trace = failure.kind == "internal"
                    log(failure.detail, level=logging.ERROR, trace=trace, store_said=words)
                trouble = failure, words
            if self._stopped.wait(lease / 5):
                return


class _RQWorker(SimpleWorker):
    """This is RQ's loop. `Attempt` and `_Listener` replace its fork and signal handling."""

    max_connection_wait_time = 1.0

    def __init__(self, listener: _Listener, queues: Queues, name: QueueName) -> None:
        queue = queues.rq[name]
        # A short wait on the queue, so that a connection that died in silence is soon replaced.
        super().__init__(
            queue, connection=queue.connection, serializer=JSONSerializer, worker_ttl=25
        )
        self._listener, self._withdraw = listener, partial(queues.withdraw, queue=name)

    def _install_signal_handlers(self) -> None:
        pass

    def subscribe(self) -> None:
        """RQ's remote commands would kill a job without warning; cancelling is done by a flag."""

    def dequeue_job_and_maintain_ttl(
        self, timeout: int | None, max_idle_time: int | None = None
    ) -> tuple[Job, Queue] | None:
        try:
            self._listener.idle = True
            if self._listener.draining:
                raise StopRequested
            return super().dequeue_job_and_maintain_ttl(timeout, max_idle_time)
        finally:
            self._listener.idle = False

    def execute_job(self, job: Job, queue: Queue) -> None:
        """A ticket is spent once taken, and RQ keeps no record of the run, which a killed worker
        would leave behind. The job's own record and lease say that it runs.
        """
        with self.connection.pipeline() as pipe:
            self._withdraw(pipe, ticket=job.id)
            pipe.execute()
        try:
            job.perform()
        except Exception:
            log("task interrupted", level=logging.ERROR, trace=True, job_id=job.args[0])
        if not self.connection.exists(self.key):  # RQ's entry for it lapses during a long job
            self.register_birth()  # type: ignore[no-untyped-call]


class _QuoteProcess:
    """This fork of the loaded worker serves quotes, so that they never wait behind a solve."""

    def __init__(self, settings: WorkerSettings) -> None:
        self._settings = settings
        self._pid: int | None = None

    def keep_running(self) -> None:
        if self._pid:
            ended, status = os.waitpid(self._pid, os.WNOHANG)
            if not ended:
                return
            reason = describe_exit(os.waitstatus_to_exitcode(status))
            log("restarting the quote worker", level=logging.WARNING, reason=reason)
        parent, self._pid = os.getpid(), None
        self._pid = os.fork()
        if self._pid == 0:
            try:
                die_with(parent)
                _Listener("quotes", self._settings).serve()
            finally:
                os._exit(0)

    def stop(self) -> None:
        if self._pid:
            os.kill(self._pid, signal.SIGTERM)
            os.waitpid(self._pid, 0)
