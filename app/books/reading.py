"""The offloaded tasks that tell how a book stands, and take in what was delivered."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from adalloc.books.deliveries import OPENING, Report
from adalloc.books.outlook import Planned, Projection
from adalloc.books.periods import Counts, sum_by_bid
from adalloc.books.report_file import Reported, ReportOptions, read_report
from adalloc.books.review import review_book
from adalloc.books.rolling import KEPT_PAST, check_near
from adalloc.books.standing import Effect
from adalloc.clock import DAY
from adalloc.errors import Fault, InvalidInputError, pointer_to
from adalloc.schema import Plan, parse
from adalloc.schema.notice import warning
from adalloc.schema.parsing import suggestion
from adalloc.store.books.records import Snapshot
from adalloc.tables.notes import show_all
from app.bodies import load_json
from app.books.models import Book, BookWarning, DeliveriesRequest, Receipt, Source
from app.books.summary import summary_of
from app.offload.uploads import file_in
from app.settings import Settings

OLD_REPORTS = 1.5 * DAY
"""A daily report is late by then."""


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
        projection = Projection(terms, book.counts, book.unsold, planned, book.known)
        summary = summary_of(self._store, record, adoption, book.present)
        summary.warnings += _warnings(book, planned)
        shown = Book(
            **dict(summary),
            **dict(review_book(projection, first)),
            problem=terms.problem if problem else None,
            supply_name=record.supply_name,
            paused=terms.paused,
            counted_until=periods.isoformat(book.known // 1),
            sources=[
                Source(
                    source=source,
                    as_of=periods.isoformat(report.as_of),
                    impressions=sum(sum_by_bid(report.delivered).values()),
                )
                for source, report in sorted(book.reports.items())
                if source != OPENING
            ],
            changes=record.changes,
            last_change=Effect.model_validate_json(effect) if effect else None,
        )
        return b"%d\n%s" % (record.revision, shown.model_dump_json().encode())

    def add_deliveries(
        self, name: str, source: str, path: str, content_type: str, options: dict[str, Any]
    ) -> bytes:
        book = self._store.books.snapshot(name)
        terms, periods = book.terms, book.terms.periods
        known = terms.bids.keys() | terms.removed.keys()
        file, _ = file_in(Path(path), content_type)
        is_json = _is_json(file, content_type)
        if is_json:
            given = _of_request(parse(DeliveriesRequest, load_json(file.read_bytes())), book)
        else:
            is_live = book.record.plan_every is not None and book.present >= periods.start(0)
            now = book.present if is_live else None
            given = read_report(file, ReportOptions(**options), known, periods, now)
        check_near(periods, book.present, given.as_of, "/as_of" * is_json)
        counted = {bid: counts for bid, counts in given.delivered.items() if bid in known}
        unknown = {bid: n for bid, n in sum_by_bid(given.delivered).items() if bid not in known}
        if unknown and not counted:
            first = next(iter(unknown))
            message = (
                f"none of these is a bid of the book: {show_all(unknown)}{suggestion(first, known)}"
            )
            raise InvalidInputError([Fault(message, "/delivered" * is_json)])
        warnings = [
            *given.warnings,
            *_warn_of_unknown(unknown),
            *_warn_of_double_counts(book, source, counted),
        ]
        settled = book.adoption.settled if book.adoption else 0

        def update(earlier: Report) -> Report:
            # Totals that were overtaken on their way must not undo newer ones. Files fix the past.
            if is_json and given.as_of < earlier.as_of:
                counted.clear()
                warnings.append(
                    warning(
                        "report_outdated",
                        f"This source has reported up to {periods.isoformat(earlier.as_of)}, so"
                        " these older totals were not used.",
                    )
                )
            return earlier.merge(counted, given.as_of, given.span, settled)

        self._store.books.report(book.record, source, update, urgent=not is_json)
        receipt = Receipt(
            source=source,
            as_of=periods.isoformat(given.as_of),
            bids=len(counted),
            impressions=sum(sum_by_bid(counted).values()),
            unknown=unknown,
            warnings=warnings,
        )
        return receipt.model_dump_json().encode()


def _is_json(file: Path, content_type: str) -> bool:
    """Judges by the content where need be, since curl calls every body a form."""
    if content_type.partition(";")[0].strip().lower() == "application/json":
        return True
    with file.open("rb") as opened:
        head = opened.read(200).lstrip(b"\xef\xbb\xbf \t\r\n")
    return head[:1] == b"{" and head[1:].lstrip().startswith(
        (b'"as_of"', b'"delivered"', b'"start"')
    )


def _of_request(request: DeliveriesRequest, book: Snapshot) -> Reported:
    periods = book.terms.periods
    as_of = periods.seconds(request.as_of)
    first = periods.at(periods.seconds(request.start)) if request.start else 0
    begun = max(periods.at(as_of) + 1 - first, 0)
    delivered: Counts = {}
    for bid, counts in request.delivered.items():
        if any(counts[begun:]):
            message = f"it has impressions in periods after `as_of`, by which {begun} have begun"
            raise InvalidInputError([Fault(message, pointer_to(["delivered", bid]), bid)])
        delivered[bid] = {periods.start(first + at): n for at, n in enumerate(counts) if n}
    return Reported(delivered, as_of, (periods.start(first), float("inf")), [])


def _warn_of_unknown(unknown: Mapping[str, float]) -> Iterator[str]:
    if unknown:
        yield warning(
            "unknown_line_items",
            f"{sum(unknown.values()):,.0f} impressions were not counted, since the book has"
            f" no bid {show_all(unknown)}.",
        )


def _warn_of_double_counts(book: Snapshot, source: str, counted: Counts) -> Iterator[str]:
    if book.record.counts == "decisions" and (book.packed_counts or book.record.simulated):
        yield warning(
            "decisions_also_counted",
            "This book also counts its own decisions, and sources add up. If these are the same"
            " impressions, delete this source, or set `counts` to `reports`.",
            parameters=["counts"],
        )
    for other, report in book.reports.items():
        shared = [
            bid
            for bid, counts in counted.items()
            if counts and counts.items() <= report.delivered.get(bid, {}).items()
        ]
        if (
            other not in (source, OPENING)
            and shared
            and len(shared) == sum(map(bool, counted.values()))
        ):
            yield warning(
                "duplicate_source",
                f"Source {other!r} has reported the same counts, and sources add up.",
                bids=shared,
            )


def _warnings(book: Snapshot, planned: Planned | None) -> Iterator[BookWarning]:
    record, periods = book.record, book.record.periods
    if record.counts == "reports":
        times = [report.as_of for report in book.reports.values()]
        latest = max(times, default=max(periods.start(0), book.known))
        if book.present - latest > OLD_REPORTS:
            day = periods.isoformat(latest)[:10]
            detail = f"No delivery has been reported since {day}, so caps may be passed."
            yield BookWarning.of("old_reports", warning("reports_late", detail))
    yield from (BookWarning.of("sheet", text) for text in record.warnings)
    # A plan knows a paused bid as one that is at its cap.
    paused = set(book.terms.paused)
    for text in planned.plan.warnings if planned else ():
        found = BookWarning.of("plan", text)
        if text not in record.warnings and not (found.bids and paused.issuperset(found.bids)):
            yield found
