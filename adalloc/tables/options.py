"""The parameters that override how any table is read."""

import codecs
from typing import Annotated, Literal

from pydantic import Field, field_validator

from adalloc.schema.base import Input

DateOrder = Literal["dmy", "mdy", "ymd"]
Grain = Literal["hour", "day", "week", "month"]
Format = Literal["csv", "jsonl", "parquet", "xlsx", "xls"]

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|"}


class SheetOptions(Input):
    """What supply files and bid sheets have in common."""

    encoding: str | None = None
    """Of a text file, such as `utf-8`, `cp1252` or `shift_jis`."""
    delimiter: str | None = None
    """One character, or `tab`, `comma`, `semicolon` or `pipe`."""
    sheet: str | None = None
    """The name of a workbook's sheet."""
    header_row: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    """The row that names the columns, counting from 1."""
    date_order: DateOrder | None = None
    """`dmy` reads 03/04/2027 as 3 April, `mdy` as 4 March."""
    decimal: Literal["point", "comma"] | None = None
    """`point` reads 1,234 as a whole number; `comma` reads 1.234 as one."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding {name[:40]!r}; try utf-8 or cp1252") from None
        return codecs.lookup(name).name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        if text is None:
            return None
        text = _DELIMITER_NAMES.get(text.lower(), text)
        if len(text) != 1 or not text.isascii() or text in '"\r\n\0':
            raise ValueError("expected one ASCII character, or tab, comma, semicolon or pipe")
        return text
