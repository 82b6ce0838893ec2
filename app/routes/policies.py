"""Named policies: the stable addresses that ad servers follow."""

import contextlib
from typing import Annotated

from fastapi import APIRouter, Path, Request, Response
from fastapi.concurrency import run_in_threadpool
from redis import RedisError

from adalloc.books.expiry import expiry_of
from adalloc.schema import Policy, parse
from adalloc.schema.notice import reword, warning
from adalloc.store.records import Publication, now
from app import examples
from app.bodies import document_response, load_json, read_body
from app.errors import refusals
from app.models import PolicyList, PublishRequest, VersionList
from app.service import ServiceOf
from app.spec import NOT_MODIFIED, json_body

router = APIRouter(prefix="/v1/policies", tags=["policies"])

NAME = r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}"
PolicyName = Annotated[
    str,
    Path(
        pattern=f"^{NAME}$",
        description="Up to 100 letters, digits, dots, dashes and underscores.",
        examples=["live"],
    ),
]


@router.get("")
def list_policies(service: ServiceOf) -> PolicyList:
    """The current version of every published policy."""
    return PolicyList(policies=list(map(_add_warnings, service.store.policies.by_name())))


@router.put(
    "/{name}",
    responses=refusals(409, 507),
    openapi_extra=json_body(PublishRequest, examples.PUBLISH),
)
async def publish(name: PolicyName, request: Request, service: ServiceOf) -> Publication:
    """Publish a job's policy under a name, or roll back to an earlier version, in one step."""
    wanted = parse(PublishRequest, load_json(await read_body(request)))
    service.check_disk()
    policies = service.store.policies
    if wanted.job is not None:
        publication = await run_in_threadpool(policies.publish, name, wanted.job)
    else:
        publication = await run_in_threadpool(policies.restore, name, wanted.version or 0)
    with contextlib.suppress(RedisError):  # It is published, whatever happens now.
        await service.published.refresh(name)
    return _add_warnings(publication)


@router.get("/{name}", response_model=Policy, responses=NOT_MODIFIED)
async def get_published_policy(name: PolicyName, request: Request, service: ServiceOf) -> Response:
    """The current policy. Poll it with `If-None-Match`."""
    loaded = await service.published.current(name)
    return await run_in_threadpool(document_response, request, loaded.document)


@router.delete("/{name}", status_code=204)
def delete_policy(name: PolicyName, service: ServiceOf) -> None:
    """Remove a name and all its versions."""
    service.store.policies.delete(name)
    service.published.forget(name)


@router.get("/{name}/versions")
def list_versions(name: PolicyName, service: ServiceOf) -> VersionList:
    """The versions that can be restored."""
    return VersionList(versions=service.store.policies.versions(name))


@router.get("/{name}/versions/{version}", response_model=Policy, responses=NOT_MODIFIED)
def get_version(
    name: PolicyName,
    version: Annotated[int, Path(ge=1, le=10**15, examples=[1])],
    request: Request,
    service: ServiceOf,
) -> Response:
    """The policy as it was in one version."""
    return document_response(request, service.store.policies.version(name, version)[1])


def _add_warnings(publication: Publication) -> Publication:
    if publication.start and publication.end:
        length = (publication.end - publication.start).total_seconds()
        if expiry := expiry_of(publication.end.isoformat(), length, now().timestamp()):
            detail = f"{expiry.detail} Publish a plan with a later horizon."
            publication.warnings = [reword(expiry.detail, detail)]
        elif publication.start > now():
            start = publication.start.isoformat()[:16].replace("T", " at ")
            detail = (
                f"The policy begins on {start}. Until then every impression goes to the market."
            )
            publication.warnings = [warning("plan_not_begun", detail)]
    return publication
