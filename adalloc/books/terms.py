"""What a book's owner has said: the problem as posted, and what became of its bids."""

from functools import cached_property
from typing import Any, Literal, NamedTuple

from pydantic import Field

from adalloc.books.periods import Periods
from adalloc.compiled.flights import span_of
from adalloc.schema import Bid, Problem, parse_problem
from adalloc.schema.base import Output
from adalloc.supply.rows import SupplyFile
from adalloc.targeting import fold

Json = dict[str, Any]
Idle = dict[str, list[tuple[float, float | None]]]
NO_SUPPLY = {"kind": "table", "rows": []}
"""It stands in where only the bids matter, since a large table is slow to parse."""


class Span(NamedTuple):
    """A span is a flight, in the book's periods."""

    first: int
    last: int | None
    """It is None if the flight runs on."""


class Terms(Output):
    """Terms are never changed in place."""

    format: Literal[1] = 1
    problem: Json
    paused: list[str] = Field(default_factory=list)
    removed: dict[str, Json] = Field(default_factory=dict)
    """What removed bids delivered is still earned, and draws on their campaign's budget."""
    since: dict[str, int] = Field(default_factory=dict)
    """A flight with no start begins in this period, in which its bid joined the book."""
    idle: Idle = Field(default_factory=dict)
    """Each sponsorship was paused or removed over these spans, which are not paid for."""

    @cached_property
    def parsed(self) -> Problem:
        """It lacks the supply."""
        return parse_problem(self.problem | {"supply": NO_SUPPLY})

    @cached_property
    def periods(self) -> Periods:
        return Periods(self.parsed.horizon)

    @property
    def rolls(self) -> bool:
        return bool(self.problem["supply"]["kind"] == "stored")

    @cached_property
    def bids(self) -> dict[str, Json]:
        return {bid["id"]: bid for bid in self.problem.get("bids", [])}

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
