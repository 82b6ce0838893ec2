"""What a book's lines have delivered: the facts of all its sources, each counted once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple, Self

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, quotient, summed
from adalloc.books.facts import Facts, Kind, Row
from adalloc.books.periods import Counts
from adalloc.books.sources import OWN_SOURCES, PROGRESS, Source
from adalloc.books.terms import Terms
from adalloc.clock import DAY, HOUR
from adalloc.schema.steering import PaidEvents

NESTED_LENGTHS = (HOUR, DAY + HOUR, 8 * DAY)
"""A week's total may hold a day's, so shorter totals are worked out first."""


class Totals(NamedTuple):
    impressions: float
    viewable: float
    clicks: float
    measured_viewable: float
    measured_clicks: float
    """Of so many of the impressions it is known whether they were viewable, or clicked."""


class Delivery:
    """Its facts number the lines as `terms.all_bids` does, and each lies within one slot."""

    def __init__(self, terms: Terms, sources: Mapping[str, Source]) -> None:
        self.terms, self.ids = terms, list(terms.all_bids)
        self.index = {bid: place for place, bid in enumerate(self.ids)}
        self._undivided: list[Facts] = []
        self.by_source = {
            name: self._resolve(self._select(source))
            for name, source in sources.items()
            if name != PROGRESS
        }
        facts = Facts.join(self.by_source.values())
        if PROGRESS in sources:
            progress = self._select(sources[PROGRESS], in_any_flight=True)
            # An earlier release had set its own counts against each other already.
            old, newer = progress.has(Kind.MIGRATED), facts[~facts.has(Kind.MIGRATED)]
            rests = self._find_rest(progress[old], newer), self._find_rest(progress[~old], facts)
            facts = Facts.join([facts, *rests])
        self.reported, self.opening = facts, Facts.of()
        """Reports have not replaced `opening`, of the opening balances."""
        for rows in zip_longest(*map(self._list_openings, self.ids)):
            balances = Facts.of([row for row in rows if row])
            told = Facts.join([facts[facts.start < balances.end.max()], self.opening])
            self.opening = Facts.join([self.opening, self._find_rest(balances, told)])

    @cached_property
    def facts(self) -> Facts:
        return Facts.join([self.reported, self.opening])

    @classmethod
    def of_counts(cls, terms: Terms, counts: Counts) -> Self:
        return cls(terms, {PROGRESS: count_source(terms, counts)})

    @property
    def undivided(self) -> Facts:
        """Lists the totals of several days whose division among those days is not known."""
        return Facts.join(self._undivided)

    @cached_property
    def counts(self) -> Counts:
        facts = self.facts[self.facts.impressions > 0]
        edges = self.terms.periods.slots.cover(facts.start)
        (table,) = self.add_up(facts, edges, facts.impressions)
        return {
            bid: dict(zip(edges[slots].tolist(), row[slots].tolist(), strict=True))
            for bid, row in zip(self.ids, table, strict=True)
            if len(slots := np.flatnonzero(row))
        }

    @cached_property
    def totals(self) -> dict[str, Totals]:
        sums = [summed(self.facts.line, each, len(self.ids)) for each in measure(self.facts)]
        return dict(zip(self.ids, map(Totals._make, np.array(sums).T.tolist()), strict=True))

    def sum_openings(self) -> dict[str, float]:
        """Gives what reports have left of each opening balance, where that is anything."""
        sums = summed(self.opening.line, self.opening.impressions).tolist()
        return {bid: left for bid, left in zip(self.ids, sums, strict=False) if left}

    def tabulate(self, bids: Sequence[str], edges: Sequence[float]) -> Floats:
        """Lays impressions out as bids x periods. A bid that the book lacks has none."""
        (table,) = self.add_up(self.facts, np.array(edges), self.facts.impressions)
        rows = [self.find_line(bid) for bid in bids]
        laid_out: Floats = np.r_[table, np.zeros((1, len(edges) - 1))][rows]
        return laid_out

    def tabulate_totals(self, edges: Ints) -> list[Floats]:
        """Gives lines x periods for each field of `Totals`, without a copy of all the facts."""
        first, *others = self.add_up(self.reported, edges, *measure(self.reported))
        if not len(opening := self.opening):
            return [first, *others]
        tables = [first, *(table.copy() if table is first else table for table in others)]
        for table, amounts in zip(tables, measure(opening), strict=True):
            np.add.at(table, (opening.line, opening.find_slots(edges)), amounts)
        return tables

    def find_line(self, bid: str) -> int:
        """A plan may know a line by a name that it has lost since."""
        return self.index.get(bid, self._former.get(bid, -1))

    @cached_property
    def _former(self) -> dict[str, int]:
        lines = ((self.terms.line(bid), place) for bid, place in self.index.items())
        return {name: place for line, place in lines for name in line.former_names}

    def add_up(self, facts: Facts, edges: Ints, *amounts: Floats) -> list[Floats]:
        """Gives lines x periods of each amount. Earlier facts go into the first period."""
        cells, size = facts.find_slots(edges), len(self.ids) * len(edges)
        cells += facts.line * len(edges)
        distinct = {id(each): each for each in amounts}
        tables = {
            key: summed(cells, each, size).reshape(-1, len(edges))[:, :-1]
            for key, each in distinct.items()
        }
        return [tables[id(each)] for each in amounts]

    def number(self, source: Source) -> Facts:
        """Gives the source's facts of the book's lines, numbered as here."""
        places = {self.terms.line(bid).key: place for bid, place in self.index.items()}
        numbers = np.array([places.get(key, -1) for key in source.record.lines], np.int64)
        if (numbers == np.arange(len(numbers))).all():
            return source.facts
        facts = replace(source.facts, line=numbers[source.facts.line])
        return facts[facts.line >= 0]

    def _select(self, source: Source, *, in_any_flight: bool = False) -> Facts:
        """Days outside a flight are not its delivery."""
        facts = self.number(source)
        first, after = self._flights
        is_inside = (facts.start >= first[facts.line]) & (facts.end <= after[facts.line])
        if is_inside.all():
            return facts
        places = np.flatnonzero(~is_inside)
        start, end = self.clamp(others := facts[places])
        touches = start < end
        is_inside[places] = touches | others.has(Kind.MIGRATED) | in_any_flight
        facts = replace(facts, start=facts.start.copy(), end=facts.end.copy())
        facts.start[places[touches]], facts.end[places[touches]] = start[touches], end[touches]
        return facts[is_inside]

    def clamp(self, facts: Facts) -> tuple[Ints, Ints]:
        """Gives the part of each fact's span that lies in its line's flight."""
        first, after = self._flights
        start, end = first[facts.line], after[facts.line]
        return np.maximum(start, facts.start, out=start), np.minimum(end, facts.end, out=end)

    @cached_property
    def _flights(self) -> Ints:
        return np.array([self.terms.flight(bid) for bid in self.ids], np.int64).reshape(-1, 2).T

    def _resolve(self, facts: Facts) -> Facts:
        is_total = facts.has(Kind.TOTAL | Kind.MERGED)
        plain, totals = facts[~is_total], facts[is_total]
        found, (starts, ends) = plain, plain.list_spans()
        edges = self.terms.periods.slots.cover(starts)
        if (ends > edges[np.searchsorted(edges, starts, "right")]).any():
            self._note_undivided(plain)
            found = self._cut(plain)[0]
        depth = np.searchsorted(NESTED_LENGTHS, totals.length)
        depth[totals.has(Kind.MERGED)] = len(NESTED_LENGTHS) + 1
        for each in np.unique(depth):
            found = Facts.join([found, self._find_rest(totals[depth == each], found)])
        return found

    def _find_rest(self, totals: Facts, parts: Facts) -> Facts:
        """Returns what the parts leave of each total, on the slots of which they say nothing."""
        if not len(totals):
            return totals
        total, part, seconds = totals.find_overlaps(parts)
        inside = parts[part].scale(seconds / parts.length[part])
        impressions, viewable, clicks, *measured = (
            summed(total, each, len(totals)) for each in measure(inside)
        )
        left = np.maximum(totals.impressions - impressions, 0)
        # Parts that were not measured are taken to have had their share.
        shares = [quotient(left, left + impressions - each, 1) for each in measured]
        rest = replace(
            totals,
            impressions=left,
            viewable=np.maximum(totals.viewable - viewable, 0) * shares[0],
            clicks=np.maximum(totals.clicks - clicks, 0) * shares[1],
        )
        is_open: Mask = totals.length > summed(total, seconds, len(totals))
        is_open &= (left > 0) | (impressions == 0)
        rest = rest[is_open]
        self._note_undivided(rest)
        is_merged = rest.has(Kind.MERGED)
        merged, rest = rest[is_merged], rest[~is_merged]
        pieces, whole = self._cut(rest)
        free = pieces.find_uncovered(parts)
        pieces = replace(rest[whole], start=pieces.start, end=pieces.end)
        pieces = pieces.scale(quotient(free, summed(whole, free)[whole]))[free > 0]
        return Facts.join([pieces, replace(merged, start=merged.end - 1)])

    def _note_undivided(self, facts: Facts) -> None:
        self._undivided.append(facts[(facts.length > DAY + HOUR) & (facts.impressions > 0)])

    def _cut(self, facts: Facts) -> tuple[Facts, Ints]:
        return facts.cut(self.terms.periods.slots.cover(facts.start, facts.end))

    def _list_openings(self, bid: str) -> Iterator[Row]:
        """Each holds those before it."""
        own = self.terms.all_bids[bid].get("opening_balance")
        for opening in (*self.terms.line(bid).openings, own) if own else ():
            start, end = self.terms.flight(bid)
            end = min(end, int(self.terms.periods.seconds(opening["as_of"])))
            kind = Kind.TOTAL if 0 < start < end else Kind.MERGED
            line, whole, clicks = self.index[bid], opening["impressions"], opening.get("clicks")
            # A balance from before its flight is misdated, and reports from the first day hold it.
            left = max(whole - self._reported_from_start[line], 0) if end <= start else whole
            if left < whole and clicks:
                clicks *= left / whole
            yield line, min(start, end - 1), end, left, None, clicks, kind

    @cached_property
    def _reported_from_start(self) -> Floats:
        """Gives all that was reported of each line, if that begins with its flight."""
        facts = Facts.join(each for name, each in self.by_source.items() if name not in OWN_SOURCES)
        begins = summed(facts.line, facts.start == self._flights[0][facts.line], len(self.ids))
        return summed(facts.line, facts.impressions, len(self.ids)) * (begins > 0)


def count_source(terms: Terms, counts: Counts) -> Source:
    """Takes each count for the whole of its period."""
    periods = terms.periods
    rows: list[Row] = [
        (line, start, periods.start(periods.at(start) + 1), impressions, None, None, Kind.PLAIN)
        for line, by_start in enumerate(counts.values())
        for start, impressions in by_start.items()
    ]
    return Source().add([terms.line(bid).key for bid in counts], Facts.of(rows))


def count_paid_events(
    delivery: Delivery, bids: Sequence[str], paid: Mapping[int, PaidEvents]
) -> dict[int, float]:
    """Gives those bids' viewable impressions or clicks: as measured, and else at their rates."""
    counts = {}
    for index, events in paid.items():
        if (line := delivery.find_line(bids[index])) >= 0:
            totals = delivery.totals[delivery.ids[line]]
            counted, among = totals.clicks, totals.measured_clicks
            if events.kind == "viewable":
                counted, among = totals.viewable, totals.measured_viewable
            counts[index] = counted + (totals.impressions - among) * events.rate
    return counts


def measure(facts: Facts) -> list[Floats]:
    """Gives each fact's amounts, in the order of `Totals`."""
    amounts, among = [], []
    for values in (facts.viewable, facts.clicks):
        is_whole = not (unknown := np.isnan(values)).any()  # Then nothing need be copied.
        amounts.append(values if is_whole else np.where(unknown, 0, values))
        among.append(facts.impressions if is_whole else np.where(unknown, 0, facts.impressions))
    return [facts.impressions, *amounts, *among]
