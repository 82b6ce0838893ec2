"""A report's rows as facts of a book's lines, and what its sender must be told."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from adalloc.arrays import Ints
from adalloc.books.delivery import Delivery
from adalloc.books.facts import Facts, Kind, Row
from adalloc.books.identity import LineFinder
from adalloc.books.report_file import DeliveryReport
from adalloc.books.sources import OWN_SOURCES, Source, join_spans
from adalloc.books.terms import Terms
from adalloc.clock import DAY, HOUR
from adalloc.schema.notice import WarningList, notice_of, warning
from adalloc.tables.notes import show_all

NO_LINE_ITEM = "(no line item)"


class Entry:
    """An entry is one report, set against what its source had said before.

    With `by_id` the rows' names are bids' ids. With `complete` it is all that its days delivered.
    """

    def __init__(
        self, terms: Terms, earlier: Source, report: DeliveryReport, *, by_id: bool, complete: bool
    ) -> None:
        self._terms, self._ids = terms, list(terms.all_bids)
        self._keys = [terms.line(bid).key for bid in self._ids]
        self._blank = Delivery(terms, {})
        self._held = self._blank.number(earlier)
        self.unknown, self.doubtful = defaultdict[str, float](float), set[str]()
        self.warnings = WarningList(report.warnings)
        self.facts = self._match(report, by_id)
        self.bids = [self._ids[line] for line in np.unique(self.facts.line)]
        """The report tells of these."""
        inside = np.less(*self._blank.clamp(self.facts))
        self.impressions = float(self.facts.impressions[inside].sum())
        spans = sorted({_find_span(row.start, row.end, report.as_of) for row in report.rows})
        spans = [(start, end) for start, end in spans if end > start + 1]  # It has only begun.
        left_out = self._find_left_out(np.array(spans, np.int64).reshape(-1, 2))
        # Totals have zeros before a flight and after `as_of`, which need not be kept.
        is_news = (inside & (self.facts.length > 1)) | (self.facts.impressions > 0)
        is_news |= _overlap(self.facts, self._held)
        said = Facts.join([self.facts[is_news | (not by_id)], *[left_out] * complete])
        self.source = earlier.restate(self._keys, said).note(
            as_of=max(report.as_of or 0, earlier.record.as_of),
            spans=join_spans([*earlier.record.spans, *spans]),
            read_as=report.read_as or earlier.record.read_as,
        )
        self._warn_of_unapplied(said, self.facts[~inside], Facts.of() if complete else left_out)

    def _match(self, report: DeliveryReport, by_id: bool) -> Facts:
        finder, index, rows = LineFinder(self._terms), self._blank.index, list[Row]()
        kind = Kind.MIDNIGHT if _is_lone_midnight(report) else Kind.PLAIN
        for name, external_id, start, end, impressions, viewable, clicks in report.rows:
            span = _find_span(start, end, report.as_of)
            if not by_id:
                bids = finder.find(name, external_id, *span)
            elif name in index and not (impressions or clicks):
                bids = [name or ""]  # A list begins with zeros, which are not a former line's.
            else:
                bids = [*filter(None, [finder.find_by_id(name or "", *span)])]
            if len(bids) == 1:
                rows.append((index[bids[0]], *span, impressions, viewable, clicks, kind))
            elif impressions or name or external_id:
                self.unknown[name or external_id or NO_LINE_ITEM] += impressions
                self.doubtful.update(bids)
        if doubtful := sorted(self.doubtful):
            self.warnings.add(
                "ambiguous_line_items",
                f"The report's names do not tell {show_all(doubtful)} apart, so those rows"
                " were not counted. Add a column with the line items' ids.",
                bids=doubtful,
            )
        if self.unknown:
            self.warnings.add(
                "unknown_line_items",
                f"{sum(self.unknown.values()):,.0f} impressions were not counted, since the book"
                f" has no bid {show_all(self.unknown)}.",
            )
        return Facts.of(rows).add_up()

    def _find_left_out(self, spans: Ints) -> Facts:
        """Gives a zero for each span of the report in which it lacks a line that had any."""
        # Another ad server may have delivered the balance of a line that this one never named.
        opening, named = self._blank.opening, np.union1d(self._held.line, self.facts.line)
        held = Facts.join([self._held, opening[np.isin(opening.line, named)]])
        held = held[(held.impressions > 0) | (held.clicks > 0)]
        held = held[(held.end > spans.min(initial=2**62)) & (held.start < spans.max(initial=0))]
        lines = np.unique(held.line)
        size = len(lines) * len(spans)
        amounts = np.zeros(size), np.full(size, np.nan), np.full(size, np.nan)
        start, end = np.tile(spans.T, len(lines))
        zeros = Facts(lines.repeat(len(spans)), start, end, *amounts, np.zeros(size, np.int64))
        return zeros[_overlap(zeros, held) & ~_overlap(zeros, self.facts)]

    def _warn_of_unapplied(self, said: Facts, outside: Facts, left_out: Facts) -> None:
        if bids := self._list_bids(outside):
            self.warnings.add(
                "delivery_outside_flight",
                f"{outside.impressions.sum():,.0f} impressions were not counted, since they lie"
                f" outside the flight of {show_all(bids)}.",
                bids=bids,
            )
        kept = self._held[_overlap(self._held, left_out)]
        if bids := self._list_bids(kept):
            self.warnings.add(
                "lines_left_out",
                f"The report leaves out {show_all(bids)} on days for which this source had reported"
                f" {kept.impressions.sum():,.0f} impressions. Those stay, unless the report is sent"
                " as complete.",
                bids=bids,
                parameters=["complete"],
            )
        stored = self._blank.number(self.source)
        totals = stored[stored.has(Kind.TOTAL | Kind.MERGED)]
        if bids := self._list_bids(totals[_overlap(totals, said)]):
            self.warnings.add(
                "part_of_total",
                f"The report covers only part of the time of an earlier total of {show_all(bids)},"
                " so it cannot lower that total. To do so, report the whole of that time.",
                bids=bids,
            )

    def _list_bids(self, facts: Facts) -> list[str]:
        return [self._ids[line] for line in np.unique(facts.line[facts.impressions > 0])]

    def warn_of_copies(self, others: Mapping[str, Source]) -> Iterator[str]:
        own = self.facts[self.facts.impressions > 0]
        for name, source in others.items():
            theirs = self._blank.number(source)
            mine, other, _ = own.find_overlaps(theirs)
            same = np.unique(mine[own.impressions[mine] == theirs.impressions[other]])
            if name not in OWN_SOURCES and len(same) == len(own) > 0:
                detail = f"Source {name!r} has reported the same counts, and sources add up."
                yield warning("duplicate_source", detail, bids=self._list_bids(own))


def _is_lone_midnight(report: DeliveryReport) -> bool:
    start, end = report.span or (0, 0)
    codes = {notice_of(text).code for text in report.warnings}
    return "grain_assumed" in codes and HOUR < end - start <= DAY + HOUR


def _find_span(start: int, end: int, as_of: float | None) -> tuple[int, int]:
    """A row tells of its day only as far as the report reaches."""
    return start, max(min(end, int(as_of or end)), start + 1)


def _overlap(facts: Facts, others: Facts) -> np.ndarray:
    return facts.find_uncovered(others) < facts.length
