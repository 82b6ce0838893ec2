"""A book's sites, spelt as browsers spell an `Origin`."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

_ORIGIN = re.compile(r"(https?)://([a-z\d._-]+|\[[\da-f:]+\])(?::([1-9]\d{0,4}))?/?")
_USUAL_PORTS = {"http": "80", "https": "443"}


def read_origin(text: str) -> str:
    if not (text.isascii() and (found := _ORIGIN.fullmatch(text.strip().lower()))):
        raise ValueError(
            "expected a site's address in ASCII with no path, such as https://www.example.com"
        )
    scheme, host, port = found.groups()
    origin = f"{scheme}://{host}"
    return origin if port in (None, _USUAL_PORTS[scheme]) else f"{origin}:{port}"


def find_domain(origin: str) -> str:
    return re.sub(r"^https?://(www\.)?|:\d+$", "", origin)


Origin = Annotated[str, Field(max_length=300), AfterValidator(read_origin)]
Sites = Annotated[list[Origin], Field(max_length=200)]
