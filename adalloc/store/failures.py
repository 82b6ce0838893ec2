"""Failures as data, so that they can be stored and passed between processes."""

import errno
from typing import Annotated, Literal, Self

from pydantic import Field
from redis import exceptions as redis_errors

from adalloc.errors import (
    AdallocError,
    InfeasibleError,
    InvalidInputError,
    OutOfTimeError,
    SolverError,
    TooLargeError,
)
from adalloc.schema.base import Output

Kind = Literal[
    "malformed",
    "invalid",
    "too_large",
    "unauthorized",
    "forbidden",
    "not_found",
    "method_not_allowed",
    "conflict",
    "stale",
    "queue_full",
    "rate_limited",
    "unavailable",
    "store_full",
    "infeasible",
    "solver",
    "out_of_time",
    "out_of_memory",
    "crashed",
    "internal",
]


_STORE_TROUBLE = (
    redis_errors.ConnectionError,
    redis_errors.TimeoutError,
    redis_errors.ResponseError,
)


_Optional = Annotated[str | None, Field(exclude_if=lambda value: value is None)]


class FieldError(Output):
    detail: str
    pointer: _Optional = None
    """A JSON pointer into the body, such as `/bids/3/cpm`."""
    bid: _Optional = None
    parameter: _Optional = None
    """The parameter that is wrong, or that would settle an ambiguous reading."""
    column: _Optional = None
    """The header of a bid sheet's column that was not understood."""
    choices: list[str] = Field(default_factory=list, exclude_if=lambda choices: not choices)
    """What that column could be. `column=choice` in the parameter `columns` settles it."""
    cause: _Optional = None
    """What is wrong with that column, without the remedies that the message goes on to give."""


class Failure(Output):
    kind: Kind
    detail: str
    errors: list[FieldError] = Field(default_factory=list)

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        """Returns what a user may be told of an exception. An unforeseen one stays in the log."""
        match error:
            case RefusedError():
                return error.failure
            case InvalidInputError():
                return cls._of_input(error)
            case OutOfTimeError():
                return cls(kind="out_of_time", detail=printable(str(error)))
            case InfeasibleError():
                return cls(kind="infeasible", detail=printable(str(error)))
            case SolverError():
                return cls(kind="solver", detail=printable(str(error)))
            case MemoryError():
                return cls(kind="out_of_memory", detail="the machine ran out of memory")
            case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):
                return cls(kind="store_full", detail="the server's disk is full")
            case redis_errors.RedisError() if isinstance(error, _STORE_TROUBLE):
                return cls._of_store(error)
        return cls(kind="internal", detail="an unexpected error occurred; the log has the details")

    @classmethod
    def _of_input(cls, error: InvalidInputError) -> Self:
        return cls(
            kind="too_large" if isinstance(error, TooLargeError) else "invalid",
            detail=printable(str(error)),
            errors=[
                FieldError(
                    detail=printable(fault.message),
                    pointer=printable(fault.pointer) or None,
                    bid=fault.bid and printable(fault.bid),
                    parameter=fault.parameter,
                    column=fault.column and printable(fault.column),
                    choices=list(map(printable, fault.choices)),
                    cause=fault.cause and printable(fault.cause),
                )
                for fault in error.faults
            ],
        )

    @classmethod
    def _of_store(cls, error: redis_errors.RedisError) -> Self:
        if isinstance(error, redis_errors.OutOfMemoryError) or "maxmemory" in str(error):
            detail = "the store is full: delete jobs or supplies, or raise its maxmemory"
            return cls(kind="store_full", detail=detail)
        if "MISCONF" in str(error):
            detail = "the store cannot write to its disk, which may be full"
            return cls(kind="store_full", detail=detail)
        if isinstance(error, redis_errors.AuthenticationError):
            return cls(kind="unavailable", detail="the store refused the service's password")
        if isinstance(error, redis_errors.NoPermissionError):
            detail = "the store denies the service's user a right that it needs; see the log"
            return cls(kind="unavailable", detail=detail)
        return cls(kind="unavailable", detail="the store is not available; try again shortly")


class RefusedError(AdallocError):
    """The service cannot do what was asked."""

    def __init__(self, kind: Kind, detail: str, errors: list[FieldError] | None = None) -> None:
        super().__init__(detail)
        self.failure = Failure(kind=kind, detail=printable(detail), errors=errors or [])

    @classmethod
    def from_json(cls, data: bytes) -> Self:
        failure = Failure.model_validate_json(data)
        return cls(failure.kind, failure.detail, failure.errors)


def store_words(error: BaseException) -> str | None:
    """Returns what Redis or its client said, for the log, less the command and its users' data."""
    if not isinstance(error, redis_errors.RedisError):
        return None
    return str(error).rpartition("of pipeline caused error: ")[2]


def not_found(what: str, name: str) -> RefusedError:
    return RefusedError("not_found", f"there is no {what} {name[:200]!r}")


def printable(text: str) -> str:
    """Returns text that UTF-8 can carry, with lone surrogates escaped."""
    return text.encode(errors="backslashreplace").decode()
