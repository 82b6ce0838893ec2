"""A book's jobs: queued when asked for or due, adopted when they succeed, deleted when old."""

import contextlib
from collections.abc import Mapping

from adalloc.store import keys
from adalloc.store.books.ledger import Fields
from adalloc.store.books.records import Adoption, BookRecord
from adalloc.store.books.repository import read_record
from adalloc.store.connection import Pipeline, Redis, clock, transact
from adalloc.store.failures import RefusedError
from adalloc.store.jobs import Jobs, read_job
from adalloc.store.keys import BookKeys
from adalloc.store.records import BookTurn, JobRecord

KEPT_JOBS = 12
"""Enough to look back over half a day of hourly plans."""
QUIET_SECONDS = 1.5
"""A change waits this long for the next, so that a burst brings one plan."""
LONGEST_BURST = 20
"""Seconds. Changes that never pause must still be planned."""

_ADOPT = """
    if redis.call('HGET', KEYS[2], 'uid') ~= ARGV[1] then return end
    if tonumber(redis.call('HGET', KEYS[1], 'number') or 0) > tonumber(ARGV[2]) then return end
    local last = 4 + ARGV[4]
    redis.call('HSET', KEYS[1], 'number', ARGV[2], 'job', ARGV[3], unpack(ARGV, 5, last))
    redis.call('ZREM', KEYS[3], ARGV[3])
    if last < #ARGV then
        redis.call('HSET', KEYS[4], 'revision', ARGV[3], unpack(ARGV, last + 1))
    end
    redis.call('HINCRBY', KEYS[2], 'version', 1)
"""


def adopt(pipe: Pipeline, job: JobRecord, parts: Mapping[str, bytes], facts: Fields) -> None:
    """In the transaction that ends the job, unless a later plan serves. It then never expires.

    `facts` are those of the example's simulated traffic.
    """
    assert job.book and job.turn
    at, fields = BookKeys(job.book), [each for part in parts.items() for each in part]
    held, turn = (at.book, at.live, keys.FINISHED, at.facts), job.turn
    pages = [each for page in facts.items() for each in page]
    pipe.eval(_ADOPT, len(held), *held, turn.uid, turn.number, job.id, len(fields), *fields, *pages)


class BookPlans:
    def __init__(self, redis: Redis, jobs: Jobs) -> None:
        self._redis, self._jobs = redis, jobs

    def ask(self, name: str, at: float | None, request_id: str | None) -> JobRecord:
        """Queue a plan from `at`, or else from the book's present when the job starts."""
        job_id = keys.new_id()

        def change(pipe: Pipeline) -> JobRecord:
            return read_job(pipe, job_id) or self._queue(
                pipe, read_record(pipe, name), job_id, at, request_id
            )

        return transact(self._redis, change, BookKeys(name).book)

    def queue_if_due(self, name: str) -> JobRecord | None:
        """Any number of workers may call this at once; one of them queues the plan."""
        at = BookKeys(name)

        def change(pipe: Pipeline) -> JobRecord | None:
            record, time = read_record(pipe, name), clock(pipe)
            if record.plan_every is None:
                return None
            if not record.supply and record.periods.at(time) >= record.horizon["periods"]:
                return None
            queued, since, last = pipe.hmget(at.book, ["queued_at", "dirty_since", "dirty_at"])
            due = float(queued) + record.plan_every if queued else time
            if since:
                due = min(due, float(last) + QUIET_SECONDS, float(since) + LONGEST_BURST)
            if time < due or not all(job.ended for job in self.jobs(name)):
                return None
            return self._queue(pipe, record, keys.new_id(), None, None)

        return transact(self._redis, change, at.book)

    def jobs(self, name: str) -> list[JobRecord]:
        """Newest first."""
        return self._jobs.records(self._redis.lrange(BookKeys(name).jobs, 0, -1))

    def failed(self, name: str, adoption: Adoption | None) -> JobRecord | None:
        """The latest job that failed, if it is newer than the plan that serves."""
        serving = adoption.number if adoption else 0
        newer = (job for job in self.jobs(name) if job.turn and job.turn.number > serving)
        return next((job for job in newer if job.status == "failed"), None)

    def prune(self, name: str) -> None:
        at = BookKeys(name)
        for job_id in self._redis.lrange(at.jobs, KEPT_JOBS, -1):
            job = read_job(self._redis, job_id.decode())
            with contextlib.suppress(RefusedError):  # it still serves
                if job is None or job.ended:
                    self._jobs.delete(job_id.decode())
                    self._redis.lrem(at.jobs, 1, job_id)

    def _queue(
        self,
        pipe: Pipeline,
        record: BookRecord,
        job_id: str,
        moment: float | None,
        request_id: str | None,
    ) -> JobRecord:
        at = BookKeys(record.name)
        number, time = int(pipe.hget(at.book, "asked") or 0) + 1, clock(pipe)
        job = JobRecord(
            id=job_id,
            book=record.name,
            turn=BookTurn(uid=record.uid, number=number, at=moment),
            horizon=record.horizon,
            bids=record.bids,
            time_limit=record.time_limit,
            supply=record.supply,
            supply_name=record.supply_name,
            request_id=request_id,
        )
        pipe.multi()
        self._jobs.enqueue(pipe, job)
        pipe.hset(at.book, mapping={"asked": number, "queued_at": time})
        pipe.hdel(at.book, "dirty_since", "dirty_at")
        pipe.lpush(at.jobs, job.id)
        if moment is not None:
            pipe.hset(at.live, "clock", moment)
            pipe.hdel(at.live, "times")
        return job
