"""Checks an edit of a book, and saves it over the revision that it was made from."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

import numpy as np

from adalloc.books import edits
from adalloc.books.delivery import Delivery
from adalloc.books.facts import Facts, Kind, Row
from adalloc.books.revising import Revision, check_dates, open_terms
from adalloc.books.sources import PROGRESS, Source
from adalloc.books.terms import NEVER, Json, Terms
from adalloc.compiled import Instance
from adalloc.compiled.validation import admit
from adalloc.errors import Fault, InvalidInputError
from adalloc.schema import parse_problem
from adalloc.schema.notice import warning
from adalloc.schema.supply import StoredSupply
from adalloc.sheets.delivered import restore_goals
from adalloc.store import Store, keys
from adalloc.store.books.records import BookRecord, Change, Snapshot
from adalloc.store.failures import RefusedError
from adalloc.supply.files import UploadedSupply
from adalloc.tables.notes import show_all
from app.books.models import PLAN_EVERY, Edit
from app.books.revisions import check_revision, tag_reply

KEPT_CHANGES = 30


class Target(TypedDict):
    name: str
    if_match: str | None
    if_none_match: str | None
    preview: bool
    price_from: str | None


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
                if not target["preview"]:
                    # Recent counts name bids by ids, which the edit may give to other lines.
                    self._store.upkeep.migrate(target["name"])
                    self._store.upkeep.file_counts(target["name"])
                book: Snapshot | None = self._store.books.snapshot(target["name"])
            except RefusedError:
                if not may_create:
                    raise
                book = None
            check_revision(
                book.record if book else None, target["if_match"], target["if_none_match"]
            )
            if reply := self._try(target, book, drafting(book)):
                return reply

    def _try(self, target: Target, book: Snapshot | None, draft: Draft) -> bytes | None:
        problem = parse_problem(draft.problem)
        if problem.options.dispatch == "random":
            message = (
                'a book holds its caps by steering, which random dispatch lacks; use "waterfall"'
            )
            raise InvalidInputError([Fault(message, "/options/dispatch")])
        stored = problem.supply.id if isinstance(problem.supply, StoredSupply) else None
        data = self._store.supplies.data(stored) if stored else None
        file = UploadedSupply.from_bytes(data) if data else None
        counts = draft.settings.get("counts", book and book.record.counts)
        problem.options.counts = counts
        resolved, _ = admit(problem, file)
        kept = {part: said for part, said in draft.problem.items() if part != "progress"}
        if (contracted := restore_goals(kept)) is not kept:
            parse_problem(kept := contracted)
        revision = book and Revision(book.delivery, kept, book.present, target["price_from"])
        if revision:
            terms = revision.make_terms(draft.paused)
            renamed = {was: now for was, now in revision.matches.items() if was != now}
            difference = edits.difference(revision.earlier, terms, renamed)
        else:
            terms = open_terms(kept, draft.paused or ())
            difference = edits.Difference(added=list(terms.bids), summary=["Opened the book."])
        check_dates(terms, book.present if book else time.time())
        progress = _read_progress(resolved, terms)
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
                "serving": terms.list_serving(),
                "line_keys": {
                    bid: key for bid in terms.bids if (key := terms.line(bid).key) != bid
                },
            }
        )
        if book:
            difference.summary += _other_changes(book, record, progress)
            record.simulated &= all(
                terms.problem[p] == book.terms.problem[p] for p in ("horizon", "supply")
            )
        if difference.summary and not target["preview"]:
            record.revision += 1
            change = Change(revision=record.revision, summary=difference.summary)
            record.changes = [change, *record.changes][:KEPT_CHANGES]
            if not self._store.books.save(record, terms, progress):
                return None
            if book is None:
                self._store.book_plans.queue_if_due(record.name)
        edit = Edit(
            **dict(difference), name=record.name, revision=record.revision, created=not book
        )
        if book and revision:
            edit.warnings += _warn_of_settings(book, record, terms)
            edit.warnings += _warn_of_lines(book, revision, terms, target["price_from"])
            edit.warnings += _warn_of_lost_delivery(book, revision, terms)
        return tag_reply(record, edit.model_dump_json())


def _read_progress(instance: Instance, terms: Terms) -> Source | None:
    """Returns a problem's `progress` as a source, which reports of the same days replace."""
    progress, periods, rows = instance.problem.progress, terms.periods, list[Row]()
    if progress is None:
        return None
    as_of = periods.seconds(progress.at) if progress.at else periods.start(progress.period)
    for line, past in enumerate(instance.past):
        served = np.flatnonzero(past).tolist()
        each, whole = [(at, at) for at in served], [(served[0], served[-1])] if served else []
        for first, last in each if instance.past_is_by_period[line] else whole:
            start = periods.start(first)
            end = max(min(periods.start(last + 1), as_of), start + 1)
            rows.append((line, start, end, past[first : last + 1].sum(), None, None, Kind.PLAIN))
    lines = [terms.line(bid.id).key for bid in instance.bids]
    return Source().add(lines, Facts.of(rows)).note(as_of=as_of)


def _other_changes(book: Snapshot, record: BookRecord, progress: Source | None) -> Iterator[str]:
    sentences = {
        "counts": "Changed what counts as delivered.",
        "serve_capped_without_user": "Changed whether capped bids serve to unknown users.",
        "sites": "Changed its sites.",
        "plan_every": "Changed how often it plans.",
        "warnings": "Read a bid sheet.",
    }
    for setting, sentence in sentences.items():
        if getattr(record, setting) != getattr(book.record, setting):
            yield sentence
    if progress and not (PROGRESS in book.filed and progress.says_as(book.filed[PROGRESS])):
        yield "Changed the progress."


def _warn_of_settings(book: Snapshot, record: BookRecord, terms: Terms) -> Iterator[str]:
    was, now = book.terms.parsed.horizon, terms.parsed.horizon
    if len(book.delivery.facts) and (was.step, was.timezone) != (now.step, now.timezone):
        yield warning(
            "periods_changed",
            "The periods have changed. Each bid's total stays, and an old period's count is spread"
            " over the new ones that share its time.",
        )
    if not set(record.features) <= set(book.record.features) and book.record.supply:
        yield warning(
            "observed_traffic_dropped",
            "The new supply has new features, so the traffic that decisions showed is set aside.",
        )


def _warn_of_lines(
    book: Snapshot, revision: Revision, terms: Terms, price_from: str | None
) -> Iterator[str]:
    for bid in () if price_from else revision.list_repriced():
        yield warning(
            "price_retroactive",
            f"The new price of {bid!r} also applies to what it has delivered. To leave that at"
            " its price, change the price from now, or from a date.",
            bids=[bid],
            parameters=["price_from"],
        )
    before = book.delivery.totals
    renewed = [bid for bid in terms.bids if bid in before and bid not in revision.matches]
    if renewed := [bid for bid in renewed if before[bid].impressions]:
        yield warning(
            "line_renewed",
            f"The delivery of {show_all(renewed)} starts at zero, since the flight or the ad"
            " server's id is a new one. The earlier line keeps what it earned.",
            bids=renewed,
        )
    stopped = {
        bid: terms.periods.isoformat(end - 1)[:10]
        for bid in renewed
        if bid in book.terms.bids
        and book.present < (end := book.terms.find_end(bid) or NEVER) <= terms.flight(bid)[0]
    }
    for bid, day in stopped.items():
        yield warning(
            "flight_cut_short",
            f"The earlier flight of {bid!r} was to run until {day}. It stops now, and owes no"
            " penalty. To let it finish, keep it, and add the renewal under another id.",
            bids=[bid],
        )


def _warn_of_lost_delivery(book: Snapshot, revision: Revision, terms: Terms) -> Iterator[str]:
    held, before = book.terms, book.delivery.totals
    lines = {now: was for was, now in revision.matches.items() if before[was].impressions}
    moved = [now for now, was in lines.items() if held.flight(was) != terms.flight(now)]
    reopened = [
        now
        for now, was in lines.items()
        if held.all_bids[was].get("opening_balance") != terms.bids[now].get("opening_balance")
    ]
    after = Delivery(terms, book.sources).totals if moved or reopened else {}

    def has_lost(bid: str) -> bool:
        return after[bid].impressions < before[lines[bid]].impressions - 0.5

    if lowered := list(filter(has_lost, reopened)):
        yield warning(
            "opening_balance_lowered",
            f"The opening balance of {show_all(lowered)} is lower or gone, so less has been"
            " delivered and is billed.",
            bids=lowered,
        )
    if cut := [bid for bid in moved if has_lost(bid) and bid not in lowered]:
        yield warning(
            "delivery_outside_flight",
            f"Some of what {show_all(cut)} delivered now lies outside the flight, so it no longer"
            " counts and is not billed.",
            bids=cut,
        )
