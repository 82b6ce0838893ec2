"""The one middleware: request ids, access, logging and counting. Plain ASGI, to stay light."""

import asyncio
import contextlib
import logging
import re
import secrets
import time

from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.access import check_access
from app.errors import problem_response
from app.service import Service
from worker.logs import explain, log

LINGER_SECONDS = 20
_DECIDING = "decide", "decide_for_book", "request_ads"
_REQUEST_ID = re.compile(r"[\w.:=-]{1,128}", re.ASCII)


class Gate:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._service = app, service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        if is_head := scope["method"] == "HEAD":
            scope = {**scope, "method": "GET"}  # The server, which keeps its own, drops the body.
        started, request = time.perf_counter(), HTTPConnection(scope)
        request.state.is_head = is_head
        given = _REQUEST_ID.fullmatch(request.headers.get("x-request-id", ""))
        request_id = request.state.request_id = given[0] if given else secrets.token_hex(8)
        exchange = _RequestCycle(request, receive, send)
        try:
            await check_access(request, self._service)
            await self._app(scope, exchange.receive, exchange.send)
        except Exception as error:
            failure = explain(error, request_id=request_id)
            if not exchange.status:
                await problem_response(failure)(scope, exchange.receive, exchange.send)
        self._account(request, exchange.status, time.perf_counter() - started, traced=bool(given))

    def _account(self, request: HTTPConnection, status: int, seconds: float, traced: bool) -> None:
        scope, metrics = request.scope, self._service.metrics
        method, route = scope["method"], getattr(scope.get("route"), "name", "none")
        metrics.requests.labels(route, status).inc()
        decided = route in _DECIDING and status == 200
        if decided:
            metrics.decision_seconds.observe(seconds)
        # Polling, probes and decisions would drown everything else.
        routine = decided or route == "ready" or (route, status) == ("count_events", 200)
        routine |= method == "GET" and status < 400 and not traced
        log(
            "request",
            level=logging.DEBUG if routine else logging.INFO,
            request_id=request.state.request_id,
            method=method,
            path=scope["path"][:300],
            status=status,
            ms=round(seconds * 1000, 1),
            job_id=scope["state"].get("job_id") or request.path_params.get("job_id"),
        )


class _RequestCycle:
    """It stamps one request's reply, and sees that an early refusal is heard."""

    def __init__(self, request: HTTPConnection, receive: Receive, send: Send) -> None:
        self._request, self._receive, self._send = request, receive, send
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
                (b"x-request-id", self._request.state.request_id.encode()),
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
