"""What a finished job gives: its documents, their CSV exports, and quotes against its plan."""

from codecs import BOM_UTF8
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from adalloc.schema import Channels, Plan, Policy, Quote, QuoteRequest
from adalloc.store.failures import RefusedError
from adalloc.store.records import Document, digest_of
from app import examples
from app.bodies import document_response, json_response, load_json, read_body
from app.errors import refusals
from app.routes.jobs import JobId
from app.service import Service, ServiceOf
from app.spec import NOT_MODIFIED, json_body

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["results"], responses=refusals(409))


class CsvResponse(Response):
    media_type = "text/csv"


@router.get("/problem", response_model=dict[str, Any], responses=NOT_MODIFIED)
def get_problem(job_id: JobId, request: Request, service: ServiceOf) -> Response:
    """What was posted, as JSON. For a book's job, the problem that it planned."""
    packed = service.store.jobs.problem(job_id)
    return document_response(request, Document(packed, digest_of(packed)))


@router.get("/plan", response_model=Plan, responses=NOT_MODIFIED)
def get_plan(job_id: JobId, request: Request, service: ServiceOf) -> Response:
    """What the policy earns, and what each bid gets."""
    document = service.store.jobs.result(job_id, "plan")
    if b'"notices":[' not in (data := document.json()):
        # An earlier release stored it, without the fields that derive from the others.
        document = Document.of(Plan.model_validate_json(data))
    return document_response(request, document)


@router.get("/channels", response_model=Channels, responses=NOT_MODIFIED)
def get_channels(job_id: JobId, request: Request, service: ServiceOf) -> Response:
    """The segments of supply, their floor prices, and who gets each."""
    return document_response(request, service.store.jobs.result(job_id, "channels"))


@router.get("/policy", response_model=Policy, responses=NOT_MODIFIED)
def get_policy(job_id: JobId, request: Request, service: ServiceOf) -> Response:
    """All that an ad server needs."""
    return document_response(request, service.store.jobs.result(job_id, "policy"))


@router.get("/plan.csv", response_class=CsvResponse)
async def export_plan(job_id: JobId, service: ServiceOf) -> Response:
    """One row for each bid."""
    return await _export(service, job_id, "plan")


@router.get("/delivery.csv", response_class=CsvResponse)
async def export_delivery(job_id: JobId, service: ServiceOf) -> Response:
    """Each bid's impressions by period."""
    return await _export(service, job_id, "delivery")


@router.get("/channels.csv", response_class=CsvResponse)
async def export_channels(job_id: JobId, service: ServiceOf) -> Response:
    """Each channel's impressions, floor price and bids."""
    return await _export(service, job_id, "channels")


@router.post(
    "/quotes",
    response_model=Quote,
    responses=refusals(429, 507),
    openapi_extra=json_body(QuoteRequest, examples.QUOTE),
)
async def quote(job_id: JobId, request: Request, service: ServiceOf) -> Response:
    """Availability and price for a bid not yet booked, against this job's plan."""
    body = (await read_body(request)).removeprefix(BOM_UTF8)
    await run_in_threadpool(load_json, body)  # The worker checks the rest.
    return await quoted(service, job_id, body)


async def quoted(service: Service, job_id: str, body: bytes) -> Response:
    quotes, seconds = service.store.quotes, service.settings.quote_seconds
    await run_in_threadpool(service.store.jobs.with_result, job_id)
    quote_id = await run_in_threadpool(quotes.ask, job_id, body, seconds)
    answer = await service.endings.wait(quote_id, lambda: quotes.answer(quote_id), bool, seconds)
    if answer is None:
        raise RefusedError("out_of_time", f"no worker gave the quote within {seconds:g} seconds")
    return json_response(answer)


async def _export(service: Service, job_id: str, table: str) -> Response:
    job = await run_in_threadpool(service.store.jobs.with_result, job_id)
    data = await service.offload.run("export", {"job_id": job.id, "table": table}, slow=False)
    disposition = f'attachment; filename="{table}-{job.id}.csv"'
    return CsvResponse(data, headers={"Content-Disposition": disposition})
