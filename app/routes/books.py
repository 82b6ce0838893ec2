"""Books as a whole, their plans, and what was delivered."""

from functools import partial
from typing import Annotated

import orjson
from fastapi import APIRouter, Header, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from adalloc.books.rolling import add_booked_flight, check_near, check_time
from adalloc.schema import Policy, Quote, QuoteRequest, parse
from adalloc.store.failures import RefusedError
from app import examples
from app.bodies import document_response, json_response, load_json, read_body, spooled_body
from app.books.models import (
    Book,
    BookList,
    DeliveriesRequest,
    PlanRequest,
    Receipt,
    ReportParameters,
)
from app.books.revisions import check_revision
from app.books.summary import summaries
from app.errors import refusals
from app.front.traces import Traces
from app.models import Job
from app.routes.policies import PolicyName as BookName
from app.routes.results import quoted
from app.service import ServiceOf
from app.spec import NOT_MODIFIED, file_body, json_body
from worker.settings import MB

router = APIRouter(prefix="/v1/books", tags=["books"])

IfMatch = Annotated[
    str | None,
    Header(max_length=200, description="The book's ETag: refuse if it has changed since."),
]
SourceName = Annotated[
    str, Path(pattern=r"^[^\x00-\x1f]{1,200}$", description="One ad server.", examples=["east"])
]
_DELIVERIES = json_body(DeliveriesRequest, examples.DELIVERIES)
_DELIVERIES["requestBody"]["content"] |= file_body(examples.DELIVERY_REPORT)["requestBody"][
    "content"
]


def tagged_response(reply: bytes) -> Response:
    etag, _, body = reply.partition(b"\n")
    return json_response(body, headers={"ETag": etag.decode(), "Cache-Control": "no-store"})


@router.get("")
def list_books(service: ServiceOf) -> BookList:
    """Every book, by name."""
    return BookList(books=summaries(service.store))


@router.get("/{name}", response_model=Book)
async def get_book(
    name: BookName,
    service: ServiceOf,
    problem: Annotated[bool, Query(description="Whether to include the problem.")] = True,
) -> Response:
    """What it has earned and expects, what is at risk, and each bid against its schedule."""
    await service.books.synchronise(name)
    reply = await service.offload.run("show_book", {"name": name, "problem": problem}, slow=False)
    return tagged_response(reply)


@router.get("/{name}/traces")
async def get_traces(
    name: BookName,
    service: ServiceOf,
    bid: Annotated[str | None, Query(max_length=200, description="Explain only this bid.")] = None,
) -> Traces:
    """The last requests and events from browsers, on all replicas, and why each bid won or not."""
    record = await run_in_threadpool(service.store.books.get, name)
    traces = await service.front.books.gather_traces(record, bid)
    return traces.model_copy(update={"public_url": service.settings.public_url})


@router.delete("/{name}", status_code=204, responses=refusals(412))
async def delete_book(name: BookName, service: ServiceOf, if_match: IfMatch = None) -> None:
    """Remove a book, with its counts and its jobs."""
    check = partial(check_revision, if_match=if_match)
    await run_in_threadpool(service.store.books.delete, name, check)
    await service.books.synchronise(name)


@router.post(
    "/{name}/plans",
    status_code=202,
    response_model=Job,
    responses=refusals(429, 507),
    openapi_extra=json_body(PlanRequest, {}),
)
async def plan_book(name: BookName, request: Request, service: ServiceOf) -> Response:
    """Plan from a moment, with all that was decided before. Once it succeeds, it decides."""
    wanted, store = parse(PlanRequest, load_json(await read_body(request) or b"{}")), service.store
    record = await run_in_threadpool(store.books.get, name)
    await service.books.synchronise(name)
    at = record.periods.seconds(wanted.at) if wanted.at else None
    present = await run_in_threadpool(store.books.present, record)
    check_near(record.periods, present, at or present, "/at")
    check_time(record.periods, record.supply is not None, present if at is None else at)
    service.check_disk()
    await run_in_threadpool(store.jobs.check_room, service.settings.max_queued_jobs)
    job = await run_in_threadpool(store.book_plans.ask, name, at, request.state.request_id)
    request.state.job_id = job.id
    shown = Job.model_validate(dict(job)).model_dump_json().encode()
    return json_response(shown, 202, {"Location": f"/v1/jobs/{job.id}"})


@router.get("/{name}/policy", response_model=Policy, responses=NOT_MODIFIED | refusals(409))
async def get_book_policy(
    name: BookName,
    request: Request,
    service: ServiceOf,
    at: Annotated[
        str | None, Query(max_length=100, description="Default: the book's present.")
    ] = None,
) -> Response:
    """An ordinary policy, steered by the latest counts. Poll it with `If-None-Match`."""
    policy = await (await service.books.current(name)).policy(at)
    return await run_in_threadpool(document_response, request, policy)


@router.put(
    "/{name}/deliveries/{source}",
    response_model=Receipt,
    responses=refusals(507),
    openapi_extra=_DELIVERIES,
)
async def put_deliveries(
    name: BookName,
    source: SourceName,
    request: Request,
    service: ServiceOf,
    options: Annotated[ReportParameters, Query()],
) -> Response:
    """One ad server's totals, as JSON or as its report. Sending them twice is harmless."""
    async with spooled_body(request, service.settings.max_body_mb * MB) as path:
        service.check_disk()
        arguments = {
            "name": name,
            "source": source,
            "path": path,
            "content_type": request.headers.get("content-type", ""),
            "options": options.model_dump(exclude_defaults=True, exclude={"complete", "preview"}),
            "complete": options.complete,
            "preview": options.preview,
        }
        slow = path.stat().st_size > MB
        receipt = await service.offload.run("add_deliveries", arguments, slow=slow)
    await service.books.synchronise(name)
    return json_response(receipt)


@router.delete("/{name}/deliveries/{source}", status_code=204)
async def delete_deliveries(name: BookName, source: SourceName, service: ServiceOf) -> None:
    """Forget all that one source has reported."""
    await service.offload.run("delete_deliveries", {"name": name, "source": source}, slow=False)
    await service.books.synchronise(name)


@router.post(
    "/{name}/quotes",
    response_model=Quote,
    responses=refusals(409, 429, 507),
    openapi_extra=json_body(QuoteRequest, examples.QUOTE),
)
async def quote_for_book(name: BookName, request: Request, service: ServiceOf) -> Response:
    """Availability and price against the plan that decides, for the flight that booking gives."""
    data, books = load_json(await read_body(request)), service.store.books
    record = await run_in_threadpool(books.get, name)
    adoption = await run_in_threadpool(books.adoption, name)
    parse(QuoteRequest, data)
    if adoption is None:
        raise RefusedError("conflict", f"book {name!r} has no plan yet")
    data["bid"] = add_booked_flight(
        data["bid"], record.periods, record.supply is not None, adoption.start, adoption.at
    )
    return await quoted(service, adoption.job, orjson.dumps(data))
