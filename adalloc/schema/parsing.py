"""From JSON to models, with faults that point at the field and name the bid."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from adalloc.errors import Fault, InvalidInputError, TooLargeError, pointer_to
from adalloc.limits import MAX_FAULTS, MAX_TABLE_ROWS
from adalloc.schema.problem import Problem

Model = TypeVar("Model", bound=BaseModel)

_SUPPLY_KINDS = ("table", "marginals", "stored")
_BULK = ("bids", "rows", "requests", "placements", "events")
"""Too many of these is a matter of size, not of form."""


def parse_problem(data: Problem | Mapping[str, Any], *, has_file: bool = False) -> Problem:
    """Returns the problem's shape, checked. `adalloc.validate` also checks its meaning.

    A problem that comes with a supply file need not name it.
    """
    if has_file and isinstance(data, Mapping):
        data = {"supply": {"kind": "stored", "id": "file"}, **data}
    if isinstance(data, Mapping) and isinstance(supply := data.get("supply"), Mapping):
        rows = supply.get("rows")
        check_row_count(len(rows) if isinstance(rows, list) else 0)
    return parse(Problem, data)


def check_row_count(rows: int, pointer: str = "/supply/rows") -> None:
    """Before the model does, since it checks every row up to the limit first."""
    if rows > MAX_TABLE_ROWS:
        message = f"a table has at most {MAX_TABLE_ROWS:,} rows, and this one has {rows:,}"
        raise TooLargeError([Fault(message, pointer)])


def parse(model: type[Model], data: Any) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        details = error.errors(include_url=False, include_input=False)[:MAX_FAULTS]
    too_large = any(d["type"] == "too_long" and d["loc"][-1] in _BULK for d in details)
    raise (TooLargeError if too_large else InvalidInputError)(
        [_fault(d, model, data) for d in details]
    )


def suggestion(name: str, known: Iterable[str]) -> str:
    """`; did you mean 'x'?`, or nothing if no known name is near."""
    nearest = difflib.get_close_matches(name[:200], list(known), n=1, cutoff=0.57)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def _fault(detail: ErrorDetails, root: type[BaseModel], data: Any) -> Fault:
    path = [part for part in detail["loc"] if part != "[key]"]
    if len(path) > 1 and path[0] == "supply" and path[1] in _SUPPLY_KINDS:
        del path[1]
    message = detail["msg"].removeprefix("Value error, ")
    if detail["type"] == "extra_forbidden":
        fields = {name for model in _find_models(root, path[:-1]) for name in model.model_fields}
        message = "unknown field" + suggestion(str(path[-1]), fields - {path[-1]})
    elif detail["type"] == "model_type":
        message = "expected an object"
    return Fault(_printable(message), _printable(pointer_to(path)), _bid_at(path, data))


def _find_models(annotation: Any, path: list[str | int]) -> list[type[BaseModel]]:
    """Returns the models that may stand at this path below the annotation."""
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        return [model for part in get_args(annotation) for model in _find_models(part, path)]
    if not (names := [part for part in path if isinstance(part, str)]):
        return [annotation]
    field = annotation.model_fields.get(names[0])
    return _find_models(field.annotation, [*names[1:]]) if field else []


def _bid_at(path: list[str | int], data: Any) -> str | None:
    try:
        name = data["bids"][path[1]]["id"] if path[0] == "bids" else None
    except (LookupError, TypeError):
        return None
    return _printable(name) if isinstance(name, str) else None


def _printable(text: str) -> str:
    return text[:500].encode(errors="backslashreplace").decode()
