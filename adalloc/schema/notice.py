"""Warnings. Each is a sentence for people, with a code and subjects for programs."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import yaml
from pydantic import Field, WrapValidator, computed_field, model_validator

from adalloc.schema.base import Output


class Notice(Output):
    code: str
    """It is stable, while the wording of `detail` may change. A release may add codes."""
    detail: str
    bids: list[str] = Field(default_factory=list)
    campaigns: list[str] = Field(default_factory=list)
    columns: list[str] = Field(default_factory=list)
    """The headers of the file's columns that it is about."""
    parameters: list[str] = Field(default_factory=list)
    """The parameters or fields that would settle it."""


class _Coded(str):
    """A warning is a string, so that it can be printed, compared and stored as one."""

    notice: Notice


# PyYAML alone goes by the exact type.
for _dumper in (yaml.SafeDumper, yaml.Dumper):
    _dumper.add_representer(_Coded, lambda dumper, text: dumper.represent_str(str(text)))


def warning(code: str, detail: str, **subjects: Iterable[str]) -> str:
    """Returns `detail` as a string that carries its notice. docs/api.md lists every code."""
    return _attach(Notice(code=code, detail=detail, **{k: list(v) for k, v in subjects.items()}))


def notice_of(text: str) -> Notice:
    """A plain string, such as a user's own or an earlier release's, gets a general code."""
    return text.notice if isinstance(text, _Coded) else Notice(code="general", detail=text)


def reword(text: str, detail: str, **subjects: list[str]) -> str:
    """Returns the same warning in other words."""
    return _attach(notice_of(text).model_copy(update={"detail": detail, **subjects}))


def load_warnings(stored: Iterable[Any]) -> list[str]:
    """Turns notices back into warnings. An earlier release stored plain strings."""
    return [n if isinstance(n, str) else _attach(Notice.model_validate(n)) for n in stored]


def _attach(notice: Notice) -> str:
    text = _Coded(notice.detail)
    text.notice = notice
    return text


class WarningList(list[str]):
    def add(self, code: str, detail: str, **subjects: Iterable[str]) -> None:
        self.append(warning(code, detail, **subjects))


# Pydantic would otherwise copy each one into a plain string.
_KEEP_CODE = WrapValidator(lambda text, check: text if isinstance(text, _Coded) else check(text))
Warnings = list[Annotated[str, _KEEP_CODE]]


class Warned(Output):
    """A model that declares `warnings`. Its `notices` derive from them, so the two always agree."""

    if TYPE_CHECKING:
        warnings: Warnings

    @computed_field  # type: ignore[prop-decorator]
    @property
    def notices(self) -> list[Notice]:
        """These are the same warnings in the same order, each with its code and subjects."""
        return list(map(notice_of, self.warnings))

    @model_validator(mode="before")
    @classmethod
    def _restore_codes(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not data.get("notices"):
            return data
        coded = {text: text for text in load_warnings(data["notices"])}
        return data | {"warnings": [coded.get(text, text) for text in data.get("warnings", ())]}
