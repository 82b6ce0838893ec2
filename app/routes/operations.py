"""Probes and metrics."""

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest

from adalloc.store.failures import RefusedError
from app.models import Health
from app.service import ServiceOf

router = APIRouter(tags=["operations"])


@router.get("/healthz")
async def alive() -> Health:
    """The API process answers. It needs no key."""
    return Health()


@router.get("/readyz")
def ready(service: ServiceOf) -> Health:
    """The store and at least one worker are reachable. It needs no key."""
    service.store.check_rights()
    if not service.store.queues.workers("jobs"):
        raise RefusedError("unavailable", "no worker is running yet; posted jobs wait for one")
    return Health()


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(service: ServiceOf) -> Response:
    """In Prometheus's text format."""
    return Response(
        generate_latest(service.metrics.registry), media_type="text/plain; version=0.0.4"
    )
