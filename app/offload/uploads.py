"""From a spooled body to what was sent in it."""

import gzip
import re
import zlib
from codecs import BOM_UTF8
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from python_multipart import parse_form
from python_multipart.exceptions import FormParserError

from adalloc.errors import Fault, InvalidInputError
from adalloc.files import load_problem
from adalloc.limits import MAX_TABLE_ROWS
from adalloc.schema.parsing import check_row_count
from adalloc.store.failures import RefusedError
from app.bodies import load_json
from worker.settings import MB

_ROWS = re.compile(rb'"rows"\s*:\s*\[')
_NO_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


def problem_in(
    path: Path, content_type: str, encoding: str, limit: int, rows_at: str = "/supply/rows"
) -> tuple[Any, bytes]:
    """Returns the problem as plain data and as JSON. `rows_at` points to any table in it."""
    data = _gunzip(path, limit) if encoding.strip().lower() == "gzip" else path.read_bytes()
    if "yaml" not in content_type.lower():
        if data.count(b"{") > MAX_TABLE_ROWS:  # Parsed, so many rows take gigabytes.
            check_row_count(_table_rows(data), rows_at)
        return load_json(data), data.removeprefix(BOM_UTF8)
    problem = load_problem(data, yaml=True)
    try:
        return problem, orjson.dumps(problem)
    except TypeError as error:
        raise InvalidInputError(f"the YAML holds a value that JSON cannot: {error}") from None


def file_in(path: Path, content_type: str) -> tuple[Path, str | None]:
    """Returns the uploaded file, and its name if it came with one."""
    if not content_type.lower().startswith("multipart/"):
        return path, None
    fields: list[Any] = []
    files: list[Any] = []
    try:
        with path.open("rb") as body:
            parse_form(
                {"Content-Type": content_type.encode("latin-1")}, body, fields.append, files.append
            )
    except (FormParserError, ValueError) as error:
        raise RefusedError("malformed", f"not a valid multipart body: {str(error)[:200]}") from None
    if len(files) != 1:
        raise InvalidInputError(f"a multipart upload holds one file; this one has {len(files)}")
    if fields:
        name = (fields[0].field_name or b"").decode(errors="replace")[:200]
        message = f"send {name!r} as a query parameter, not as a form field"
        raise InvalidInputError([Fault(message, parameter=name)])
    part = files[0].file_object
    part.seek(0)
    with path.open("wb") as target:
        while chunk := part.read(MB):
            target.write(chunk)
    files[0].close()
    return path, (files[0].file_name or b"").decode(errors="replace")[:200] or None


def _table_rows(json: bytes) -> int:
    """Returns how many objects the first list named `rows` holds, by its brackets alone."""
    if not (start := _ROWS.search(json)):
        return 0
    unescaped = json[start.end() :].replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NO_STRUCTURE), np.uint8)
    rows, depth, quoted = 0, 0, False
    for at in range(0, len(marks), MB):
        piece = marks[at : at + MB]
        in_text = np.logical_xor.accumulate(piece == ord('"')) ^ quoted
        brackets = piece[~in_text & (piece != ord('"'))]
        steps = np.where((brackets == ord("{")) | (brackets == ord("[")), 1, -1)
        depths = depth + np.cumsum(steps)
        inside = np.logical_and.accumulate(depths >= 0)
        rows += int((inside & (depths == 1) & (brackets == ord("{"))).sum())
        if not inside.all():
            break
        depth, quoted = depth + int(steps.sum()), bool(in_text[-1])
    return rows


def _gunzip(path: Path, limit: int) -> bytes:
    try:
        with gzip.open(path) as file:
            data = file.read(limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise RefusedError("malformed", "the body is not valid gzip") from None
    if len(data) > limit:
        detail = f"decompressed, the body is larger than the limit of {limit // MB:,} MB"
        raise RefusedError("too_large", detail)
    return data
