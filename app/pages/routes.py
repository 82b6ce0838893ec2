"""Serves the pages and their files."""

from functools import cache
from pathlib import PurePosixPath

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import HTMLResponse

from adalloc.store.records import Document, digest_of, pack
from app.bodies import document_response
from app.pages.assets import MEDIA_TYPES, STYLES, asset_names, read_asset, templates

router = APIRouter(include_in_schema=False)

_OWN_ORIGIN_ONLY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:;"
    " connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# The browser then refuses to parse any string as markup. Swagger UI has to, for its Markdown.
_TEXT_STAYS_TEXT = f"{_OWN_ORIGIN_ONLY}; require-trusted-types-for 'script'"
# The creatives' sandboxed frames inherit the demo's policy, and have styles of their own.
_WITH_ADS = _OWN_ORIGIN_ONLY.replace(
    "style-src 'self'", "style-src 'self' 'unsafe-inline'"
).replace("img-src 'self'", "img-src *")


@router.get("/")
def home_page() -> Response:
    return _page("home.html", _TEXT_STAYS_TEXT)


@router.get("/jobs/{job_id}")
def job_page() -> Response:
    return _page("job.html", _TEXT_STAYS_TEXT)


@router.get("/books/{name}")
def book_page() -> Response:
    return _page("book.html", _TEXT_STAYS_TEXT)


@router.get("/demo")
def demo_page() -> Response:
    return _page("demo.html", _WITH_ADS)


@router.get("/docs")
def docs_page() -> Response:
    return _page("docs.html", _OWN_ORIGIN_ONLY)


@router.get("/static/{name:path}")
def static_file(name: str, request: Request) -> Response:
    if name not in asset_names():
        raise HTTPException(404)
    response = document_response(request, _packed(name))
    response.headers["Content-Type"] = f"{MEDIA_TYPES[PurePosixPath(name).suffix]}; charset=utf-8"
    return response


def _page(template: str, policy: str) -> Response:
    headers = {
        "Content-Security-Policy": policy,
        "Referrer-Policy": "same-origin",
        "Cache-Control": "no-cache",
    }
    return HTMLResponse(templates.get_template(template).render(styles=STYLES), headers=headers)


@cache
def _packed(name: str) -> Document:
    data = read_asset(name).encode()
    return Document(pack(data), digest_of(data))
