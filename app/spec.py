"""The OpenAPI document. Routes read their own bodies, so their schemas are added here."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.errors import ProblemDocument, refusals

_REFERENCE = "#/components/schemas/{model}"
_described: list[type[BaseModel]] = [ProblemDocument]

_BYTES = {"type": "string", "format": "binary"}
NOT_MODIFIED: dict[int | str, dict[str, Any]] = {
    304: {"description": "The ETag in `If-None-Match` is still current."}
}


def json_body(model: type[BaseModel], example: Any, *, yaml: bool = False) -> dict[str, Any]:
    """Returns a route's `openapi_extra`."""
    if model not in _described:
        _described.append(model)
    schema = {"$ref": _REFERENCE.format(model=model.__name__)}
    content = {"application/json": {"schema": schema, "example": example}}
    if yaml:
        content["application/yaml"] = {"schema": schema}
    return {"requestBody": {"required": True, "content": content}}


def file_body(example: str) -> dict[str, Any]:
    form = {"type": "object", "properties": {"file": _BYTES}, "required": ["file"]}
    content = {
        "text/csv": {"schema": {"type": "string"}, "example": example},
        "application/octet-stream": {"schema": _BYTES},
        "multipart/form-data": {"schema": form},
    }
    return {"requestBody": {"required": True, "content": content}}


def build_spec(api: FastAPI) -> dict[str, Any]:
    if api.openapi_schema:
        return api.openapi_schema
    spec = get_openapi(title=api.title, version=api.version, summary=api.summary, routes=api.routes)
    _, described = models_json_schema(
        [(model, "validation") for model in _described], ref_template=_REFERENCE
    )
    schemas = described["$defs"] | spec["components"]["schemas"]
    del schemas["HTTPValidationError"], schemas["ValidationError"]
    spec["components"] = {
        "schemas": dict(sorted(schemas.items())),
        "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
    }
    spec["security"] = [{"key": []}, {}]
    for path, operations in spec["paths"].items():
        for operation in operations.values():
            responses = operation["responses"]
            statuses = [403] if path == "/healthz" else [401, 403, 503]
            statuses += [404] * ("{" in path) + [422] * ("422" in responses)
            statuses += [400, 413, 422] * ("requestBody" in operation)
            responses |= {str(status): entry for status, entry in refusals(*statuses).items()}
            operation["responses"] = dict(sorted(responses.items()))
    api.openapi_schema = spec
    return spec
