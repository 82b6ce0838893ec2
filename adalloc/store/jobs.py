"""Jobs as their owners see them: posted, read, cancelled and deleted."""

from pydantic import TypeAdapter

from adalloc.errors import Fault, InvalidInputError
from adalloc.schema import Progress
from adalloc.store import keys, tallies
from adalloc.store.batches import remove
from adalloc.store.connection import Pipeline, Redis, transact
from adalloc.store.failures import RefusedError, not_found
from adalloc.store.queues import Queues
from adalloc.store.records import Document, JobRecord, Part, Status, now

HISTORY = TypeAdapter(list[Progress])


def read_job(redis: Redis, job_id: str) -> JobRecord | None:
    data = redis.get(keys.job(job_id))
    return None if data is None else JobRecord.model_validate_json(data)


def write_job(pipe: Pipeline, job: JobRecord) -> None:
    pipe.set(keys.job(job.id), job.model_dump_json())


def end_job(pipe: Pipeline, job: JobRecord, status: Status) -> None:
    """Adds to a transaction all that a job's ending changes."""
    job.status, job.finished_at = status, now()
    write_job(pipe, job)
    pipe.zadd(keys.FINISHED, {job.id: job.finished_at.timestamp()})
    tallies.count_ending(pipe, job)
    _let_go(pipe, job)


def _let_go(pipe: Pipeline, job: JobRecord) -> None:
    pipe.srem(keys.UNFINISHED, job.id)
    pipe.delete(keys.lease(job.id), keys.warm_start(job.id))
    if job.supply:
        pipe.srem(keys.supply_jobs(job.supply), job.id)
    pipe.publish(keys.ENDINGS, job.id)


class Jobs:
    def __init__(self, redis: Redis, queues: Queues) -> None:
        self._redis = redis
        self._queues = queues

    def post(
        self, job: JobRecord, problem: bytes, *, warm_start: str | None, max_queued: int
    ) -> JobRecord:
        """Stores and queues a job in one step, or returns the job that its key already made."""
        watched = [keys.job(job.id), self._queues.rq["jobs"].key]
        if job.idempotency:
            watched.append(keys.idempotency(job.idempotency))
        if job.supply:
            watched.append(keys.supply(job.supply))
        if warm_start:
            watched.append(keys.result(warm_start))

        def change(pipe: Pipeline) -> JobRecord:
            if earlier := read_job(pipe, job.id) or self.find_repeat(
                job.idempotency, job.fingerprint
            ):
                return earlier
            self.check_room(max_queued)
            if job.supply and not pipe.exists(keys.supply(job.supply)):
                raise InvalidInputError([Fault("the supply was just deleted", "/supply/id")])
            if warm_start:
                self.check_warm_start(warm_start)
            pipe.multi()
            self.enqueue(pipe, job)
            pipe.set(keys.problem(job.id), problem)
            if job.idempotency:
                pipe.set(keys.idempotency(job.idempotency), job.id)
            if warm_start:
                pipe.copy(keys.result(warm_start), keys.warm_start(job.id))
            return job

        return transact(self._redis, change, *watched)

    def enqueue(self, pipe: Pipeline, job: JobRecord) -> None:
        """Queues the job as part of a transaction."""
        job.ticket = self._queues.push(pipe, "jobs", job.id)
        write_job(pipe, job)
        pipe.zadd(keys.JOBS, {job.id: job.created_at.timestamp()})
        pipe.sadd(keys.UNFINISHED, job.id)
        if job.supply:
            pipe.sadd(keys.supply_jobs(job.supply), job.id)

    def find_repeat(self, idempotency: str | None, fingerprint: str | None) -> JobRecord | None:
        """Returns the job that an Idempotency-Key stands for, if it has been used."""
        job_id = idempotency and self._redis.get(keys.idempotency(idempotency))
        job = read_job(self._redis, job_id.decode()) if job_id else None
        if job and job.fingerprint != fingerprint:
            detail = f"this Idempotency-Key was used for job {job.id}, with another problem"
            raise RefusedError("conflict", detail)
        return job

    def check_room(self, max_queued: int) -> None:
        if self._queues.depth("jobs") >= max_queued:
            detail = f"the queue is full: its limit is {max_queued:,} waiting jobs"
            raise RefusedError("queue_full", detail)

    def check_warm_start(self, job_id: str) -> None:
        try:
            self.with_result(job_id)
        except RefusedError as error:
            raise InvalidInputError([Fault(str(error), "/options/warm_start")]) from None

    def get(self, job_id: str) -> JobRecord:
        if job := read_job(self._redis, job_id):
            return job
        raise not_found("job", job_id)

    def with_result(self, job_id: str) -> JobRecord:
        job = self.get(job_id)
        if not job.has_result:
            reason = f": {job.error.detail}" if job.error else ""
            detail = f"job {job.id} has no result; its status is {job.status}{reason}"
            raise RefusedError("conflict", detail)
        return job

    def history(self, job_id: str) -> list[Progress]:
        return HISTORY.validate_json(self._redis.get(keys.history(job_id)) or b"[]")

    def problem(self, job_id: str) -> bytes:
        """Returns the problem as gzipped JSON."""
        data: bytes | None = self._redis.get(keys.problem(job_id))
        if data is None:
            detail = f"job {self.get(job_id).id} takes its book's problem when it starts"
            raise RefusedError("conflict", detail)
        return data

    def result(self, job_id: str, part: Part) -> Document:
        self.with_result(job_id)
        data, digest = self._redis.hmget(keys.result(job_id), [part, f"{part}:digest"])
        if data is None:
            raise not_found("job", job_id)
        return Document(data, digest.decode())

    def newest(self, limit: int, offset: int) -> tuple[list[JobRecord], int]:
        """A page of jobs, newest first, and how many there are in all."""
        ids = self._redis.zrevrange(keys.JOBS, offset, offset + limit - 1)
        return self.records(ids), self._redis.zcard(keys.JOBS)

    def unfinished(self) -> list[JobRecord]:
        return self.records(self._redis.smembers(keys.UNFINISHED))

    def cancel(self, job_id: str) -> JobRecord:
        """Ends a queued job, or asks a running one to stop."""

        def change(pipe: Pipeline) -> JobRecord:
            job = self.get(job_id)
            if not job.ended:
                pipe.multi()
                job.cancel_requested = True
                if job.status == "queued":
                    self._queues.withdraw(pipe, "jobs", job.ticket)
                    end_job(pipe, job, "cancelled")
                else:
                    write_job(pipe, job)
            return job

        return transact(self._redis, change, keys.job(job_id))

    def delete(self, job_id: str) -> bool:
        """Removes a job, if it exists. A worker that is running it finds it gone and stops."""

        def change(pipe: Pipeline) -> bool:
            job = read_job(pipe, job_id)
            if (
                job
                and job.book
                and pipe.hget(keys.BookKeys(job.book).book, "job") == job_id.encode()
            ):
                detail = f"book {job.book!r} decides by this job's plan until it has a newer one"
                raise RefusedError("conflict", detail)
            pipe.multi()
            pipe.zrem(keys.JOBS, job_id)
            pipe.zrem(keys.FINISHED, job_id)
            if job is None:
                return False
            pipe.delete(
                *(key(job_id) for key in (keys.job, keys.problem, keys.history, keys.result))
            )
            if job.idempotency:
                pipe.delete(keys.idempotency(job.idempotency))
            self._queues.withdraw(pipe, "jobs", job.ticket)
            _let_go(pipe, job)
            return True

        return remove(self._redis, change)

    def expire(self, older_than: float) -> list[str]:
        """Deletes jobs that ended more than so many seconds ago."""
        due = self._redis.zrangebyscore(keys.FINISHED, 0, now().timestamp() - older_than, 0, 200)
        return [job_id.decode() for job_id in due if self.delete(job_id.decode())]

    def records(self, ids: list[bytes]) -> list[JobRecord]:
        found = self._redis.mget([keys.job(job_id.decode()) for job_id in ids]) if ids else []
        return [JobRecord.model_validate_json(data) for data in found if data]
