"""What a book's lines and advertisers are billed for a month."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from adalloc.books.statement import Statement
from app.bodies import json_response
from app.routes.policies import PolicyName as BookName
from app.routes.results import CsvResponse
from app.service import Service, ServiceOf

router = APIRouter(prefix="/v1/books/{name}", tags=["books"])

Month = Annotated[
    str | None,
    Query(
        pattern=r"^(19[7-9][0-9]|[2-8][0-9]{3})-(0[1-9]|1[0-2])$",
        description="In the book's zone. Default: that of the book's present.",
        examples=["2027-03"],
    ),
]


@router.get("/statement", response_model=Statement)
async def get_statement(name: BookName, service: ServiceOf, month: Month = None) -> Response:
    """A month's delivery and money, by line and by advertiser."""
    statement = await _draw(service, name, month, None)
    return json_response(statement, headers={"Cache-Control": "no-store"})


@router.get("/statement.csv", response_class=CsvResponse)
async def get_statement_csv(
    name: BookName,
    service: ServiceOf,
    month: Month = None,
    by: Literal["line", "advertiser"] = "line",
) -> Response:
    """The statement's lines or advertisers, for a spreadsheet."""
    file = "-".join(filter(None, [name, month, f"{by}s.csv"]))
    headers = {"Content-Disposition": f'attachment; filename="{file}"', "Cache-Control": "no-store"}
    return CsvResponse(await _draw(service, name, month, by), headers=headers)


async def _draw(service: Service, name: str, month: str | None, csv_by: str | None) -> bytes:
    await service.books.synchronise(name)
    arguments = {"name": name, "month": month, "csv_by": csv_by}
    return await service.offload.run("show_statement", arguments, slow=False)
