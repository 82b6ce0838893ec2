"""The offloaded tasks that tell how a book stands."""

from collections.abc import Iterator
from typing import Literal

from adalloc.books.billing import Bill
from adalloc.books.gaps import find_missing_days, warn_of_missing_days
from adalloc.books.outlook import Planned, Projection
from adalloc.books.review import review_book
from adalloc.books.rolling import KEPT_PAST
from adalloc.books.sources import OWN_SOURCES
from adalloc.books.standing import Effect
from adalloc.books.statement import draw_statement, find_month, write_statement_csv
from adalloc.clock import DAY
from adalloc.schema import Plan
from adalloc.schema.notice import warning
from adalloc.store.books.records import Snapshot
from adalloc.tables.notes import show_all
from app.books.models import Book, BookWarning, Source
from app.books.revisions import tag_reply
from app.books.summary import summary_of
from app.settings import Settings

OLD_REPORTS = 1.5 * DAY
"""A daily report is late by then."""
OPEN_DAYS = 62 * DAY
"""A book warns of missing days for this month and the last. A statement warns of its own."""


class BookReadings:
    def __init__(self, settings: Settings) -> None:
        self._store = settings.open_store()

    def show_book(self, name: str, problem: bool) -> bytes:
        book = self._store.books.snapshot(name)
        record, terms, adoption = book.record, book.terms, book.adoption
        periods, effect = terms.periods, book.book.get(b"effect")
        planned = None
        first = max(periods.at(book.known) - KEPT_PAST[periods.horizon.step], 0) * terms.rolls
        if adoption:
            plan = Plan.model_validate_json(self._store.jobs.result(adoption.job, "plan").json())
            planned, first = Planned(plan, adoption.end), max(periods.at(adoption.start), 0)
        projection = Projection(book.delivery, book.unsold, planned, book.known)
        summary = summary_of(self._store, record, adoption, book.present)
        summary.warnings += _warnings(book, planned)
        status = review_book(projection, first)
        for bid in status.bids if record.counts == "events" else ():  # Events measure them all.
            bid.viewable, bid.clicks = bid.viewable or 0, bid.clicks or 0
        shown = Book(
            **dict(summary),
            **dict(status),
            problem=terms.problem if problem else None,
            currency=terms.problem.get("currency"),
            supply_name=record.supply_name,
            paused=terms.paused,
            counted_until=periods.isoformat(book.known // 1),
            sources=[
                Source(
                    source=source,
                    as_of=periods.isoformat(book.filed[source].record.as_of),
                    impressions=round(facts.impressions.sum(), 6),
                )
                for source, facts in sorted(book.delivery.by_source.items())
                if source not in OWN_SOURCES
            ],
            changes=record.changes,
            last_change=Effect.model_validate_json(effect) if effect else None,
        )
        return tag_reply(record, shown.model_dump_json())

    def show_statement(
        self, name: str, month: str | None, csv_by: Literal["line", "advertiser"] | None
    ) -> bytes:
        book = self._store.books.snapshot(name)
        bill = Bill(book.delivery, book.known)
        month = month or book.terms.periods.isoformat(book.present)[:7]
        statement = draw_statement(bill, month)
        if csv_by:
            # Without a byte order mark, Excel reads UTF-8 as its local code page.
            text = write_statement_csv(statement, csv_by)
            return text.encode("ascii" if text.isascii() else "utf-8-sig")
        (start, end), due = find_month(bill, month), book.known * (book.record.counts == "reports")
        missing = find_missing_days(book.terms, book.source_records, start, end, due)
        statement.warnings += warn_of_missing_days(missing)
        return statement.model_dump_json().encode()


def _warnings(book: Snapshot, planned: Planned | None) -> Iterator[BookWarning]:
    record, periods = book.record, book.record.periods
    if record.counts == "reports":
        sources = book.source_records
        missing = find_missing_days(book.terms, sources, book.known - OPEN_DAYS)
        yield from (BookWarning.of("missing_days", text) for text in warn_of_missing_days(missing))
        times = [source.as_of for source in sources.values() if source.as_of]
        latest = max(times, default=max(periods.start(0), book.known))
        if book.present - latest > OLD_REPORTS:
            day = periods.isoformat(latest)[:10]
            detail = f"No delivery has been reported since {day}, so caps may be passed."
            yield BookWarning.of("old_reports", warning("reports_late", detail))
    if held := book.terms.list_held():
        detail = f"Supply is kept for {show_all(held)}, which will not serve until resumed."
        yield BookWarning.of("sheet", warning("lines_held", detail, bids=held))
    yield from (BookWarning.of("sheet", text) for text in record.warnings)
    # A plan knows a paused bid as one that is at its cap.
    paused = set(book.terms.paused)
    for text in planned.plan.warnings if planned else ():
        found = BookWarning.of("plan", text)
        if text not in record.warnings and not (found.bids and paused.issuperset(found.bids)):
            yield found
