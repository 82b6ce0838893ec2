"""A stored supply's history and forecast. `GET` suits a link; `POST` also takes adjustments."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from adalloc.schema.base import Input
from adalloc.schema.outlook import Outlook, OutlookRequest
from app.bodies import json_response, read_body
from app.routes.results import CsvResponse
from app.routes.uploads import SupplyId
from app.service import Service, ServiceOf
from app.spec import json_body

router = APIRouter(prefix="/v1/supplies/{supply_id}", tags=["files"])

_BODY = json_body(
    OutlookRequest,
    {"periods": 14, "adjustments": [{"name": "Redesign", "multiply": 1.1}]},
)


class OutlookParameters(Input):
    """The fields of `OutlookRequest` that fit in a query."""

    targeting: str | None = None
    start: str | None = None
    periods: int | None = None
    step: Literal["hour", "day", "week"] | None = None
    timezone: str | None = None
    history: int | None = None
    span_days: float | None = None


Parameters = Annotated[OutlookParameters, Query()]


@router.get("/forecast", response_model=Outlook)
async def get_forecast(supply_id: SupplyId, service: ServiceOf, query: Parameters) -> Response:
    """History and forecast for a targeting, by period, with an 80% band."""
    return await _answer(service, supply_id, query.model_dump_json().encode(), as_csv=False)


@router.get("/forecast.csv", response_class=CsvResponse)
async def export_forecast(supply_id: SupplyId, service: ServiceOf, query: Parameters) -> Response:
    """The same, one row a period."""
    return await _answer(service, supply_id, query.model_dump_json().encode(), as_csv=True)


@router.post("/forecast", response_model=Outlook, openapi_extra=_BODY)
async def adjust_forecast(supply_id: SupplyId, request: Request, service: ServiceOf) -> Response:
    """History and forecast, as a problem with these adjustments would have it."""
    return await _answer(service, supply_id, await read_body(request), as_csv=False)


@router.post("/forecast.csv", response_class=CsvResponse, openapi_extra=_BODY)
async def export_adjusted_forecast(
    supply_id: SupplyId, request: Request, service: ServiceOf
) -> Response:
    """The same, one row a period."""
    return await _answer(service, supply_id, await read_body(request), as_csv=True)


async def _answer(service: Service, supply_id: str, body: bytes, *, as_csv: bool) -> Response:
    supply = await run_in_threadpool(service.store.supplies.get, supply_id)
    # Latin-1 carries any bytes through JSON, so that the other side does all the parsing.
    arguments = {"supply_id": supply.id, "body": body.decode("latin-1"), "as_csv": as_csv}
    data = await service.offload.run("forecast", arguments, slow=True)
    if not as_csv:
        return json_response(data)
    disposition = f'attachment; filename="forecast-{supply.id}.csv"'
    return CsvResponse(data, headers={"Content-Disposition": disposition})
