"""Opens a file of any kind within a size limit, and tells its format from its content."""

import errno
import gzip
import tempfile
import zipfile
import zlib
from pathlib import Path
from typing import IO

from adalloc.errors import TooLargeError
from adalloc.tables.notes import refusal, show
from adalloc.tables.options import Format

CHUNK = 2**18
"""It is small enough to stay in the processor's cache."""
BROKEN_ARCHIVE = (
    gzip.BadGzipFile,
    EOFError,
    zlib.error,
    zipfile.BadZipFile,
    RuntimeError,
    UnicodeError,
)
_OTHER_KINDS = {
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"\x1f\x8b": "compressed twice",
    b"%PDF": "a PDF",
    b"<": "HTML or XML",
}


def unpack(path: Path, scratch: Path, limit: int) -> Path:
    """Puts the file's content at a plain name in `scratch`, without any gzip or zip around it."""
    target = scratch / "content"
    try:
        with path.open("rb") as file:
            if not path.is_file():  # a pipe can be read only once
                _copy(file, scratch / "piped", limit)
                return unpack(scratch / "piped", scratch, limit)
            if path.stat().st_size > limit:
                raise too_large("the file", limit)
            head = file.read(4)
        if head.startswith(b"\x1f\x8b"):
            _refuse_if_gzip_outgrows(path, limit)
            with gzip.open(path) as content:
                _copy(content, target, limit)
        elif head == b"PK\x03\x04" and (member := _only_member(path)):
            with zipfile.ZipFile(path) as archive, archive.open(member) as zipped:
                _copy(zipped, target, limit)
        else:
            target.symlink_to(path.resolve())
    except BROKEN_ARCHIVE as error:
        raise refusal(f"the compressed file is damaged or cut short: {error}") from None
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise refusal(f"cannot read {str(path)!r}: {error.strerror}") from None
    except OSError as error:
        if error.errno != errno.EINVAL:  # which a zip with a bad offset gives
            raise
        raise refusal("the compressed file is damaged or cut short") from None
    return target


def read_bytes(path: Path, limit: int) -> bytes:
    with tempfile.TemporaryDirectory(prefix="adalloc-") as scratch:
        return unpack(path, Path(scratch), limit).read_bytes()


def format_of(path: Path) -> Format:
    """Any text counts as `csv` here: JSON shows only once it is decoded."""
    with path.open("rb") as file:
        head = file.read(8)
    if not head:
        raise refusal("the file is empty")
    if head.startswith(b"PAR1"):
        return "parquet"
    if head.startswith(b"PK\x03\x04"):
        return "xlsx"
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return "xls"
    for magic, kind in _OTHER_KINDS.items():
        if head.startswith(magic):
            raise refusal(f"the file is {kind}; save it as CSV (gzipped if you like) or xlsx")
    return "csv"


def too_large(what: str, limit: int) -> TooLargeError:
    return TooLargeError(f"{what} is larger than the limit of {limit / 2**20:,.0f} MiB")


def _only_member(path: Path) -> str | None:
    """Returns the file that a zip holds; None if the zip is a workbook."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "[Content_Types].xml" in names:
        return None
    files = [name for name in names if not name.endswith("/") and not name.startswith("__MACOSX")]
    if len(files) != 1:
        first = f", such as {show(files[0])}" if files else ""
        raise refusal(f"the zip holds {len(files)} files{first}; send one CSV or xlsx file")
    return files[0]


def _refuse_if_gzip_outgrows(path: Path, limit: int) -> None:
    """If the file's start expands enough to pass the limit, counts the rest without writing it."""
    with path.open("rb") as packed, gzip.open(packed) as content:
        sample = sum(len(content.read(CHUNK)) for _ in range(128))
        if sample * path.stat().st_size <= limit * packed.tell():
            return
        while content.read(CHUNK):
            if content.tell() > limit:
                raise too_large("the file, once decompressed,", limit)


def _copy(content: IO[bytes] | gzip.GzipFile, target: Path, limit: int) -> None:
    with target.open("wb") as out:
        while chunk := content.read(CHUNK):
            if out.tell() + len(chunk) > limit:
                raise too_large("the file, once decompressed,", limit)
            out.write(chunk)
