"""The RQ queues, which carry only ids, and the workers that listen to them."""

from typing import Literal

from rq import Queue
from rq.job import Job
from rq.serializers import JSONSerializer

from adalloc.limits import MAX_TIME_LIMIT
from adalloc.store import keys
from adalloc.store.connection import Pipeline, Redis, clock

QueueName = Literal["jobs", "quotes"]
QUEUES: tuple[QueueName, ...] = ("jobs", "quotes")

# By name, so that the API never imports a solver.
_FUNCTIONS = {"jobs": "worker.tasks.run_job", "quotes": "worker.tasks.run_quote"}
_RQ_TIMEOUT = 2 * MAX_TIME_LIMIT
"""It is never reached, since a worker keeps its own deadlines."""


class Queues:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self.rq = {
            name: Queue(f"adalloc-{name}", connection=redis, serializer=JSONSerializer)
            for name in QUEUES
        }

    def push(self, pipe: Pipeline, queue: QueueName, item: str, *, first: bool = False) -> str:
        """Queues an id as part of a transaction, and returns its ticket."""
        return (
            self.rq[queue]
            .enqueue_call(
                _FUNCTIONS[queue],
                args=(item,),
                timeout=_RQ_TIMEOUT,
                result_ttl=0,
                failure_ttl=60,
                at_front=first,
                pipeline=pipe,
            )
            .id
        )

    def withdraw(self, pipe: Pipeline, queue: QueueName, ticket: str) -> None:
        """Withdraws a ticket, whether it still waits or a worker has just taken it."""
        pipe.lrem(self.rq[queue].key, 1, ticket)
        pipe.lrem(self.rq[queue].intermediate_queue_key, 1, ticket)
        pipe.delete(Job.key_for(ticket))

    def depth(self, queue: QueueName) -> int:
        return int(self._redis.llen(self.rq[queue].key))

    def tickets(self) -> set[str]:
        return {ticket.decode() for ticket in self._redis.lrange(self.rq["jobs"].key, 0, -1)}

    def announce(self, queue: QueueName, worker: str, seconds: float) -> None:
        """Counts a worker as alive for so many seconds more."""
        time = clock(self._redis)
        with self._redis.pipeline(transaction=False) as pipe:
            pipe.zremrangebyscore(keys.workers(queue), 0, time)
            pipe.zadd(keys.workers(queue), {worker: time + seconds})
            pipe.execute()

    def retire(self, queue: QueueName, worker: str) -> None:
        self._redis.zrem(keys.workers(queue), worker)

    def forget_workers(self) -> None:
        self._redis.delete(*map(keys.workers, QUEUES))

    def workers(self, queue: QueueName) -> list[str]:
        alive = self._redis.zrangebyscore(keys.workers(queue), clock(self._redis), "+inf")
        return [name.decode() for name in alive]
