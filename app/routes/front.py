"""The routes that browsers call. They take no key, and read no cookie."""

from functools import cache
from importlib.resources import files
from typing import Any
from urllib.parse import quote

import orjson
from fastapi import APIRouter, Request, Response

from adalloc.errors import AdallocError
from adalloc.schema.ad_requests import EventKind
from adalloc.store.failures import Failure
from adalloc.store.records import Document, digest_of, pack
from app import examples
from app.bodies import document_response, json_response, read_body
from app.errors import problem_response, refusals
from app.front.front import Caller, Front
from app.front.openrtb import MAX_BODY, OpenRtbRequest, OpenRtbResponse
from app.front.rates import name_client
from app.routes.policies import PolicyName
from app.spec import NOT_MODIFIED, json_body

router = APIRouter(tags=["public"])

_KEYLESS: dict[str, Any] = {"security": []}
_NOT_KEPT = {"Cache-Control": "no-store", "Access-Control-Allow-Origin": "*"}
_PREFLIGHT = {"Access-Control-Allow-Headers": "Content-Type, X-OpenRTB-Version"}


@router.post(
    "/v1/books/{name}/openrtb",
    response_model=OpenRtbResponse,
    responses=refusals(409, 429),
    openapi_extra=json_body(OpenRtbRequest, examples.OPENRTB) | _KEYLESS,
)
async def bid(name: PolicyName, request: Request) -> Response:
    """Bids for a page's banners. The request's `Origin` must be one of the book's `sites`."""
    front, caller = _read_call(request)
    admitted = await front.admit(name, caller)
    try:
        reply = await front.bid(admitted, caller, read_body(request, MAX_BODY))
    except AdallocError as error:
        return problem_response(Failure.of(error), _allow(caller))
    return json_response(orjson.dumps(reply), headers=_allow(caller))


@router.options("/v1/books/{name}/openrtb", include_in_schema=False)
async def allow_bid(name: PolicyName, request: Request) -> Response:
    front, caller = _read_call(request)
    await front.admit(name, caller)
    return Response(None, 204, _allow(caller) | _PREFLIGHT | {"Access-Control-Max-Age": "7200"})


@router.get(
    "/v1/events/{kind}/{token}",
    status_code=204,
    responses={302: {"description": "A click leads to its creative's `link`."}} | refusals(429),
    openapi_extra=_KEYLESS,
)
async def hear_event(kind: EventKind, token: str, request: Request) -> Response:
    """Counts an event once. A click redirects to its creative's link, unless `?stay` is added."""
    front, caller = _read_call(request)
    is_looked_at = request.scope["state"]["is_head"] or b"sec-purpose" in caller.headers
    link = await front.count_event(kind, token, caller, counts=not is_looked_at)
    if link and request.scope["query_string"] != b"stay":
        location = quote(link, safe=":/%#?=@[]!$&'()*+,;")
        return Response(None, 302, _NOT_KEPT | {"Location": location})
    return Response(None, 204, _NOT_KEPT)


@router.get("/v1/tag.js", response_class=Response, responses=NOT_MODIFIED, openapi_extra=_KEYLESS)
async def get_tag(request: Request) -> Response:
    """The script that asks for a page's ads, draws them and reports."""
    response = document_response(request, _pack_tag())
    response.headers["Content-Type"] = "text/javascript; charset=utf-8"
    response.headers["Cache-Control"] = "public, max-age=600"
    return response


def _read_call(request: Request) -> tuple[Front, Caller]:
    scope = request.scope
    client = name_client(scope["client"][0]) if scope.get("client") else ""
    return scope["app"].state.service.front, Caller(client, scope["scheme"], dict(scope["headers"]))


def _allow(caller: Caller) -> dict[str, str]:
    """Prebid.js asks with credentials, so a browser would refuse `*`."""
    origin = caller.get(b"origin")
    return {"Access-Control-Allow-Origin": origin, "Access-Control-Allow-Credentials": "true"}


@cache
def _pack_tag() -> Document:
    data = files("app.front").joinpath("tag.js").read_bytes()
    return Document(pack(data), digest_of(data))
