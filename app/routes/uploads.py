"""Files: supplies, which are stored, and bid sheets, which are only read."""

from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Path, Query, Request, Response

from adalloc.supply.files import MAX_FILE_BYTES
from adalloc.tables.limits import MAX_BID_SHEET_BYTES
from app import examples
from app.bodies import json_response, spooled_body
from app.errors import refusals
from app.models import BidSheetParameters, BidSheetReply, Supply, SupplyList, UploadParameters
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


@router.delete("/supplies/{supply_id}", status_code=204, responses=refusals(409))
def delete_supply(supply_id: SupplyId, service: ServiceOf) -> None:
    """Remove a supply, unless a queued or running job needs it."""
    service.store.supplies.delete(supply_id)


@router.post(
    "/bids/read",
    response_model=BidSheetReply,
    responses=refusals(507),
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
            "options": parameters.model_dump(exclude={"supply", "timezone"}, exclude_defaults=True),
            "supply": parameters.supply,
            "zone": parameters.timezone,
        }
        return json_response(await service.offload.run("read_bids", arguments, slow=True))
