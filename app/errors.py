"""Every error leaves as an RFC 9457 problem document."""

from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match

from adalloc.errors import AdallocError, Fault, InvalidInputError
from adalloc.store.failures import Failure, Kind

PROBLEM_JSON = "application/problem+json"

STATUS: dict[Kind, int] = {
    "malformed": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "method_not_allowed": 405,
    "conflict": 409,
    "stale": 412,
    "too_large": 413,
    "out_of_memory": 413,
    "invalid": 422,
    "infeasible": 422,
    "queue_full": 429,
    "rate_limited": 429,
    "solver": 500,
    "internal": 500,
    "unavailable": 503,
    "crashed": 503,
    "out_of_time": 503,
    "store_full": 507,
}
_MEANINGS = {
    400: "The body is not well formed.",
    401: "The key is missing or wrong.",
    403: "The key lacks the right, or the request came from another site.",
    404: "There is no such thing.",
    409: "The state of things does not allow it.",
    412: "The book has changed since its ETag was read.",
    413: "Past a stated limit.",
    422: "Invalid input; `errors` points at each field.",
    429: "The queue is full, or a browser has called too often.",
    503: "The store is down, or no worker can answer.",
    507: "The store or the disk is full.",
}


class ProblemDocument(Failure):
    type: str = "about:blank"
    title: str
    status: int


def problem_response(failure: Failure, headers: dict[str, str] | None = None) -> Response:
    status = STATUS[failure.kind]
    headers = dict(headers or {})
    if status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    elif status in (429, 503):
        headers["Retry-After"] = "5"
    document = ProblemDocument(title=HTTPStatus(status).phrase, status=status, **dict(failure))
    return Response(document.model_dump_json(), status, headers, PROBLEM_JSON)


def refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Returns the spec's entries for these error statuses."""
    content = {PROBLEM_JSON: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def install_error_handlers(api: FastAPI) -> None:
    """Any other error, such as the store's, is answered and then raised for `Gate` to log."""
    api.add_exception_handler(Exception, _on_refusal)
    api.add_exception_handler(AdallocError, _on_refusal)
    api.exception_handler(RequestValidationError)(_on_bad_parameter)
    api.exception_handler(HTTPException)(_on_http_error)


async def _on_refusal(_: Request, error: Exception) -> Response:
    return problem_response(Failure.of(error))


async def _on_bad_parameter(_: Request, error: RequestValidationError) -> Response:
    faults = []
    for fault in error.errors():
        name = str(fault["loc"][1] if len(fault["loc"]) > 1 else fault["loc"][0])[:200]
        unknown = fault["type"] == "extra_forbidden"
        message = "unknown parameter" if unknown else fault["msg"].removeprefix("Value error, ")
        faults.append(Fault(f"{name}: {message}", parameter=name))
    return problem_response(Failure.of(InvalidInputError(faults)))


async def _on_http_error(request: Request, error: HTTPException) -> Response:
    if error.status_code == 405:
        allowed = ", ".join(_methods_of(request))
        failure = Failure(kind="method_not_allowed", detail=f"this address takes {allowed}")
        return problem_response(failure, {"Allow": allowed})
    if error.status_code == 404:
        return problem_response(Failure(kind="not_found", detail="there is no such address"))
    return problem_response(Failure(kind="malformed", detail=str(error.detail)))


def _methods_of(request: Request) -> list[str]:
    """Starlette's own Allow header lists only the first route with the path."""
    scope = {key: request.scope.get(key, "") for key in ("type", "path", "root_path", "headers")}
    return [
        method
        for method in ("GET", "POST", "PUT", "DELETE")
        if any(r.matches(scope | {"method": method})[0] is Match.FULL for r in request.app.routes)
    ] or ["GET"]
