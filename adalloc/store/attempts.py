"""Jobs as workers see them.

Each start of a job is an attempt with the next number. Every write checks that number in its
transaction, so an attempt that was given up for dead can change nothing.
"""

from collections.abc import Callable, Mapping

from adalloc.schema import Progress
from adalloc.store import keys, tallies
from adalloc.store.connection import Pipeline, Redis, transact
from adalloc.store.failures import Failure
from adalloc.store.jobs import HISTORY, end_job, read_job, write_job
from adalloc.store.queues import Queues
from adalloc.store.records import PARTS, Document, JobRecord, Part, now

Change = Callable[[Pipeline, JobRecord], None]


class Attempts:
    """The methods take the record that `claim` gave, and return None once it is stale."""

    def __init__(self, redis: Redis, queues: Queues) -> None:
        self._redis = redis
        self._queues = queues

    def claim(self, job_id: str, lease_seconds: float) -> JobRecord | None:
        """Begin an attempt, unless the job is no longer waiting."""

        def change(pipe: Pipeline) -> JobRecord | None:
            job = read_job(pipe, job_id)
            if job is None or job.status != "queued":
                return None
            job.status, job.started_at, job.progress = "running", now(), Progress(stage="starting")
            job.attempts += 1
            pipe.multi()
            write_job(pipe, job)
            pipe.set(keys.lease(job_id), job.attempts, px=int(lease_seconds * 1000))
            return job

        return transact(self._redis, change, keys.job(job_id))

    def warm_start(self, job_id: str) -> dict[Part, Document] | None:
        stored = self._redis.hgetall(keys.warm_start(job_id))
        if not stored:
            return None
        return {
            part: Document(stored[part.encode()], stored[f"{part}:digest".encode()].decode())
            for part in PARTS
        }

    def current(self, attempt: JobRecord) -> JobRecord | None:
        job = read_job(self._redis, attempt.id)
        running = job and job.status == "running" and job.attempts == attempt.attempts
        return job if running else None

    def is_leased(self, job: JobRecord) -> bool:
        return bool(self._redis.exists(keys.lease(job.id)))

    def renew(
        self, attempt: JobRecord, lease_seconds: float, history: list[Progress] | None = None
    ) -> JobRecord | None:
        def change(pipe: Pipeline, job: JobRecord) -> None:
            pipe.set(keys.lease(job.id), job.attempts, px=int(lease_seconds * 1000))
            if history:
                _record(pipe, job, history)
                write_job(pipe, job)

        return self._fenced(attempt, change)

    def describe(self, attempt: JobRecord, problem: bytes, planned: JobRecord) -> JobRecord | None:
        """Store the problem that a book's job has taken up, and what its record says of it."""

        def change(pipe: Pipeline, job: JobRecord) -> None:
            pipe.set(keys.problem(job.id), problem)
            if job.supply and job.supply != planned.supply:
                pipe.srem(keys.supply_jobs(job.supply), job.id)
            if planned.supply:
                pipe.sadd(keys.supply_jobs(planned.supply), job.id)
            write_job(pipe, planned.model_copy(update={"cancel_requested": job.cancel_requested}))

        return self._fenced(attempt, change)

    def finish(
        self,
        attempt: JobRecord,
        result: Mapping[Part, Document],
        history: list[Progress],
        *,
        cancelled: bool,
        also: Change | None = None,
    ) -> JobRecord | None:
        """Store the whole result and end the job, in one step. `history` ends on the plan."""

        def change(pipe: Pipeline, job: JobRecord) -> None:
            for part, document in result.items():
                fields = {part: document.gzipped, f"{part}:digest": document.digest}
                pipe.hset(keys.result(job.id), mapping=fields)
            _record(pipe, job, history)
            job.has_result, job.value, job.gap = True, history[-1].value, history[-1].gap
            end_job(pipe, job, "cancelled" if cancelled else "succeeded")
            if also:
                also(pipe, job)

        return self._fenced(attempt, change)

    def fail(self, attempt: JobRecord, failure: Failure) -> JobRecord | None:
        return self._fenced(attempt, lambda pipe, job: _end_without_result(pipe, job, failure))

    def hand_back(self, attempt: JobRecord) -> JobRecord | None:
        """Return a job to the head of the queue, through no fault of its own."""
        return self._fenced(attempt, self._requeue)

    def retry(self, attempt: JobRecord, reason: str, max_attempts: int) -> JobRecord | None:
        """Queue a job whose attempt died, or fail it if that keeps happening."""

        def change(pipe: Pipeline, job: JobRecord) -> None:
            job.crashes += 1
            if job.crashes < max_attempts:
                tallies.count_retry(pipe)
                self._requeue(pipe, job)
            else:
                detail = f"the job was given up after {job.crashes} tries; in the last, {reason}"
                _end_without_result(pipe, job, Failure(kind="crashed", detail=detail))

        return self._fenced(attempt, change)

    def replace_ticket(self, lost: JobRecord) -> bool:
        """Queue a waiting job again, because a worker took its ticket and died."""

        def change(pipe: Pipeline) -> bool:
            job = read_job(pipe, lost.id)
            if job is None or job.status != "queued" or job.ticket != lost.ticket:
                return False
            pipe.multi()
            self._requeue(pipe, job)
            return True

        return transact(self._redis, change, keys.job(lost.id))

    def _requeue(self, pipe: Pipeline, job: JobRecord) -> None:
        self._queues.withdraw(pipe, "jobs", job.ticket)
        if job.cancel_requested:
            end_job(pipe, job, "cancelled")
            return
        job.status, job.progress = "queued", None
        job.ticket = self._queues.push(pipe, "jobs", job.id, first=True)
        write_job(pipe, job)
        pipe.delete(keys.lease(job.id), keys.history(job.id))

    def _fenced(self, attempt: JobRecord, change: Change) -> JobRecord | None:
        def if_current(pipe: Pipeline) -> JobRecord | None:
            if job := self.current(attempt):
                pipe.multi()
                change(pipe, job)
            return job

        return transact(self._redis, if_current, keys.job(attempt.id))


def _record(pipe: Pipeline, job: JobRecord, history: list[Progress]) -> None:
    job.progress = history[-1]
    pipe.set(keys.history(job.id), HISTORY.dump_json(history))


def _end_without_result(pipe: Pipeline, job: JobRecord, failure: Failure) -> None:
    if not job.cancel_requested:
        job.error = failure
    end_job(pipe, job, "cancelled" if job.cancel_requested else "failed")
