"""A book's ETag, with which two people who edit at once cannot overwrite each other unknowingly."""

from adalloc.store.books.records import BookRecord
from adalloc.store.failures import RefusedError


def etag_of(record: BookRecord) -> str:
    """A book that is made again has other tags than the one that was deleted."""
    return f'"{record.revision}.{record.uid[:8]}"'


def tag_reply(record: BookRecord, body: str) -> bytes:
    """An offloaded task has one string for its reply and its tag."""
    return f"{etag_of(record)}\n{body}".encode()


def holds_tag(header: str, record: BookRecord) -> bool:
    """The bare revision counts too. A proxy that compresses a reply weakens or extends its tag."""
    held = {tag.strip().removeprefix("W/").strip('"').split("-")[0] for tag in header.split(",")}
    return not held.isdisjoint(("*", str(record.revision), etag_of(record).strip('"')))


def check_revision(
    record: BookRecord | None, if_match: str | None, if_none_match: str | None = None
) -> None:
    if record and if_none_match and holds_tag(if_none_match, record):
        which = "already" if if_none_match.strip() == "*" else "with this tag"
        raise RefusedError("stale", f"there is a book {record.name!r} {which}")
    if if_match is None:
        return
    if record is None:
        raise RefusedError("stale", "the book has been deleted since you read it")
    if not holds_tag(if_match, record):
        latest = " ".join(record.changes[0].summary) if record.changes else ""
        detail = f"nothing was saved: the book has changed since you read it. {latest}"
        raise RefusedError("stale", detail)
