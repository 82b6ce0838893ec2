"""A book's ETag, with which two people who edit at once cannot overwrite each other unknowingly."""

from adalloc.store.books.records import BookRecord
from adalloc.store.failures import RefusedError


def etag_of(revision: int) -> str:
    return f'"{revision}"'


def check_revision(
    record: BookRecord | None, if_match: str | None, if_none_match: str | None = None
) -> None:
    if record and if_none_match and if_none_match.strip() == "*":
        raise RefusedError("stale", f"there is a book {record.name!r} already")
    if if_match is None:
        return
    if record is None:
        raise RefusedError("stale", "the book has been deleted since you read it")
    # A proxy that compresses the reply weakens its tag.
    held = {tag.strip().removeprefix("W/").strip('"') for tag in if_match.split(",")}
    if held.isdisjoint(("*", str(record.revision))):
        latest = " ".join(record.changes[0].summary) if record.changes else ""
        detail = f"nothing was saved: the book has changed since you read it. {latest}"
        raise RefusedError("stale", detail)
