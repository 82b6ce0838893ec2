"""Who may do what: the two kinds of key, browser sessions, and the guards for running keyless."""

import hashlib
import hmac
import re

from fastapi.concurrency import run_in_threadpool
from pydantic import SecretStr
from starlette.requests import HTTPConnection

from adalloc.store.failures import RefusedError
from app.listener import is_loopback
from app.service import Service

COOKIE = "adalloc_session"
_HOST = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<name>[^:]+))(?::\d+)?")
_AD_SERVERS_MAY = re.compile(
    r"(GET|HEAD) /v1/(policies.*|books/[^/]+/policy)"
    r"|POST /v1/(policies|books)/[^/]+/decisions"
    r"|POST /v1/books/[^/]+/(ad-requests|events)"
    r"|PUT /v1/books/[^/]+/deliveries/[^/]+"
)


def key_matches(given: str, key: SecretStr | None) -> bool:
    """Compares in constant time. Comparing digests hides the key's length too."""
    return key is not None and hmac.compare_digest(
        hashlib.sha256(given.encode()).digest(),
        hashlib.sha256(key.get_secret_value().encode()).digest(),
    )


def bearer_of(request: HTTPConnection) -> str | None:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


async def has_session(request: HTTPConnection, service: Service) -> bool:
    token, key = request.cookies.get(COOKIE), service.settings.api_key
    if not token or key is None:
        return False
    return await run_in_threadpool(service.store.sessions.is_open, key.get_secret_value(), token)


async def check_access(request: HTTPConnection, service: Service) -> None:
    """Raises `RefusedError` unless the request may go on."""
    settings, method, path = service.settings, request.scope["method"], request.scope["path"]
    reads = method in ("GET", "HEAD")
    if settings.api_key is None:
        _check_local(request)
    elif path == "/v1/session":
        if not reads and _origin_is_own(request) is False:
            raise RefusedError("forbidden", "requests from other sites are refused")
    elif path.startswith(("/v1", "/metrics")) or not reads:
        if (token := bearer_of(request)) is not None:
            if key_matches(token, settings.api_key):
                return
            if not key_matches(token, settings.policy_key):
                raise RefusedError("unauthorized", "the key is wrong")
            if not _AD_SERVERS_MAY.fullmatch(f"{method} {path}"):
                detail = "this key can only read policies, ask for ads and report deliveries"
                raise RefusedError("forbidden", detail)
        elif not await has_session(request, service):
            raise RefusedError("unauthorized", "send the key as `Authorization: Bearer KEY`")
        elif not reads and not _origin_is_own(request):
            raise RefusedError("forbidden", "a sign-in works only from the service's own pages")


def _check_local(request: HTTPConnection) -> None:
    """Any web page can make its visitor's browser call loopback, directly or by DNS rebinding."""
    host = _HOST.fullmatch(request.headers.get("host", "localhost"))
    if not (host and is_loopback(host["v6"] or host["name"])):
        detail = "the Host header is not this machine; set ADALLOC_API_KEY to serve other names"
        raise RefusedError("forbidden", detail)
    if "origin" in request.headers and not _origin_is_own(request):
        raise RefusedError("forbidden", "requests with another site's Origin are refused")


def _origin_is_own(request: HTTPConnection) -> bool | None:
    """Returns None if the request does not say, which a browser's write always does."""
    headers = request.headers
    # The browser's own verdict also holds behind a proxy that rewrites Host.
    if site := headers.get("sec-fetch-site"):
        return site == "same-origin"
    if origin := headers.get("origin"):
        return origin.partition("://")[2].lower() == headers.get("host", "").lower()
    return None
