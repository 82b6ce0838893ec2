"""Files: supplies, which are stored, and bid sheets, which are only read."""

from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Path, Query, Request, Response

from adalloc.files.template import template_csv
from adalloc.supply.files import MAX_FILE_BYTES
from adalloc.tables.limits import MAX_BID_SHEET_BYTES
from app import examples
from app.bodies import json_response, spooled_body
from app.errors import refusals
from app.offload.models import (
    BidSheetParameters,
    BidSheetReply,
    Supply,
    SupplyList,
    SupplyValues,
    UploadParameters,
    Zone,
)
from app.routes.results import CsvResponse
from app.service import ServiceOf
from app.spec import file_body

router = APIRouter(prefix="/v1", tags=["files"])

SupplyId = Annotated[str, Path(description="The id that uploading the file returned.")]


@router.post(
    "/supplies",
    status_code=201,
    response_model=Supply,
    responses=refusals(507),
    openapi_extra=file_body(examples.SUPPLY_FILE),
)
async def upload_supply(
    request: Request, service: ServiceOf, parameters: Annotated[UploadParameters, Query()]
) -> Response:
    """Store an ad server's report or log. The reply says how it was read."""
    async with spooled_body(request, MAX_FILE_BYTES) as path:
        service.check_disk()
        arguments: dict[str, Any] = {
            "path": path,
            "content_type": request.headers.get("content-type", ""),
            "options": parameters.model_dump(exclude={"name"}, exclude_defaults=True),
            "name": parameters.name,
        }
        supply = await service.offload.run("add_supply", arguments, slow=True)
    return json_response(supply, 201, {"Location": f"/v1/supplies/{orjson.loads(supply)['id']}"})


@router.get("/supplies")
def list_supplies(service: ServiceOf) -> SupplyList:
    """Stored supplies, newest first."""
    return SupplyList(supplies=[Supply.of(record) for record in service.store.supplies.newest()])


@router.get("/supplies/{supply_id}")
def get_supply(supply_id: SupplyId, service: ServiceOf) -> Supply:
    """How a stored supply was read."""
    return Supply.of(service.store.supplies.get(supply_id))


@router.get("/supplies/{supply_id}/values", response_model=SupplyValues)
async def get_supply_values(
    supply_id: SupplyId,
    service: ServiceOf,
    feature: Annotated[str, Query(description="The name that targeting uses.")],
) -> Response:
    """Every value of one of a supply's features."""
    arguments = {"supply_id": supply_id, "feature": feature}
    return json_response(await service.offload.run("supply_values", arguments, slow=True))


@router.get("/supplies/{supply_id}/template.csv", response_class=CsvResponse)
def get_bid_sheet_template(
    supply_id: SupplyId,
    service: ServiceOf,
    timezone: Annotated[Zone, Query(description="The zone of the examples' dates.")] = "UTC",
) -> Response:
    """A bid sheet to fill in, with a column for each of the supply's features."""
    text = template_csv(Supply.of(service.store.supplies.get(supply_id)), timezone)
    disposition = 'attachment; filename="bids-template.csv"'
    # Without a byte order mark, Excel reads UTF-8 as its local code page.
    return CsvResponse(text.encode("utf-8-sig"), headers={"Content-Disposition": disposition})


@router.delete("/supplies/{supply_id}", status_code=204, responses=refusals(409))
def delete_supply(supply_id: SupplyId, service: ServiceOf) -> None:
    """Remove a supply, unless a queued or running job needs it."""
    service.store.supplies.delete(supply_id)


@router.post(
    "/bids/read",
    response_model=BidSheetReply,
    responses=refusals(404, 507),
    openapi_extra=file_body(examples.BID_SHEET),
)
async def read_bids(
    request: Request, service: ServiceOf, parameters: Annotated[BidSheetParameters, Query()]
) -> Response:
    """Turn a sheet of line items into a problem's `bids`, `campaigns` and `horizon`."""
    async with spooled_body(request, MAX_BID_SHEET_BYTES) as path:
        arguments: dict[str, Any] = {
            "path": path,
            "content_type": request.headers.get("content-type", ""),
            "parameters": parameters.model_dump(mode="json", exclude_defaults=True),
        }
        return json_response(await service.offload.run("read_bids", arguments, slow=True))
