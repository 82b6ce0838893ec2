"""A bid's creatives, and their sizes."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from adalloc.schema.base import Input, Name

_SIZE = re.compile(r"\s*0*([1-9]\d{0,4})\s*[xX\N{MULTIPLICATION SIGN}]\s*0*([1-9]\d{0,4})\s*", re.A)


def read_size(text: str) -> str:
    """Gives a size in its one spelling, such as 300x250."""
    if found := _SIZE.fullmatch(text):
        return "x".join(found.groups())
    raise ValueError(f"expected a width and a height such as 300x250, not {text!r:.40}")


def _check_address(text: str) -> str:
    if not re.fullmatch(r"https?://[^\s/\\]\S*", text, re.IGNORECASE) or not text.isprintable():
        raise ValueError("expected a web address that begins with https:// or http://")
    return text


Size = Annotated[str, AfterValidator(read_size)]
Address = Annotated[str, Field(max_length=2_000), AfterValidator(_check_address)]


class Creative(Input):
    """Either `html`, or `image` and `link`."""

    id: Name
    size: Size
    html: Annotated[str, Field(min_length=1, max_length=50_000)] | None = None
    image: Address | None = None
    link: Address | None = None
    """Where a click leads."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if (self.html is None) == (self.image is None) or (self.image and not self.link):
            raise ValueError("a creative has either `html`, or `image` and `link`")
        return self


def _check_ids(creatives: list[Creative]) -> list[Creative]:
    ids = [creative.id for creative in creatives]
    for repeated in (each for each in ids if ids.count(each) > 1):
        raise ValueError(f"two creatives have the id {repeated!r}")
    return creatives


Creatives = Annotated[list[Creative], Field(max_length=50), AfterValidator(_check_ids)]
