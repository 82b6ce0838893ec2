"""The pages for people: static shells that need no key, and call the JSON API."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fastapi import FastAPI


def install(api: "FastAPI") -> None:
    """Adds `/`, `/jobs/{id}`, `/books/{name}`, `/demo`, `/docs` and `/static`."""
    from app.pages.routes import router  # The report needs no web framework.

    api.include_router(router)
