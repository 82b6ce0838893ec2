"""The counts that a release before the ledger stored, as facts. Every count stays what it was."""

import gzip
from collections.abc import Iterator

import orjson

from adalloc.books.facts import Facts, Kind, Row
from adalloc.books.periods import Counts, sum_counts
from adalloc.books.sources import DECISIONS, PROGRESS, Source, join_spans
from adalloc.books.terms import Terms
from adalloc.clock import DAY, HOUR
from adalloc.store.books.ledger import StoredLedger

MERGED_RATIO = 3
"""A plan could move `settled` back. A first count so many times the rest was merged before that."""
KEPT_DAYS = 35
"""No count was merged while it was younger than this, in a book of days or weeks."""


def migrate_counts(stored: StoredLedger, terms: Terms, settled: float) -> dict[str, Source]:
    """Each bid's counts before `settled` had been merged into the last of them."""
    reports = {
        name.decode(): orjson.loads(gzip.decompress(data))
        for name, data in stored.old_reports.items()
    }
    counts: dict[str, Counts] = {
        name: {bid: {int(t): n for t, n in own.items()} for bid, own in each["delivered"].items()}
        for name, each in reports.items()
    }
    if PROGRESS in counts:
        reported = sum_counts(each for name, each in counts.items() if name != PROGRESS)
        counts[PROGRESS] = {
            bid: _find_unreported(own, reported.get(bid, {}), reports[PROGRESS]["as_of"])
            for bid, own in counts[PROGRESS].items()
        }
    for field, impressions in stored.old_counts.items():
        start, _, bid = field.decode().partition(":")
        counts.setdefault(DECISIONS, {}).setdefault(bid, {})[int(start)] = float(impressions)
    sources = {}
    for name, by_bid in counts.items():
        said = reports.get(name, {"as_of": 0, "market": 0})
        rows = [
            (line, *row[1:])
            for line, (bid, own) in enumerate(by_bid.items())
            for row in _list_facts(terms, bid, own, said["as_of"], settled * (name != PROGRESS))
        ]
        # Which days a source had skipped was not recorded.
        first = int(min([terms.periods.start(0), *(row[1] for row in rows)]))
        spans = join_spans([(first, int(said["as_of"]))])
        source = Source().add(list(by_bid), Facts.of(rows))
        sources[name] = source.note(as_of=said["as_of"], market=said["market"], spans=spans)
    return sources


def add_late(name: str, source: Source, late: Source) -> Source:
    """A replica of the earlier release may go on counting and taking reports after a migration."""
    if name == PROGRESS:
        return late
    take = source.add if name == DECISIONS else source.restate
    return take(late.record.lines, late.facts).note(
        as_of=max(source.record.as_of, late.record.as_of),
        spans=join_spans([*source.record.spans, *late.record.spans]),
    )


def _find_unreported(
    opening: dict[int, float], reported: dict[int, float], end: float
) -> dict[int, float]:
    missing = sum(opening.values()) - sum(n for start, n in reported.items() if start < end)
    gaps = {start: n for start, n in opening.items() if start not in reported} or opening
    whole = sum(gaps.values())
    return {start: n * missing / whole for start, n in gaps.items()} if missing > 0 < whole else {}


def _list_facts(
    terms: Terms, bid: str, counts: dict[int, float], as_of: float, settled: float
) -> Iterator[Row]:
    """Only starts were stored, so a count's span is told from where it and its neighbours begin."""
    periods, days, starts = terms.periods, terms.periods.days, sorted(counts)
    by_period = all(periods.start(periods.at(start)) == start for start in starts)
    for start, following in zip(starts, [*starts[1:], None], strict=False):
        if by_period:
            end = periods.start(periods.at(start) + 1)
        elif days.start(days.at(start)) == start and (following or start + DAY) > start + 22 * HOUR:
            end = days.start(days.at(start) + 1)
        else:
            end = start + HOUR
        end, kind = int(min(end, max(as_of, start + 1)) if as_of else end), Kind.MIGRATED
        impressions, since = counts[start], start
        if start == starts[0] and (start < settled or _stands_out(terms, counts, starts)):
            begun = terms.flight(bid)[0] if bid in terms.all_bids else 0
            if (since := min(begun or periods.start(0), start)) < start:
                kind |= Kind.MERGED
        yield 0, since, end, impressions, None, None, kind


def _stands_out(terms: Terms, counts: dict[int, float], starts: list[int]) -> bool:
    is_old = terms.rolls and starts[-1] - starts[0] > KEPT_DAYS * DAY
    return is_old and counts[starts[0]] > MERGED_RATIO * max(counts[s] for s in starts[1:])
