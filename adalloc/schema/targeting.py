"""Targeting as a field. The models here only describe it in the OpenAPI spec."""

from typing import Annotated, Any

from pydantic import Field, PlainSerializer, PlainValidator

from adalloc.schema.base import Input
from adalloc.targeting import Node, checked, parse_text


class AllOf(Input):
    all: list["AllOf | AnyOf | Not | ValueTest | RangeTest"]


class AnyOf(Input):
    any: list["AllOf | AnyOf | Not | ValueTest | RangeTest"]


class Not(Input):
    not_: "AllOf | AnyOf | Not | ValueTest | RangeTest" = Field(alias="not")


class ValueTest(Input):
    feature: str
    in_: list[str | float | bool] = Field(alias="in")


class RangeTest(Input):
    feature: str
    gte: float = 0
    gt: float = 0
    lte: float = 0
    lt: float = 0


def _read(value: object) -> Node | None:
    if value is None:
        return None
    return parse_text(value) if isinstance(value, str) else checked(value)


def _unchanged(value: Any) -> Any:
    return value


Targeting = Annotated[
    Node | None,
    PlainValidator(
        _read, json_schema_input_type=str | AllOf | AnyOf | Not | ValueTest | RangeTest | None
    ),
    PlainSerializer(_unchanged, return_type=Node | None),
]
"""It is a tree, or text that parses to one. After validation it is always the tree."""
