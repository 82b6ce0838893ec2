"""The routes on an ad server's critical path."""

from typing import Any

import orjson
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from adalloc.errors import Fault, InvalidInputError, TooLargeError
from adalloc.schema import parse
from adalloc.serving.decision import Decision
from app import examples
from app.bodies import json_response, load_json, read_body
from app.errors import refusals
from app.models import MAX_IMPRESSIONS, Decisions, DecisionsRequest
from app.published import Loaded
from app.routes.policies import PolicyName
from app.service import Service
from app.spec import json_body

router = APIRouter()

INLINE_BYTES = 16_384
"""A smaller request takes less time to decide than to pass to a thread and back."""
_BODY = json_body(DecisionsRequest, examples.DECISIONS)


@router.post(
    "/v1/policies/{name}/decisions",
    tags=["policies"],
    response_model=Decisions,
    openapi_extra=_BODY,
)
async def decide(name: PolicyName, request: Request) -> Response:
    """Which bid gets each impression, by the policy now published."""
    service: Service = request.app.state.service  # cheaper than a dependency
    body = await read_body(request)
    loaded = await service.published.current(name)
    if len(body) <= INLINE_BYTES:
        return _answer(service, loaded, body)
    return await run_in_threadpool(_answer, service, loaded, body)


@router.post(
    "/v1/books/{name}/decisions",
    tags=["books"],
    response_model=Decisions,
    responses=refusals(409),
    openapi_extra=_BODY,
)
async def decide_for_book(name: PolicyName, request: Request) -> Response:
    """Which bid gets each impression. Where decisions count, each is a delivery."""
    service: Service = request.app.state.service
    body = await read_body(request)
    inline = len(body) <= INLINE_BYTES
    impressions = _impressions(body) if inline else await run_in_threadpool(_impressions, body)
    book = await service.books.find(name)
    return _reply(service, *await book.decide(impressions, inline=inline))


def _answer(service: Service, loaded: Loaded, body: bytes) -> Response:
    requests = loaded.server.policy.reader.read_many(_impressions(body))
    return _reply(service, list(map(loaded.server.decide, requests)), loaded.publication.version)


def _impressions(body: bytes) -> list[Any]:
    data = load_json(body)
    # The server checks each impression as it goes; the model only words other faults.
    impressions = data.get("impressions") if isinstance(data, dict) and len(data) == 1 else None
    if not isinstance(impressions, list):
        parse(DecisionsRequest, data)
        raise InvalidInputError([Fault("expected a list", "/impressions")])
    if len(impressions) > MAX_IMPRESSIONS:
        message = f"{len(impressions):,} impressions are more than the limit of {MAX_IMPRESSIONS:,}"
        raise TooLargeError([Fault(message, "/impressions")])
    return impressions


def _reply(service: Service, decisions: list[Decision], version: int) -> Response:
    service.metrics.decisions.inc(len(decisions))
    shown = [
        {
            "bid": each.bid,
            "channel": each.channel,
            "reason": each.reason,
            "cpm": each.cpm,
            "priority": each.priority,
        }
        | ({"token": each.token} if each.token else {})
        for each in decisions
    ]
    return json_response(orjson.dumps({"decisions": shown, "version": version}))
