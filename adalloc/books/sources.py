"""What each source of a book's counts has said, and how a newer word replaces an older one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from adalloc.arrays import summed
from adalloc.books.facts import Facts, Kind
from adalloc.clock import DAY, HOUR
from adalloc.schema.base import Output

PROGRESS, DECISIONS, EVENTS = "", "\x01decisions", "\x01events"
OWN_SOURCES = PROGRESS, DECISIONS, EVENTS
"""A posted problem's `progress`, and what the service counts. No ad server can have these names."""
LIVE_SOURCE = 2 * DAY
"""A source that is further behind the newest has ended, and holds no plan back."""
LONGEST_WAIT = 7 * DAY
"""A plan waits so long for reports. Then it starts from a later moment, to stay bounded."""


class SourceRecord(Output):
    format: Literal[1] = 1
    stamp: str = ""
    lines: list[str] = Field(default_factory=list)
    """These are the keys of the lines that its facts number."""
    as_of: float = 0
    spans: list[tuple[int, int]] = Field(default_factory=list)
    """It has reported on these times, so a line with no fact there delivered nothing."""
    read_as: dict[str, Any] = Field(default_factory=dict)
    """Its last file was read with these options."""
    market: float = 0
    """Its unsold impressions earned this, where that is known."""


@dataclass(frozen=True)
class Source:
    """The facts of one line never overlap, except that totals hold the newer facts inside them."""

    record: SourceRecord = field(default_factory=SourceRecord)
    facts: Facts = field(default_factory=Facts.of)

    def note(self, **said: Any) -> Self:
        return replace(self, record=self.record.model_copy(update=said))

    def says_as(self, other: Self) -> bool:
        """Tells whether the two have the same record and the same facts, in any order."""
        tables = [np.array(each.facts.columns) for each in (self, other)]
        own, others = (table[:, np.lexsort(table[:3])] for table in tables)
        is_same = self.note(stamp="").record == other.note(stamp="").record
        return is_same and np.array_equal(own, others, equal_nan=True)

    def add(self, keys: Sequence[str], facts: Facts) -> Self:
        """Adds to the counts. `keys` are the lines that `facts` number."""
        source, facts = self._number(keys, facts)
        is_near = self.facts.start >= facts.start.min(initial=2**62)
        added = Facts.join([self.facts[is_near], facts]).add_up()
        return replace(source, facts=Facts.join([self.facts[~is_near], added]))

    def restate(self, keys: Sequence[str], facts: Facts) -> Self:
        """Each fact replaces what lies within its span, and touches nothing else."""
        (source, new), old = self._number(keys, facts), self.facts
        was, now, seconds = old.find_overlaps(new)
        # A report that lacks a measure says nothing of it.
        same = (seconds == old.length[was]) & (seconds == new.length[now])
        same &= new.impressions[now] > 0
        for name in ("viewable", "clicks"):
            values = getattr(new, name).copy()
            lacking = same & np.isnan(values[now])
            values[now[lacking]] = getattr(old, name)[was[lacking]]
            new = replace(new, **{name: values})
        kind, stays = old.kind.copy(), np.ones(len(old), bool)
        kind[was] |= int(Kind.TOTAL)
        stays[was[seconds == old.length[was]]] = False
        held = _shorten_midnights(Facts.join([replace(old, kind=kind)[stays], new]))
        is_total = held.has(Kind.TOTAL | Kind.MERGED)
        counts = ~is_total
        counts[is_total] = held[is_total].find_uncovered(held[~is_total]) > 0
        return replace(source, facts=held[counts])

    def _number(self, keys: Sequence[str], facts: Facts) -> tuple[Self, Facts]:
        places = {key: place for place, key in enumerate(self.record.lines)}
        used, numbers = np.unique(facts.line), np.zeros(len(keys), np.int64)
        numbers[used] = [places.setdefault(keys[line], len(places)) for line in used]
        return self.note(lines=list(places)), replace(facts, line=numbers[facts.line])


def _shorten_midnights(facts: Facts) -> Facts:
    """A count that later hours alone have reached was not their day's, but its first hour's."""
    if not len(places := np.flatnonzero(facts.has(Kind.MIDNIGHT) & facts.has(Kind.TOTAL))):
        return facts
    days, hours = facts[places], facts[~facts.has(Kind.TOTAL | Kind.MERGED)]
    day, hour, _ = replace(days, end=days.start + DAY).find_overlaps(hours)
    is_hour = summed(day, hours.impressions[hour], len(days)) >= days.impressions
    is_hour[day[hours.start[hour] < days.start[day] + HOUR]] = False
    places, end, kind = places[is_hour], facts.end.copy(), facts.kind.copy()
    end[places], kind[places] = facts.start[places] + HOUR, Kind.PLAIN
    return replace(facts, end=end, kind=kind)


def join_spans(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        elif start < end:
            joined.append((start, end))
    return joined


def reported_until(times: Sequence[float], opened: float, now: float) -> float:
    """Gives the moment up to which sources that reach these `times` tell what was delivered.

    A plan from any later one would take the hours between for hours with no delivery.
    """
    live = [time for time in times if time >= max(times) - LIVE_SOURCE]
    return min(max(min(live, default=opened), now - LONGEST_WAIT), now)
