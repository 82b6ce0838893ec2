"""The offloaded tasks that take in what an ad server delivered, or forget it."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from adalloc.books.delivery import Delivery
from adalloc.books.gaps import find_missing_days, warn_of_missing_days
from adalloc.books.report_file import (
    DeliveryReport,
    KnownLine,
    ReportOptions,
    ReportRow,
    read_delivery,
)
from adalloc.books.reports import Entry
from adalloc.books.retention import KEPT_BY_DAY
from adalloc.books.rolling import check_near
from adalloc.books.sources import DECISIONS, EVENTS, Source
from adalloc.clock import DAY
from adalloc.errors import Fault, InvalidInputError, pointer_to
from adalloc.schema import parse
from adalloc.schema.notice import warning
from adalloc.schema.parsing import suggestion
from adalloc.store.books.records import Snapshot
from adalloc.tables.notes import show_all
from app.bodies import load_json
from app.books.models import DeliveriesRequest, LineChange, Receipt
from app.offload.uploads import file_in
from app.settings import Settings

CLOCK_LEEWAY = DAY
"""A sender may be in a zone that is ahead, or name the end of today."""
MISTYPED_YEAR = 300 * DAY


class BookReports:
    def __init__(self, settings: Settings) -> None:
        self._store = settings.open_store()

    def add_deliveries(
        self,
        name: str,
        source: str,
        path: str,
        content_type: str,
        options: dict[str, Any],
        complete: bool,
        preview: bool,
    ) -> bytes:
        file, _ = file_in(Path(path), content_type)
        is_json = _is_json(file, content_type)
        if not preview:
            self._store.upkeep.migrate(name)
        while True:
            book = self._store.books.snapshot(name)
            earlier, periods = book.filed.get(source, Source()), book.terms.periods
            if is_json:
                report = _read_totals(parse(DeliveriesRequest, load_json(file.read_bytes())), book)
            else:
                report = _read_file(file, ReportOptions(**options), book, earlier)
            _check_dates(report, book, "/as_of" * is_json)
            # Totals that were overtaken on their way must not undo newer ones. Files fix the past.
            if is_json and (report.as_of or 0) < earlier.record.as_of:
                detail = (
                    f"This source has reported up to {periods.isoformat(earlier.record.as_of)}, so"
                    " these older totals were not used. To correct past days, send a report file."
                )
                report = report._replace(rows=[], warnings=[warning("report_outdated", detail)])
            entry = Entry(book.terms, earlier, report, by_id=is_json, complete=complete)
            if entry.unknown and not entry.bids and not entry.doubtful:
                hint = suggestion(next(iter(entry.unknown)), book.terms.all_bids)
                message = f"none of these is a bid of the book: {show_all(entry.unknown)}{hint}"
                parameter = None if is_json else "bid_column"
                raise InvalidInputError([Fault(message, "/delivered" * is_json, None, parameter)])
            if (
                preview
                or report.as_of is None
                or self._store.books.report(book, source, entry.source, urgent=not is_json)
            ):
                return (
                    _write_receipt(book, source, report, entry, preview).model_dump_json().encode()
                )

    def delete_deliveries(self, name: str, source: str) -> bytes:
        self._store.upkeep.migrate(name)
        books = self._store.books
        while not books.report(books.snapshot(name), source, None, urgent=True):
            pass
        return b""


def _is_json(file: Path, content_type: str) -> bool:
    """Judges by the content where need be, since curl calls every body a form."""
    if content_type.partition(";")[0].strip().lower() == "application/json":
        return True
    with file.open("rb") as opened:
        head = opened.read(200).lstrip(b"\xef\xbb\xbf \t\r\n")
    return head[:1] == b"{" and head[1:].lstrip().startswith(
        (b'"as_of"', b'"delivered"', b'"start"', b'"clicks"', b'"viewable"')
    )


def _follows_clock(book: Snapshot) -> bool:
    return book.record.plan_every is not None and book.present >= book.terms.periods.start(0)


def _read_file(
    file: Path, options: ReportOptions, book: Snapshot, earlier: Source
) -> DeliveryReport:
    terms = book.terms
    lines = [
        KnownLine(bid, name, said.get("external_id"))
        for bid, said in terms.all_bids.items()
        for name in (said.get("name"), *terms.line(bid).former_names)
    ]
    now = book.present if _follows_clock(book) else None
    return read_delivery(file, options, lines, terms.periods.horizon, now, earlier.record.read_as)


def _read_totals(request: DeliveriesRequest, book: Snapshot) -> DeliveryReport:
    """A list that ends before `as_of` says that the rest had nothing."""
    periods = book.terms.periods
    as_of = periods.seconds(request.as_of)
    first = periods.at(periods.seconds(request.start)) if request.start else 0
    begun = max(periods.at(as_of) + 1 - first, 0)
    listed = first + max(map(len, request.delivered.values()), default=0)
    if as_of > max(book.present, periods.start(listed)) + MISTYPED_YEAR:
        message = f"{request.as_of[:10]} is long after the last period listed; check its year"
        raise InvalidInputError([Fault(message, "/as_of")])
    tables = {name: getattr(request, name) for name in ("delivered", "viewable", "clicks")}
    for field, table in tables.items():
        for bid, counts in table.items():
            if bid not in request.delivered:
                message = "`delivered` must list this bid too"
            elif any(counts[begun:]):
                message = f"it has counts in periods after `as_of`, by which {begun} have begun"
            else:
                continue
            raise InvalidInputError([Fault(message, pointer_to([field, bid]), bid)])
    rows = []
    for bid in request.delivered:
        lists = (
            [*table[bid], *[0] * begun] if bid in table else [None] * begun
            for table in tables.values()
        )
        rows += [
            ReportRow(bid, None, periods.start(period), periods.start(period + 1), *amounts)
            for period, *amounts in zip(range(first, first + begun), *lists, strict=False)
        ]
    return DeliveryReport(rows, (periods.start(first), int(as_of)), as_of, "day", {}, [])


def _check_dates(report: DeliveryReport, book: Snapshot, pointer: str) -> None:
    """A mistyped year would overrule every later report, or be billed in a month long closed."""
    if report.span is None or report.as_of is None:
        return
    periods, last = book.terms.periods, max((row.end for row in report.rows), default=report.as_of)
    check_near(periods, book.present, report.as_of, pointer)
    latest = max(book.present, last) + MISTYPED_YEAR
    if report.as_of > (book.present + CLOCK_LEEWAY if _follows_clock(book) else latest):
        message = f"the report reaches {periods.isoformat(report.as_of)[:10]}, which is yet to come"
        raise InvalidInputError([Fault(message, pointer, parameter=None if pointer else "as_of")])
    beyond = periods.start(periods.horizon.periods)
    starts = sorted({book.present, *(row.start for row in report.rows if row.start > book.present)})
    for earlier, start in pairwise(starts):
        if start > max(earlier + MISTYPED_YEAR, beyond):
            day = periods.isoformat(start)[:10]
            raise InvalidInputError(f"{day} is long after all other days; check its year")
    if report.span[0] < min(book.present - KEPT_BY_DAY, periods.start(0)) and report.rows:
        day = periods.isoformat(report.span[0])[:10]
        raise InvalidInputError(f"the report begins on {day}, over 25 months ago; check its dates")


def _write_receipt(
    book: Snapshot, source: str, report: DeliveryReport, entry: Entry, preview: bool
) -> Receipt:
    terms, periods = book.terms, book.terms.periods
    before = book.delivery.totals
    delivery = Delivery(terms, book.sources | {source: entry.source})
    after = delivery.totals
    missing = find_missing_days(terms, book.source_records | {source: entry.source.record})
    missing = {source: missing[source]} if source in missing else {}
    others = {name: other for name, other in book.filed.items() if name != source}
    return Receipt(
        source=source,
        start=periods.isoformat(report.span[0]) if report.span else None,
        as_of=periods.isoformat(report.as_of or entry.source.record.as_of or book.known // 1),
        preview=preview,
        read_as=report.read_as,
        bids=len(entry.bids),
        impressions=entry.impressions,
        unknown=entry.unknown,
        changes=[
            LineChange(bid=bid, before=was.impressions, after=after[bid].impressions)
            for bid, was in before.items()
            if abs(after[bid].impressions - was.impressions) > 1e-6
        ],
        missing_days=missing.get(source, []),
        warnings=[
            *entry.warnings,
            *_warn_of_balances(book.delivery, delivery),
            *warn_of_missing_days(missing),
            *_warn_of_own_counts(book),
            *entry.warn_of_copies(others),
        ],
    )


def _warn_of_balances(before: Delivery, after: Delivery) -> Iterator[str]:
    """A report from only one of a line's ad servers would lower its count, and look right."""
    were, are = before.sum_openings(), after.sum_openings()
    lost = {
        bid: before.totals[bid].impressions - after.totals[bid].impressions
        for bid, was in were.items()
        if are.get(bid, 0) < was
    }
    if lost := {bid: impressions for bid, impressions in lost.items() if impressions > 0.5}:
        yield warning(
            "opening_balance_lowered",
            f"The report replaces the opening balance of {show_all(lost)} with"
            f" {sum(lost.values()):,.0f} fewer impressions. If another ad server delivered those,"
            " send its report of the same days too.",
            bids=lost,
        )


def _warn_of_own_counts(book: Snapshot) -> Iterator[str]:
    has_counted = book.record.simulated or not book.sources.keys().isdisjoint((DECISIONS, EVENTS))
    if book.record.counts != "reports" and has_counted:
        yield warning(
            "decisions_also_counted",
            f"This book also counts its own {book.record.counts}, and sources add up. If these are"
            " the same impressions, delete this source, or set `counts` to `reports`.",
            parameters=["counts"],
        )
