"""The routes that change a book's terms. Each can be previewed, and made to depend on an ETag."""

from contextlib import suppress
from datetime import date
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Path, Query, Request, Response
from pydantic import AfterValidator

from adalloc.schema import QuoteRequest
from app import examples
from app.bodies import spooled_body
from app.books.models import (
    AdjustmentsRequest,
    BidRequest,
    BidsRequest,
    BookRequest,
    Edit,
    SupplyRequest,
)
from app.errors import refusals
from app.routes.books import IfMatch, tagged_response
from app.routes.jobs import QUICK_BODY
from app.routes.policies import PolicyName as BookName
from app.service import ServiceOf
from app.spec import json_body
from worker.settings import MB

router = APIRouter(prefix="/v1/books/{name}", tags=["books"], responses=refusals(409, 412, 507))

BidId = Annotated[str, Path(min_length=1, examples=["bank"])]


def _check_price_from(text: str) -> str:
    with suppress(ValueError):
        if text == "now" or 1970 <= date.fromisoformat(text).year <= 9000:
            return text
    raise ValueError("expected `now`, or a date such as 2027-03-01")


PriceFrom = Annotated[
    Annotated[str, AfterValidator(_check_price_from)] | None,
    Query(description="`now` or a date: new prices leave earlier delivery at its price."),
]


class Editor:
    def __init__(
        self,
        name: BookName,
        request: Request,
        service: ServiceOf,
        preview: Annotated[
            bool, Query(description="Say what would change, and save nothing.")
        ] = False,
        price_from: PriceFrom = None,
        if_match: IfMatch = None,
        if_none_match: Annotated[
            str | None,
            Header(max_length=200, description="`*` refuses to replace a book or a bid."),
        ] = None,
    ) -> None:
        self._request, self._service, self._name = request, service, name
        self._target = {
            "name": name,
            "preview": preview,
            "price_from": price_from,
            "if_match": if_match,
            "if_none_match": if_none_match,
        }

    async def with_body(self, task: str, **arguments: Any) -> Response:
        headers = self._request.headers
        async with spooled_body(self._request, self._service.settings.max_body_mb * MB) as path:
            encoding = headers.get("content-encoding", "")
            body = {
                "path": path,
                "content_type": headers.get("content-type", ""),
                "encoding": encoding,
            }
            slow = path.stat().st_size > QUICK_BODY or bool(encoding)
            return await self.run(task, slow=slow, body=body, **arguments)

    async def run(self, task: str, *, slow: bool = False, **arguments: Any) -> Response:
        self._service.check_disk()
        await self._service.books.synchronise(self._name)
        edit = await self._service.offload.run(
            task, arguments | {"target": self._target}, slow=slow
        )
        await self._service.books.synchronise(self._name)
        return tagged_response(edit)


EditorOf = Annotated[Editor, Depends()]


@router.put("", response_model=Edit, openapi_extra=json_body(BookRequest, examples.BOOK, yaml=True))
async def put_book(editor: EditorOf) -> Response:
    """Create or replace a book. What was delivered survives, by bid id."""
    return await editor.with_body("put_book")


@router.put("/bids", response_model=Edit, openapi_extra=json_body(BidsRequest, examples.BIDS))
async def put_bids(editor: EditorOf) -> Response:
    """Replace the bids, as with those that `POST /v1/bids/read` found in a newer sheet."""
    return await editor.with_body("put_bids")


@router.put(
    "/bids/{bid_id:path}", response_model=Edit, openapi_extra=json_body(BidRequest, examples.BID)
)
async def put_bid(bid_id: BidId, editor: EditorOf) -> Response:
    """Add, replace, pause or resume one bid. A paused bid stops at once."""
    return await editor.with_body("put_bid", bid_id=bid_id)


@router.delete("/bids/{bid_id:path}", response_model=Edit)
async def delete_bid(bid_id: BidId, editor: EditorOf) -> Response:
    """Remove one bid, and the campaign terms that name it. It stops at once."""
    return await editor.run("delete_bid", bid_id=bid_id)


@router.post(
    "/bookings", response_model=Edit, openapi_extra=json_body(QuoteRequest, examples.BOOKING)
)
async def book_quote(editor: EditorOf) -> Response:
    """Add the bid of a quote's request. Its `impressions` become its guarantee."""
    return await editor.with_body("book_quote")


@router.put(
    "/supply",
    response_model=Edit,
    openapi_extra=json_body(SupplyRequest, examples.PROBLEM["supply"]),
)
async def put_supply(editor: EditorOf) -> Response:
    """Replace the supply. A stored one keeps the settings that are left out."""
    return await editor.with_body("put_supply")


@router.put(
    "/adjustments",
    response_model=Edit,
    openapi_extra=json_body(AdjustmentsRequest, {"adjustments": []}),
)
async def put_adjustments(editor: EditorOf) -> Response:
    """Replace the adjustments to the forecast."""
    return await editor.with_body("put_adjustments")
