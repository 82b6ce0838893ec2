"""The two functions that RQ calls. Their names are stored in queued tickets, and must stay."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial

from adalloc.store import Store
from adalloc.store.failures import RefusedError
from adalloc.store.records import PARTS
from worker import solving
from worker.attempt import Attempt
from worker.logs import log
from worker.process import Child
from worker.settings import WorkerSettings


@dataclass(frozen=True)
class WorkerContext:
    store: Store
    settings: WorkerSettings
    must_quit: Callable[[], bool]


workplace: ContextVar[WorkerContext] = ContextVar("workplace")


def run_job(job_id: str) -> None:
    here = workplace.get()
    if job := here.store.attempts.claim(job_id, here.settings.lease_seconds):
        Attempt(job, here.store, here.settings, here.must_quit).run()


def run_quote(quote_id: str) -> None:
    here = workplace.get()
    question = here.store.quotes.question(quote_id)
    if question is None:
        return
    job_id, request = question
    try:
        with Child(
            partial(solving.quote, _quote_inputs(here.store, job_id), request),
            seconds=here.settings.quote_seconds,
            memory_mb=here.settings.job_memory_mb,
            job_id=job_id,
        ) as child:
            here.store.quotes.reply(quote_id, child.answer())
        log("quote answered", job_id=job_id)
    except RefusedError as error:
        here.store.quotes.reply(quote_id, error.failure)


def _quote_inputs(store: Store, job_id: str) -> solving.Inputs:
    job = store.jobs.get(job_id)
    supply = store.supplies.data(job.supply) if job.supply else None
    if job.supply and supply is None:
        raise RefusedError("conflict", f"the job's supply, {job.supply}, has been deleted")
    result = {part: store.jobs.result(job_id, part) for part in PARTS}
    traffic = store.upkeep.traffic(job.book) if job.book and supply else []
    until = (job.turn and job.turn.at) or 0
    sample = store.upkeep.page_sample(job.book) if job.book else []
    return solving.Inputs(store.jobs.problem(job_id), supply, result, traffic, until, sample)
