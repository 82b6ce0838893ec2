"""Whole pages and their events, for an ad server that has the key."""

from typing import TypeVar

import orjson
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel

from adalloc.schema import parse
from adalloc.schema.ad_requests import AdAnswers, AdRequests, EventReceipt, Events
from app import examples
from app.bodies import json_response, load_json, read_body
from app.errors import refusals
from app.routes.decisions import INLINE_BYTES
from app.routes.policies import PolicyName
from app.service import Service
from app.spec import json_body

router = APIRouter(tags=["books"])
Model = TypeVar("Model", bound=BaseModel)


@router.post(
    "/v1/books/{name}/ad-requests",
    response_model=AdAnswers,
    responses=refusals(409),
    openapi_extra=json_body(AdRequests, examples.AD_REQUESTS),
)
async def request_ads(name: PolicyName, request: Request) -> Response:
    """Which bid gets each placement of each page, with a token for its events."""
    service: Service = request.app.state.service
    requests = (await _read(request, AdRequests)).requests
    answers, version = await (await service.books.find(name)).serve(requests)
    service.metrics.decisions.inc(sum(map(len, answers)))
    pages = [{"placements": placements} for placements in answers]
    return json_response(orjson.dumps({"version": version, "requests": pages}))


@router.post(
    "/v1/books/{name}/events",
    response_model=EventReceipt,
    openapi_extra=json_body(Events, examples.EVENTS),
)
async def count_events(name: PolicyName, request: Request) -> Response:
    """What rendered, was seen and was clicked. Each counts once, so a 503 may be retried."""
    service: Service = request.app.state.service
    events = (await _read(request, Events)).events
    receipt = await (await service.books.find(name)).count(events)
    service.metrics.count_events(receipt)
    return json_response(receipt.model_dump_json().encode())


async def _read(request: Request, model: type[Model]) -> Model:
    def read(body: bytes) -> Model:
        return parse(model, load_json(body))

    body = await read_body(request)
    return read(body) if len(body) <= INLINE_BYTES else await run_in_threadpool(read, body)
