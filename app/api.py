"""Builds the FastAPI application and serves it."""

import gc
import socket
import sys
from functools import partial
from types import FrameType

import uvicorn
from fastapi import FastAPI
from starlette.types import Receive, Scope, Send

import adalloc
from app import pages, routes
from app.errors import install_error_handlers
from app.gate import Gate
from app.routes import front, operations
from app.service import Service
from app.settings import Settings
from app.spec import build_spec
from worker.logs import configure_logs, log


class _GatedApi(FastAPI):
    """Its gate stands before even FastAPI's own middleware, which the direct routes then skip."""

    def install_gate(self, *, public: bool) -> None:
        direct = [front.router] if public else routes.DIRECT
        self._gate = Gate(super().__call__, self.state.service, direct, is_guarded=not public)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope["app"] = self
        await self._gate(scope, receive, send)


def create_api(settings: Settings, *, public: bool = False) -> FastAPI:
    """With `public`, it has only the routes for browsers."""
    service = Service(settings)
    api = _GatedApi(
        title="adalloc",
        version=adalloc.__version__,
        summary="Decides which campaign gets which ad impression.",
        # FastAPI's own documentation pages load from a CDN.
        docs_url=None,
        redoc_url=None,
        openapi_url=None if public else "/openapi.json",
        redirect_slashes=False,
        lifespan=service.running,
        generate_unique_id_function=lambda route: route.name,
    )
    api.state.service = service
    for router in [front.router] if public else routes.ROUTERS:
        api.include_router(router)
    if public:
        api.get("/healthz")(operations.alive)
    else:
        pages.install(api)
    install_error_handlers(api)
    api.install_gate(public=public)
    api.openapi = partial(build_spec, api)  # type: ignore[method-assign]
    return api


def serve(settings: Settings, listener: socket.socket, *, public: bool = False) -> None:
    configure_logs("api", settings)
    api = create_api(settings, public=public)

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            api.state.service.draining = True  # releases the requests that wait on a job
            self.should_exit = True

    config = uvicorn.Config(
        api,
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_keep_alive=75,
        timeout_graceful_shutdown=int(settings.drain_seconds) + 1,
    )
    # Neither a full collection nor a busy thread may hold decisions up for long.
    gc.freeze()
    sys.setswitchinterval(0.0005)
    host, port = listener.getsockname()[:2]
    log("api started", host=host, port=port, keyed=settings.api_key is not None)
    Server(config).run(sockets=[listener])
