"""A result as a folder of files."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import orjson

from adalloc import files
from adalloc.errors import AdallocError, InvalidInputError
from adalloc.schema import Result, parse


def check_writable(folder: Path, flag: str) -> None:
    """Finds a bad path before the solve, and not after it."""
    with _writing(folder, flag):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def write_result(folder: Path, result: Result) -> None:
    for part in Result.model_fields:
        write_text(folder / f"{part}.json", getattr(result, part).model_dump_json() + "\n", "--out")
    for name, text in (
        ("plan", files.plan_csv(result.plan)),
        ("delivery", files.delivery_csv(result.plan)),
        ("channels", files.channels_csv(result.channels)),
    ):
        # Without a byte-order mark, Excel reads UTF-8 as a legacy code page.
        write_text(folder / f"{name}.csv", "\ufeff" * (not text.isascii()) + text, "--out")


def write_text(path: Path, text: str, flag: str) -> None:
    """Writes all or nothing, since an ad server may be reading the last policy from this path."""
    partial = path.with_name(f".{path.name}.partial")
    with _writing(path, flag):
        try:
            partial.write_bytes(text.encode())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def read_result(folder: Path, flag: str) -> Result:
    try:
        parts = {p: orjson.loads((folder / f"{p}.json").read_bytes()) for p in Result.model_fields}
        return parse(Result, parts)
    except (OSError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise InvalidInputError(
            f"{flag}: {str(folder)!r} is not a folder that --out wrote: {cause}"
        ) from None


@contextmanager
def _writing(path: Path, flag: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise AdallocError(f"{flag}: cannot write to {str(path)!r}: {error.strerror}") from None
