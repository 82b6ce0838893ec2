"""Which encoding a text file has."""

import codecs
import io
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import BinaryIO, TextIO

from adalloc.errors import InvalidInputError
from adalloc.schema.notice import WarningList
from adalloc.tables.limits import MAX_LINE_BYTES
from adalloc.tables.notes import refusal

CHUNK = 2**22
"""This many bytes or characters are read at a time, so that no file is whole in memory."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = bytes([*range(8), *range(14, 26)])
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932"]
_CODE_PAGES += ["gb18030", "cp949", "big5", "mac_roman", "cp850"]
STRAY_BYTES = "adalloc-cp1252"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_cp1252)


@contextmanager
def open_text(path: Path, told: str | None, warnings: WarningList) -> Iterator[TextIO]:
    """Yields the file as text with plain line ends, in the given or detected encoding."""
    with path.open("rb") as file:
        encoding = told or _encoding_of(file, warnings)
    errors = STRAY_BYTES if encoding == "utf-8" and not told else "strict"
    try:
        with path.open(encoding=encoding, errors=errors) as text:
            yield text
    except UnicodeError:
        raise refusal(f"the file is not valid {encoding}; set `encoding`", "encoding") from None


def _encoding_of(file: BinaryIO, warnings: WarningList) -> str:
    """Warns where it has to guess: nothing in a file marks a legacy code page."""
    if encoding := _unicode_form(file):
        return encoding
    file.seek(0)
    lines = iter(lambda: file.readline(MAX_LINE_BYTES), b"")
    sample = b"".join(islice((line for line in lines if not line.isascii()), 500))[:CHUNK]
    mixed = sample.decode("utf-8", "replace")
    stray = mixed.count("\ufffd")
    if sum(not letter.isascii() for letter in mixed) > 5 * stray and stray <= mixed.count("\n") / 2:
        warnings.add(
            "encoding_assumed",
            "The file is UTF-8 but for a few bytes, which were read as cp1252. If letters look"
            " wrong, set `encoding`.",
            parameters=["encoding"],
        )
        return "utf-8"
    encoding = "cp1252" if _reads_as_western(sample) else _detect(sample)
    warnings.add(
        "encoding_assumed",
        f"The file is not UTF-8, and was read as {encoding}. If letters look wrong, set"
        " `encoding`.",
        parameters=["encoding"],
    )
    return encoding


def decode(data: bytes, remedy: str) -> str:
    """Decodes text in any form of Unicode."""
    try:
        return data.decode(_unicode_form(io.BytesIO(data)) or "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InvalidInputError(f"line {line} is not valid {error.encoding}; {remedy}") from None


def _unicode_form(file: BinaryIO) -> str | None:
    head = file.read(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, others, encoding in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > len(zeros) / 3 and others.count(0) < len(others) / 10:
            return encoding
    if len(head.translate(None, _CONTROLS)) < 0.97 * len(head):
        raise refusal("the file is not text, nor a format that adalloc reads")
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        decoder.decode(head)
        while chunk := file.read(CHUNK // 16):
            if not chunk.isascii() or decoder.getstate()[0]:
                decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _reads_as_western(sample: bytes) -> bool:
    """Tells whether cp1252 gives lone accents among plain letters, which detectors often miss."""
    try:
        text = sample.decode("cp1252")
    except UnicodeDecodeError:
        return False
    for before, letter, after in zip(" " + text, text, text[1:] + " ", strict=False):
        if letter.isascii():
            continue
        if not (before.isascii() or after.isascii()) and letter.isalpha():
            return False
        is_sign = unicodedata.category(letter)[0] in "SN" or letter in "\u0178\u0192\u2021\u201e"
        if is_sign and before.isalpha() and after.isalpha():
            return False
    return True


def _detect(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise refusal("the file's encoding is not recognised; set `encoding`", "encoding")
    return best.encoding
