"""Request bodies, read under a limit, and stored documents, served under an ETag."""

import re
import tempfile
from codecs import BOM_UTF8
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import orjson
from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from adalloc.store.failures import RefusedError
from adalloc.store.records import Document
from worker.settings import MB

MAX_SMALL_BODY = 8 * MB
"""It limits every body that is not a problem or a file."""
_REFUSES_GZIP = re.compile(r"gzip\s*;\s*q=0(\.0*)?\s*(,|$)")


async def _chunks(request: Request, limit: int) -> AsyncIterator[bytes]:
    if int(request.headers.get("content-length", 0)) > limit:
        raise _too_large(limit)
    size, has_more = 0, True
    while has_more:
        message = await request.receive()
        if message["type"] == "http.disconnect":
            raise RefusedError("malformed", "the connection closed before the body ended")
        chunk, has_more = message.get("body", b""), message.get("more_body", False)
        if (size := size + len(chunk)) > limit:
            raise _too_large(limit)
        yield chunk


def _too_large(limit: int) -> RefusedError:
    size = f"{limit // MB:,} MB" if limit >= MB else f"{limit // 2**10} kB"
    return RefusedError("too_large", f"the body is larger than the limit of {size}")


async def read_body(request: Request, limit: int = MAX_SMALL_BODY) -> bytes:
    return b"".join([chunk async for chunk in _chunks(request, limit)])


@asynccontextmanager
async def spooled_body(request: Request, limit: int) -> AsyncIterator[Path]:
    """Yields the body as a file, in a folder that is removed afterwards with all that it holds."""
    folder = tempfile.TemporaryDirectory(prefix="adalloc-", ignore_cleanup_errors=True)
    try:
        path = Path(folder.name, "body")
        with path.open("wb") as file:
            async for chunk in _chunks(request, limit):
                await run_in_threadpool(file.write, chunk)
        yield path
    finally:
        await run_in_threadpool(folder.cleanup)


def load_json(data: bytes) -> Any:
    try:
        return orjson.loads(data.removeprefix(BOM_UTF8))
    except orjson.JSONDecodeError as error:
        detail = f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        raise RefusedError("malformed", detail) from None


def json_response(
    data: bytes, status: int = 200, headers: dict[str, str] | None = None
) -> Response:
    return Response(data, status, headers, "application/json")


def document_response(request: Request, document: Document) -> Response:
    # The tag is weak because the gzipped and the plain reply share it.
    tag = f'"{document.digest}"'
    headers = {"ETag": f"W/{tag}", "Vary": "Accept-Encoding", "Cache-Control": "no-cache"}
    held = request.headers.get("if-none-match", "")
    if tag in held.replace('-gzip"', '"') or held.strip() == "*":  # Apache adds to a tag.
        return Response(status_code=304, headers=headers)
    accepted = request.headers.get("accept-encoding", "").lower()
    if "gzip" in accepted and not _REFUSES_GZIP.search(accepted):
        return json_response(document.gzipped, headers=headers | {"Content-Encoding": "gzip"})
    return json_response(document.json(), headers=headers)
