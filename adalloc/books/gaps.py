"""The days that no report has covered. Not reported is not zero."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import numpy as np

from adalloc.books.sources import OWN_SOURCES, SourceRecord, join_spans
from adalloc.books.terms import NEVER, Terms
from adalloc.schema.notice import warning

MOST_RUNS = 10


def find_missing_days(
    terms: Terms,
    sources: Mapping[str, SourceRecord],
    since: float = 0,
    until: float = NEVER,
    due: float = 0,
) -> dict[str, list[str]]:
    """Maps each source to the dates that it has skipped while some line was in flight.

    Reports are `due` up to that moment, except from a source that gave way to another earlier.
    """
    told = {name: s.spans for name, s in sources.items() if name not in OWN_SOURCES and s.spans}
    if not told:
        return {}
    periods, missing = terms.periods, {}
    flights = [_find_reported_flight(terms, bid) for bid in terms.all_bids]
    earliest = min(spans[0][0] for spans in told.values())
    latest = max(spans[-1][1] for spans in told.values())
    begun = max(
        [periods.start(0), *(sources[name].as_of for name in OWN_SOURCES if name in sources)]
    )
    for name, spans in told.items():
        # Only the first source to report can be blamed for the days before any report.
        start = min(begun, earliest) if spans[0][0] == earliest else spans[0][0]
        end = max(spans[-1][1], due if spans[-1][1] > since or spans[-1][1] == latest else 0)
        start, end = int(max(start, since)), int(min(end, until))
        edges = periods.days.cover(np.array([start, max(start, end - 1)]))
        is_missing = _touch(flights, edges) & ~_touch(spans, edges) & (start < end)
        if days := [periods.isoformat(day)[:10] for day in edges[:-1][is_missing]]:
            missing[name] = days
    return missing


def _find_reported_flight(terms: Terms, bid: str) -> tuple[int, int]:
    """An opening balance stands for its days."""
    (start, end), opening = terms.flight(bid), terms.all_bids[bid].get("opening_balance")
    opened = terms.periods.seconds(opening["as_of"]) if opening else 0
    return int(max(start, opened)), int(min(end, terms.line(bid).removed_at or end))


def _touch(spans: Sequence[tuple[int, int]], edges: np.ndarray) -> np.ndarray:
    """Marks the days that share more than a moment with the spans."""
    starts, ends = np.array([*join_spans(spans), (NEVER, NEVER)]).T
    return np.asarray(starts[np.searchsorted(ends, edges[:-1] + 1, "right")] < edges[1:])


def warn_of_missing_days(missing: Mapping[str, list[str]]) -> Iterator[str]:
    for source, days in missing.items():
        numbers = np.array(days, "datetime64[D]").astype(int) - np.arange(len(days))
        runs = [
            [day for day, _ in run]
            for _, run in groupby(zip(days, numbers, strict=True), lambda x: x[1])
        ]
        words = [(" and " if len(r) == 2 else " to ").join(sorted({r[0], r[-1]})) for r in runs]
        more = f", and {len(runs) - MOST_RUNS} earlier gaps" * (len(runs) > MOST_RUNS)
        yield warning(
            "days_missing",
            f"Source {source!r} has no report for {', '.join(words[-MOST_RUNS:])}{more}. What it"
            " delivered then is not billed, and is planned again, until one comes.",
        )
