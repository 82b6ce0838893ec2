"""The one middleware: request ids, access, logging and counting. Plain ASGI, to stay light."""

import asyncio
import contextlib
import logging
import re
import time
from collections.abc import Iterable
from functools import cache
from random import getrandbits

from fastapi import APIRouter, Request
from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from adalloc.schema.ad_requests import EVENT_KINDS
from app.access import check_access
from app.errors import problem_response
from app.routes.policies import NAME
from app.service import Service
from worker.logs import explain, log

LINGER_SECONDS = 20
_DECIDING = "decide", "decide_for_book", "request_ads", "bid"
_REQUEST_ID = re.compile(rb"[\w.:=-]{1,128}")
_PARAMETERS = {"name": NAME, "kind": "|".join(EVENT_KINDS), "token": "[^/]+"}


class Gate:
    """It calls the `direct` routes itself, since FastAPI's way to them costs more than they do.

    Those take only their path's parameters and the request. A path that does not fit is left to
    FastAPI, which words the refusal.
    """

    def __init__(
        self, app: ASGIApp, service: Service, direct: Iterable[APIRouter], *, is_guarded: bool
    ) -> None:
        self._app, self._service, self._is_guarded = app, service, is_guarded
        groups = {name: f"(?P<{name}>{pattern})" for name, pattern in _PARAMETERS.items()}
        self._direct: dict[str, list[tuple[re.Pattern[str], APIRoute]]] = {}
        for route in (route for router in direct for route in router.routes):
            assert isinstance(route, APIRoute)
            path = re.compile(route.path.replace(".", r"\.").format_map(groups))
            for method in route.methods or ():
                self._direct.setdefault(method, []).append((path, route))
        self._find_counter = cache(self._service.metrics.requests.labels)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        if is_head := scope["method"] == "HEAD":
            scope = {**scope, "method": "GET"}  # The server, which keeps its own, drops the body.
        started, given = time.perf_counter(), dict(scope["headers"]).get(b"x-request-id")
        is_traced = bool(given and _REQUEST_ID.fullmatch(given))
        request_id = given if given and is_traced else b"%016x" % getrandbits(64)
        scope.setdefault("state", {}).update(is_head=is_head, request_id=request_id.decode())
        exchange = _RequestCycle(request_id, receive, send)
        request, route = Request(scope, exchange.receive), self._match(scope)
        is_public = "public" in route.tags if route else scope["path"].startswith("/v1/events/")
        is_public |= not self._is_guarded
        try:
            if not is_public:
                await check_access(request, self._service)
            app = await route.endpoint(request=request, **scope["path_params"]) if route else None
            await (app or self._app)(scope, exchange.receive, exchange.send)
        except Exception as error:
            failure = explain(error, request_id=request_id.decode())
            if not exchange.status:
                await problem_response(failure)(scope, exchange.receive, exchange.send)
        self._account(scope, exchange.status, time.perf_counter() - started, is_traced, is_public)

    def _match(self, scope: Scope) -> APIRoute | None:
        for path, route in self._direct.get(scope["method"], ()):
            if found := path.fullmatch(scope["path"]):
                scope.update(route=route, path_params=found.groupdict())
                return route
        return None

    def _account(
        self, scope: Scope, status: int, seconds: float, is_traced: bool, is_public: bool
    ) -> None:
        method, route = scope["method"], getattr(scope.get("route"), "name", "none")
        self._find_counter(route, status).inc()
        decided = route in _DECIDING and status == 200
        if decided:
            self._service.metrics.decision_seconds.observe(seconds)
        if is_public:  # Anyone could fill the log, and these paths hold tokens.
            return
        # Polling, probes and decisions would drown everything else.
        routine = decided or route == "ready" or (route, status) == ("count_events", 200)
        routine |= method == "GET" and status < 400 and not is_traced
        log(
            "request",
            level=logging.DEBUG if routine else logging.INFO,
            request_id=scope["state"]["request_id"],
            method=method,
            path=scope["path"][:300],
            status=status,
            ms=round(seconds * 1000, 1),
            job_id=scope["state"].get("job_id") or scope.get("path_params", {}).get("job_id"),
        )


class _RequestCycle:
    """It stamps one request's reply, and sees that an early refusal is heard."""

    def __init__(self, request_id: bytes, receive: Receive, send: Send) -> None:
        self._request_id, self._receive, self._send = request_id, receive, send
        self._body_read = False
        self.status = 0

    async def receive(self) -> Message:
        message = await self._receive()
        self._body_read = not message.get("more_body")
        return message

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            message["headers"] = [
                *message.get("headers", ()),
                (b"x-request-id", self._request_id),
                (b"x-content-type-options", b"nosniff"),
            ]
        elif self.status >= 400 and not self._body_read and not message.get("more_body"):
            # Most clients read the reply only after sending their whole body. Closing on them
            # before that would show a broken pipe in place of the reason.
            await self._send({**message, "more_body": True})
            await self._discard_body()
            message = {"type": "http.response.body"}
        await self._send(message)

    async def _discard_body(self) -> None:
        deadline = time.monotonic() + LINGER_SECONDS
        with contextlib.suppress(TimeoutError):
            while not self._body_read and time.monotonic() < deadline:
                await asyncio.wait_for(self.receive(), LINGER_SECONDS / 10)
