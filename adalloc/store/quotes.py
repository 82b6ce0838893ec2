"""Quotes on their way to a worker and back. Nothing is kept once the caller has gone."""

from adalloc.store import keys
from adalloc.store.connection import Pipeline, Redis, transact
from adalloc.store.failures import Failure, RefusedError
from adalloc.store.queues import Queues

MAX_WAITING = 100


class Quotes:
    def __init__(self, redis: Redis, queues: Queues) -> None:
        self._redis = redis
        self._queues = queues

    def ask(self, job_id: str, request: bytes, seconds: float) -> str:
        """Queues a request that is worth answering for so many seconds, and returns its id."""
        if not self._queues.workers("quotes"):
            raise RefusedError("unavailable", "no worker for quotes is running")
        if self._queues.depth("quotes") >= MAX_WAITING:
            detail = f"the queue is full: its limit is {MAX_WAITING} waiting quotes"
            raise RefusedError("queue_full", detail)
        quote_id = keys.new_id()
        with self._redis.pipeline() as pipe:
            pipe.multi()  # else RQ calls it, too late
            pipe.hset(keys.quote(quote_id), mapping={"job": job_id, "request": request})
            pipe.pexpire(keys.quote(quote_id), int(seconds * 1000))
            self._queues.push(pipe, "quotes", quote_id)
            pipe.execute()
        return quote_id

    def question(self, quote_id: str) -> tuple[str, bytes] | None:
        """The job's id and the request, unless it has lapsed."""
        job_id, request = self._redis.hmget(keys.quote(quote_id), ["job", "request"])
        return None if job_id is None else (job_id.decode(), request)

    def reply(self, quote_id: str, answer: bytes | Failure) -> None:
        def change(pipe: Pipeline) -> None:
            if not pipe.exists(keys.quote(quote_id)):
                return
            pipe.multi()
            if isinstance(answer, Failure):
                pipe.hset(keys.quote(quote_id), "failure", answer.model_dump_json())
            else:
                pipe.hset(keys.quote(quote_id), "answer", answer)
            pipe.publish(keys.ENDINGS, quote_id)

        transact(self._redis, change, keys.quote(quote_id))

    def answer(self, quote_id: str) -> bytes | None:
        """The quote as JSON, or None while there is none. Raises what the worker met."""
        answer, failure = self._redis.hmget(keys.quote(quote_id), ["answer", "failure"])
        if failure:
            raise RefusedError.from_json(failure)
        return bytes(answer) if answer else None
