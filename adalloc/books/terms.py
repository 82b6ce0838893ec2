"""What a book's owner has said: the problem as posted, and what became of its bids."""

from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from adalloc.arrays import Ints, Mask
from adalloc.books.periods import Periods
from adalloc.compiled.flights import end_instant, span_of
from adalloc.schema import Bid, Horizon, Problem, parse_problem
from adalloc.schema.base import Output
from adalloc.supply.rows import SupplyFile
from adalloc.targeting import fold

Json = dict[str, Any]
Idle = dict[str, list[tuple[float, float | None]]]
NO_SUPPLY = {"kind": "table", "rows": []}
"""It stands in where only the bids matter, since a large table is slow to parse."""
NEVER = 2**38
"""It is later than any moment."""


class Span(NamedTuple):
    """A span is a flight, in the book's periods."""

    first: int
    last: int | None
    """It is None if the flight runs on."""


class Price(Output):
    """A line had these `terms` before the day that starts at `until`."""

    terms: Json
    until: int
    changed_at: float
    kept: list[float]
    """So many of that day's impressions, viewable impressions and clicks came before the change."""


class Line(Output):
    """A line is what stays the same while a bid is renamed, repriced or removed."""

    key: str
    """Facts name it by this."""
    former_names: list[str] = Field(default_factory=list)
    prices: list[Price] = Field(default_factory=list)
    """These came before the bid's own, oldest first."""
    openings: list[Json] = Field(default_factory=list)
    """Earlier sheets gave these opening balances, which say how the bid's own divides by month."""
    removed_at: float | None = None
    flight: tuple[int, int] | None = None
    """It had this flight when it was removed."""

    def remember(self, name: str) -> Self:
        return self.model_copy(update={"former_names": sorted({*self.former_names, name})})


class Terms(Output):
    """Terms are never changed in place."""

    format: Literal[1, 2] = 2
    """Format 1 had no `lines`, and a release that reads only that would miscount."""
    problem: Json
    paused: list[str] = Field(default_factory=list)
    removed: dict[str, Json] = Field(default_factory=dict)
    """What removed bids delivered is still earned, and draws on their campaign's budget."""
    since: dict[str, int] = Field(default_factory=dict)
    """A flight with no start begins in this period, in which its bid joined the book."""
    idle: Idle = Field(default_factory=dict)
    """Each sponsorship was paused or removed over these spans, which are not paid for."""
    lines: dict[str, Line] = Field(default_factory=dict)
    """A bid that is not listed has its id for a key, and no past."""
    won_bonuses: list[Json] = Field(default_factory=list)
    """Campaigns had won these when one of their bids left. Their thresholds are by line key."""
    began: int = 0
    """The earliest horizon that the book has had started then."""

    def change(self, **fields: Any) -> "Terms":
        held = {name: getattr(self, name) for name in Terms.model_fields}
        return Terms.model_construct(**held | fields)

    @cached_property
    def parsed(self) -> Problem:
        """It lacks the supply."""
        return parse_problem(self.problem | {"supply": NO_SUPPLY})

    @cached_property
    def periods(self) -> Periods:
        return Periods(Horizon(**self.problem["horizon"]))

    @property
    def rolls(self) -> bool:
        return bool(self.problem["supply"]["kind"] == "stored")

    @cached_property
    def bids(self) -> dict[str, Json]:
        return {bid["id"]: bid for bid in self.problem.get("bids", [])}

    @cached_property
    def all_bids(self) -> dict[str, Json]:
        """Removed bids come last."""
        return self.bids | self.removed

    def line(self, bid: str) -> Line:
        return self._lines.get(bid) or Line(key=bid)

    @cached_property
    def _lines(self) -> dict[str, Line]:
        return {bid: self.lines.get(bid) or Line(key=bid) for bid in self.all_bids}

    def list_held(self) -> list[str]:
        return [bid for bid, said in self.bids.items() if said.get("held")]

    def list_serving(self) -> list[str]:
        """Lists the ids that may win. The plan that serves may know a line by a former one."""
        stopped = {*self.paused, *self.list_held()}
        serving = [bid for bid in self.bids if bid not in stopped]
        former = {name for bid in serving for name in self.line(bid).former_names}
        return [*serving, *sorted(former - self.all_bids.keys())]

    def flight(self, bid: str) -> tuple[int, int]:
        """Gives the time whose delivery is the bid's. An end that it does not state is open."""
        return self.line(bid).flight or self.read_flight(self.all_bids[bid])

    def read_flight(self, bid: Json) -> tuple[int, int]:
        periods = self.periods
        if span := bid.get("periods"):
            # A program that moves its horizon on can only say that a flight has begun by period 0.
            start = periods.start(int(span[0])) if span[0] else self.began
            return start, periods.start(int(span[1]) + 1)
        start = int(periods.seconds(bid["start"])) if bid.get("start") else 0
        end = end_instant(bid["end"], periods.horizon).timestamp() if bid.get("end") else NEVER
        return start, int(end)

    @cached_property
    def opened_until(self) -> float:
        """Gives the moment that the latest opening balance reaches, or 0."""
        openings = filter(None, (bid.get("opening_balance") for bid in self.bids.values()))
        return max((self.periods.seconds(opening["as_of"]) for opening in openings), default=0)

    def find_end(self, bid: str) -> int | None:
        """Gives the first moment after the bid's last period, unless it runs on."""
        if bid in self.removed:
            end = self.removed[bid].get("end")
            return int(self.periods.seconds(end)) if end else None
        last = self.spans[bid].last
        return None if last is None else self.periods.start(last + 1)

    def has_ended(self, bid: str, known: float) -> bool:
        """Tells whether its flight ran to its end. One that was removed before owes nothing."""
        if bid in self.removed:
            known = min(known, self.line(bid).removed_at or 0)
        return (self.find_end(bid) or NEVER) <= known

    def find_active(self, bid: str, edges: Ints) -> Mask:
        """Marks the periods of which a sponsorship was not stopped for the whole."""
        active = np.ones(len(edges) - 1, bool)
        for stopped, resumed in self.idle.get(bid, ()):
            active &= (edges[:-1] < stopped) | (edges[1:] > (resumed or NEVER))
        return active

    @cached_property
    def spans(self) -> dict[str, Span]:
        return {bid.id: self._span(bid) for bid in self.parsed.bids}

    def list_features(self, file: SupplyFile | None) -> set[str]:
        """Gives the folded names of the features by which the book learns its traffic.

        Marginals are independent, so they can learn only one spread of prices for all.
        """
        rows = self.problem["supply"].get("rows", ())
        named = {name for row in rows for name in row.get("features", ())}
        return set(file.values() if file else map(fold, named))

    def has_threshold(self, bid: Bid) -> bool:
        return bool(bid.bonuses) or bid.id in self._in_campaign_bonuses

    def is_committed(self, bid: Bid) -> bool:
        """Tells whether the bid's terms mean nothing without an end."""
        fee = bid.sponsorship and bid.sponsorship.fee
        return bool(bid.guarantee or bid.pacing or fee) or self.has_threshold(bid)

    @cached_property
    def _in_campaign_bonuses(self) -> set[str]:
        bonuses = (bonus for campaign in self.parsed.campaigns for bonus in campaign.bonuses)
        return {bid for bonus in bonuses for bid in bonus.thresholds}

    def _span(self, bid: Bid) -> Span:
        if bid.periods is not None:
            return Span(*bid.periods)
        periods, horizon = self.periods, self.parsed.horizon
        since = first = self.since.get(bid.id, 0)
        if bid.start:
            start = periods.seconds(bid.start)
            first = periods.at(start)
            first += start > periods.start(first)
        if bid.end:
            return Span(first, periods.at(span_of(bid, horizon)[1].timestamp()) - 1)
        if not self.rolls:
            return Span(first, horizon.periods - 1)
        if not self.is_committed(bid):
            return Span(first, None)
        return Span(
            first, (since if first < since + horizon.periods else first) + horizon.periods - 1
        )
