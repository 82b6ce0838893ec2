"""What ad servers report, and how it adds up with decisions."""

from collections.abc import Iterable, Mapping
from typing import Literal

from pydantic import Field

from adalloc.books.periods import Counts, sum_counts
from adalloc.clock import DAY
from adalloc.schema.base import Output

OPENING = ""
"""A posted problem's `progress` has this source. No ad server can have the name."""
LIVE_SOURCE = 2 * DAY
"""A source that is further behind the newest has ended, and holds no plan back."""
LONGEST_WAIT = 7 * DAY
"""A plan waits so long for reports. Then it starts from a later moment, to stay bounded."""


class Report(Output):
    """A report holds all that one source has delivered."""

    format: Literal[1] = 1
    as_of: float = 0
    delivered: Counts = Field(default_factory=dict)
    market: float = 0
    """Its unsold impressions earned this, where that is known."""

    def merge(
        self, newer: Counts, as_of: float, span: tuple[float, float], settled: float
    ) -> "Report":
        """`newer` replaces its own bids' counts inside `span`.

        Counts before `settled` are kept as one figure, which a part of that time cannot lower.
        """
        delivered = dict(self.delivered)
        for bid, given in newer.items():
            held = delivered.get(bid, {})
            recent = {s: n for s, n in held.items() if s >= settled and not span[0] <= s < span[1]}
            recent |= {s: n for s, n in given.items() if s >= settled and n}
            old = [{s: n for s, n in each.items() if s < settled and n} for each in (given, held)]
            most = max(old, key=lambda each: sum(each.values()))
            delivered[bid] = ({max(most): sum(most.values())} if most else {}) | recent
        return Report(as_of=max(as_of, self.as_of), delivered=delivered, market=self.market)


def all_counts(decided: Counts, reports: Mapping[str, Report]) -> Counts:
    reported = sum_counts(report.delivered for name, report in reports.items() if name != OPENING)
    opening = reports.get(OPENING, Report())
    unreported = {
        bid: _unreported(held, reported.get(bid, {}), opening.as_of)
        for bid, held in opening.delivered.items()
    }
    return sum_counts([decided, reported, unreported])


def _unreported(
    opening: dict[int, float], reported: dict[int, float], end: float
) -> dict[int, float]:
    """A report of the same periods tells of the same impressions, which must not count twice."""
    missing = sum(opening.values()) - sum(n for start, n in reported.items() if start < end)
    gaps = {start: n for start, n in opening.items() if start not in reported} or opening
    whole = sum(gaps.values())
    return {start: n * missing / whole for start, n in gaps.items()} if missing > 0 < whole else {}


def reported_until(reports: Iterable[Report], opened: float, now: float) -> float:
    """Gives the moment up to which reports tell what was delivered.

    A plan from any later one would take the hours between for hours with no delivery.
    """
    times = [report.as_of for report in reports]
    live = [time for time in times if time >= max(times) - LIVE_SOURCE]
    return min(max(min(live, default=opened), opened, now - LONGEST_WAIT), now)
