"""Posting problems, and following the jobs that solve them."""

from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Header, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from adalloc.files import example
from adalloc.schema import Problem, parse_problem
from adalloc.store.records import JobRecord, JobSummary
from app import examples
from app.bodies import json_response, load_json, spooled_body
from app.errors import refusals
from app.models import Job, JobList, Validation
from app.service import Service, ServiceOf
from app.spec import json_body
from worker.settings import MB

router = APIRouter(prefix="/v1", tags=["jobs"])

JobId = Annotated[str, Path(description="The id that posting the job returned.")]
MAX_WAIT = 600
TINY_BODY = 4_096
"""A misshapen body this small is refused on the spot, for less than a fork would cost."""
QUICK_BODY = 8 * MB
_PROBLEM_BODY = json_body(Problem, examples.PROBLEM, yaml=True)


@router.post(
    "/jobs",
    status_code=202,
    response_model=Job,
    responses=refusals(409, 429, 507),
    openapi_extra=_PROBLEM_BODY,
)
async def post_job(
    request: Request,
    service: ServiceOf,
    idempotency_key: Annotated[
        str | None, Header(max_length=1_000, description="Posting again returns the same job.")
    ] = None,
    name: Annotated[
        str | None, Query(max_length=200, description="What the list of jobs calls it.")
    ] = None,
    warning: Annotated[
        list[str] | None,
        Query(max_length=200, description="From reading the bid sheet. Each joins the plan's."),
    ] = None,
) -> Response:
    """Check a problem and queue it. `Location` is the job's address."""
    if not idempotency_key:
        await run_in_threadpool(service.store.jobs.check_room, service.settings.max_queued_jobs)
    arguments = {"idempotency_key": idempotency_key, "request_id": request.state.request_id}
    told = {"name": name, "warnings": warning or []}
    job = await _hand_off("post_job", request, service, arguments | told)
    job_id = request.state.job_id = orjson.loads(job)["id"]
    return json_response(job, 202, {"Location": f"/v1/jobs/{job_id}"})


@router.post("/problems/validate", response_model=Validation, openapi_extra=_PROBLEM_BODY)
async def validate_problem(request: Request, service: ServiceOf) -> Response:
    """A problem's warnings, or a 422 with its errors. Nothing is solved or stored."""
    return json_response(await _hand_off("validate", request, service, {}))


@router.get("/example", response_model=dict[str, Any])
def get_example() -> Response:
    """A news site with a dozen campaigns, ready to post as a job."""
    return json_response(orjson.dumps(example()))


@router.get("/jobs")
def list_jobs(
    service: ServiceOf,
    limit: Annotated[int, Query(ge=1, le=1_000)] = 100,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> JobList:
    """Jobs, newest first."""
    jobs, total = service.store.jobs.newest(limit, offset)
    return JobList(jobs=[JobSummary.model_validate(dict(job)) for job in jobs], total=total)


@router.get("/jobs/{job_id}")
async def get_job(
    job_id: JobId,
    service: ServiceOf,
    wait: Annotated[
        float,
        Query(
            ge=0, description=f"Seconds to hold the reply until the job ends, {MAX_WAIT} at most."
        ),
    ] = 0,
) -> Job:
    """A job's status and progress."""
    return await service.endings.wait(
        job_id,
        lambda: _show(service, service.store.jobs.get(job_id)),
        lambda job: job.finished_at is not None or service.draining,
        min(wait, MAX_WAIT),
    )


@router.post("/jobs/{job_id}/cancel", responses=refusals(507))
def cancel_job(job_id: JobId, service: ServiceOf) -> Job:
    """Stop a job. One that is running first finishes its best plan so far: wait for it."""
    return _show(service, service.store.jobs.cancel(job_id))


@router.delete("/jobs/{job_id}", status_code=204, responses=refusals(409))
def delete_job(job_id: JobId, service: ServiceOf) -> None:
    """Remove a job and its results, stopping it if need be. Published policies stay."""
    service.store.jobs.get(job_id)
    service.store.jobs.delete(job_id)


def _show(service: Service, job: JobRecord) -> Job:
    return Job.model_validate(dict(job, history=service.store.jobs.history(job.id)))


async def _hand_off(
    task: str, request: Request, service: Service, arguments: dict[str, Any]
) -> bytes:
    async with spooled_body(request, service.settings.max_body_mb * MB) as path:
        if task == "post_job":
            service.check_disk()
        headers = request.headers
        body = {
            "path": path,
            "content_type": headers.get("content-type", ""),
            "encoding": headers.get("content-encoding", ""),
        }
        size = path.stat().st_size
        plain_json = not body["encoding"] and "yaml" not in str(body["content_type"]).lower()
        if plain_json and size <= TINY_BODY:
            parse_problem(load_json(path.read_bytes()))
        slow = size > QUICK_BODY or bool(body["encoding"])
        return await service.offload.run(task, arguments | {"body": body}, slow=slow)
