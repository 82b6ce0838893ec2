"""Checks an edit of a book, and saves it over the revision that it was made from."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

from adalloc.books import edits
from adalloc.books.deliveries import Report
from adalloc.books.periods import Periods
from adalloc.books.terms import Json, Terms
from adalloc.compiled import Instance
from adalloc.compiled.validation import admit
from adalloc.errors import Fault, InvalidInputError
from adalloc.schema import parse_problem
from adalloc.schema.notice import warning
from adalloc.schema.supply import StoredSupply
from adalloc.store import Store, keys
from adalloc.store.books.records import BookRecord, Change, Snapshot
from adalloc.store.failures import RefusedError
from adalloc.supply.files import UploadedSupply
from app.books.models import PLAN_EVERY, Edit
from app.books.revisions import check_revision

KEPT_CHANGES = 30


class Target(TypedDict):
    name: str
    if_match: str | None
    if_none_match: str | None
    preview: bool


@dataclass(frozen=True)
class Draft:
    problem: Json
    paused: list[str] | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    """It holds fields of the record."""


@contextmanager
def pointing(moved: Callable[[str], str]) -> Iterator[None]:
    """Faults point into the problem, and the request may hold more than that, or a part."""
    try:
        yield
    except InvalidInputError as error:
        faults = [replace(fault, pointer=moved(fault.pointer)) for fault in error.faults]
        raise type(error)(faults) from None


class Saver:
    def __init__(self, store: Store) -> None:
        self._store = store

    def save(
        self, target: Target, drafting: Callable[[Any], Draft], *, may_create: bool = False
    ) -> bytes:
        """`drafting` takes the book's snapshot, and runs again if another edit comes first."""
        while True:
            try:
                book: Snapshot | None = self._store.books.snapshot(target["name"])
            except RefusedError:
                if not may_create:
                    raise
                book = None
            check_revision(
                book.record if book else None, target["if_match"], target["if_none_match"]
            )
            if edit := self._try(target, book, drafting(book)):
                return edit.model_dump_json().encode()

    def _try(self, target: Target, book: Snapshot | None, draft: Draft) -> Edit | None:
        problem = parse_problem(draft.problem)
        if problem.options.dispatch == "random":
            message = (
                'a book holds its caps by steering, which random dispatch lacks; use "waterfall"'
            )
            raise InvalidInputError([Fault(message, "/options/dispatch")])
        stored = problem.supply.id if isinstance(problem.supply, StoredSupply) else None
        data = self._store.supplies.data(stored) if stored else None
        file = UploadedSupply.from_bytes(data) if data else None
        resolved, _ = admit(problem, file)
        opening = _opening(resolved)
        kept = {part: said for part, said in draft.problem.items() if part != "progress"}
        if book:
            terms = edits.revise(book.terms, kept, draft.paused, book.counts, book.present)
            difference = edits.difference(book.terms, terms)
        else:
            terms = edits.revise(None, kept, draft.paused, {}, 0)
            difference = edits.Difference(added=list(terms.bids), summary=["Opened the book."])
        edits.check_flights(terms)
        new = {"name": target["name"], "uid": keys.new_id(), "revision": 0}
        held = (
            book.record.model_dump()
            if book
            else new | {"counts": "decisions", "plan_every": PLAN_EVERY}
        )
        record = BookRecord.model_validate(
            held
            | draft.settings
            | {
                "horizon": problem.horizon.model_dump(),
                "bids": len(problem.bids),
                "time_limit": problem.options.time_limit,
                "supply": stored,
                "supply_name": file.reading.name if file else None,
                "features": sorted(terms.list_features(file)),
                "serving": [bid for bid in terms.bids if bid not in terms.paused],
            }
        )
        if book:
            difference.summary += _other_changes(book, record, opening)
            record.simulated &= all(
                terms.problem[p] == book.terms.problem[p] for p in ("horizon", "supply")
            )
        if difference.summary and not target["preview"]:
            record.revision += 1
            change = Change(revision=record.revision, summary=difference.summary)
            record.changes = [change, *record.changes][:KEPT_CHANGES]
            if not self._store.books.save(record, terms, opening):
                return None
            if book is None:
                self._store.book_plans.queue_if_due(record.name)
        warnings = list(_consequences(book, record, terms, difference)) if book else []
        return Edit(
            **dict(difference),
            name=record.name,
            revision=record.revision,
            created=book is None,
            warnings=warnings,
        )


def _opening(book: Instance) -> Report | None:
    """Returns a problem's `progress`, as the first of the book's reports."""
    progress, periods = book.problem.progress, Periods(book.problem.horizon)
    if progress is None:
        return None
    delivered = {
        bid.id: {periods.start(period): n for period, n in enumerate(past) if n}
        for bid, past in zip(book.bids, book.past.tolist(), strict=True)
        if any(past)
    }
    as_of = periods.seconds(progress.at) if progress.at else periods.start(progress.period)
    return Report(as_of=as_of, delivered=delivered)


def _other_changes(book: Snapshot, record: BookRecord, opening: Report | None) -> Iterator[str]:
    sentences = {
        "counts": "Changed what counts as delivered.",
        "plan_every": "Changed how often it plans.",
        "warnings": "Read a bid sheet.",
    }
    for setting, sentence in sentences.items():
        if getattr(record, setting) != getattr(book.record, setting):
            yield sentence
    if opening and opening not in book.reports.values():
        yield "Changed the progress."


def _consequences(
    book: Snapshot, record: BookRecord, terms: Terms, difference: edits.Difference
) -> Iterator[str]:
    was, now = book.terms.parsed.horizon, terms.parsed.horizon
    if book.counts and (was.step, was.timezone) != (now.step, now.timezone):
        yield warning(
            "periods_changed",
            "The periods have changed. Each bid's total stays, and an old period's count now"
            " lies in the period in which the old one began.",
        )
    if not set(record.features) <= set(book.record.features) and book.record.supply:
        yield warning(
            "observed_traffic_dropped",
            "The new supply has new features, so the traffic that decisions showed is set aside.",
        )
    for bid in difference.changed:
        if bid.id in book.counts and any(
            term.term in ("cpm", "cpc", "cpa", "vcpm", "sponsorship") for term in bid.terms
        ):
            yield warning(
                "price_retroactive",
                f"The new price of {bid.id!r} also applies to what it has delivered. To change"
                " it from now on, end this bid and add another.",
                bids=[bid.id],
            )
