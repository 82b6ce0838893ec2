"""Base models and field types that the wire models share."""

from datetime import date, datetime
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    PlainValidator,
)
from pydantic_core import core_schema

from adalloc.limits import MAX_NAME_LENGTH, MAX_NUMBER


class Input(BaseModel):
    """What users send: unknown fields are refused."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class Output(BaseModel):
    """What adalloc sends: readers ignore fields that they do not know."""

    model_config = ConfigDict(extra="ignore", use_attribute_docstrings=True)


def one_fault(message: str) -> GetPydanticSchema:
    """Reports a failure once, in these words, instead of once for each member of a union."""
    return GetPydanticSchema(
        lambda source, handler: core_schema.custom_error_schema(
            handler(source), "invalid", custom_error_message=message
        )
    )


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _not_blank(name: str) -> str:
    if not name.strip():
        raise ValueError("must not be blank")
    return name


def _moment(value: object) -> str:
    text = value.isoformat() if isinstance(value, date) else value
    try:
        year = datetime.fromisoformat(text.strip()).year if isinstance(text, str) else None
    except ValueError:
        year = None
    if year is None:
        raise ValueError("expected a date such as 2027-03-01, or a time such as 2027-03-01T09:00")
    if not 1970 <= year <= 9000:
        raise ValueError("the year must lie between 1970 and 9000")
    return str(text).strip()


Number = Annotated[float, Field(strict=True, ge=-MAX_NUMBER, le=MAX_NUMBER)]
Amount = Annotated[float, Field(strict=True, ge=0, le=MAX_NUMBER)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=0, le=int(MAX_NUMBER)), BeforeValidator(_whole)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH), AfterValidator(_not_blank)]
Moment = Annotated[str, PlainValidator(_moment, json_schema_input_type=str)]
"""An ISO 8601 date or time, kept as it was sent. With no offset it is in the horizon's zone."""
PerPeriod = Annotated[
    Amount | list[Amount],
    one_fault(f"expected a number from 0 to {MAX_NUMBER:g}, or a list with one for each period"),
]


def _in_order(span: tuple[int, int]) -> tuple[int, int]:
    if span[0] > span[1]:
        raise ValueError(f"the first period, {span[0]}, comes after the last, {span[1]}")
    return span


PeriodSpan = Annotated[tuple[Count, Count], AfterValidator(_in_order)]
