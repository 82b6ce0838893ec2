"""A book's last requests and events, which stay in the memory of the replica that had them.

Noting one only keeps references. They are put into words when somebody looks.
"""

import time
from collections import deque
from collections.abc import Collection, Iterator
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple, get_args

from pydantic import Field

from adalloc.books.ad_requests import Answer
from adalloc.schema.ad_requests import EventKind
from adalloc.schema.base import Output
from adalloc.serving.pages.explaining import Code, Explanation
from adalloc.serving.pages.tokens import Signer
from app.front.catalogue import Catalogue
from app.front.openrtb import Auction, find_price

KEPT = 10
"""So many requests of each kind are kept, so that a flood of one kind does not hide the others."""
KEPT_EVENTS = 100
SHOWN_BIDS = 30
MARK = "adalloc_debug"
"""The requests of a page with this in its address are a kind of their own."""

Kind = Literal["served", "marked", "refused", "bot"]
Outcome = Literal["counted", "repeated", "expired", "invalid", "bot", "rate_limited"]


class BidVerdict(Output):
    bid: str
    code: Code
    detail: str


class TracedPlacement(Output):
    id: str
    reference: str
    """Its events have the same."""
    sizes: list[str]
    features: dict[str, Any]
    floor: float | None
    bid: str | None
    creative: str | None
    price: float | None
    """It is null if no bid was sent."""
    bids: list[BidVerdict]
    """Those that came nearest to winning. It is empty once the plan is two plans old."""
    more_bids: int


class TracedRequest(Output):
    time: datetime
    kind: Kind
    origin: str
    detail: str
    """Why it was refused, or else what became of its user."""
    features: dict[str, Any] = Field(default_factory=dict)
    placements: list[TracedPlacement] = Field(default_factory=list)


class TracedEvent(Output):
    time: datetime
    kind: EventKind
    outcome: Outcome
    reference: str
    bid: str | None


class Traces(Output):
    """The newest come first."""

    requests: list[TracedRequest]
    events: list[TracedEvent]
    public_url: str | None = None
    """Browsers reach the service here, if the operator has said so."""


class ServedAuction(NamedTuple):
    auction: Auction
    answers: list[Answer]
    catalogue: Catalogue
    serving: Collection[str]


class Recorder:
    def __init__(self) -> None:
        self._requests: dict[Kind, deque[tuple[float, str, str, ServedAuction | None]]] = {
            kind: deque(maxlen=KEPT) for kind in get_args(Kind)
        }
        self._events: deque[tuple[float, EventKind, str, Outcome]] = deque(maxlen=KEPT_EVENTS)
        self._plans: list[object] = [None]

    def note_refusal(self, origin: str, detail: str, kind: Kind = "refused") -> None:
        self._requests[kind].append((time.time(), origin[:300], detail[:500], None))

    def note_request(
        self, origin: str, detail: str, served: ServedAuction, *, is_marked: bool
    ) -> None:
        if (trace := served.auction.request.trace) and trace[-1].pages is not self._plans[-1]:
            self._plans = [self._plans[-1], trace[-1].pages]
            self._release_plans()
        kept = self._requests["marked" if is_marked else "served"]
        kept.append((time.time(), origin, detail, served))

    def note_event(self, kind: EventKind, token: str, outcome: Outcome) -> None:
        self._events.append((time.time(), kind, token, outcome))

    def describe(self, signer: Signer | None, bid: str | None) -> Traces:
        """It may run in a thread, so it works on copies."""
        requests = [
            TracedRequest(
                time=datetime.fromtimestamp(moment, UTC),
                kind=kind,
                origin=origin,
                detail=detail,
                features=served.auction.request.features if served else {},
                placements=list(_describe_placements(served, bid)) if served else [],
            )
            for kind, kept in self._requests.items()
            for moment, origin, detail, served in kept.copy()
        ]
        events = [
            TracedEvent(
                time=datetime.fromtimestamp(moment, UTC),
                kind=kind,
                outcome=outcome,
                reference=_refer_to(text),
                bid=token.bid if signer and (token := signer.read(text)) else None,
            )
            for moment, kind, text, outcome in self._events.copy()
        ]
        return Traces(requests=requests, events=events)

    def _release_plans(self) -> None:
        """A plan is large, and on a quiet site each request would hold on to another."""
        for kept in self._requests.values():
            for trace in (served.auction.request.trace for *_, served in kept if served):
                if trace and trace[-1].pages not in self._plans:
                    trace.clear()


def merge(parts: list[Traces]) -> Traces:
    """Joins the replicas' traces, as if one replica had had them all."""
    requests, events = list[TracedRequest](), [event for part in parts for event in part.events]
    for request in sorted((r for part in parts for r in part.requests), key=_find_age):
        if sum(other.kind == request.kind for other in requests) < KEPT:
            requests.append(request)
    return Traces(requests=requests, events=sorted(events, key=_find_age)[:KEPT_EVENTS])


def _find_age(traced: TracedRequest | TracedEvent) -> float:
    return -traced.time.timestamp()


def _refer_to(token: str) -> str:
    return token[-12:].encode(errors="replace").decode()


def _describe_placements(served: ServedAuction, bid: str | None) -> Iterator[TracedPlacement]:
    auction, answers, catalogue, serving = served
    explanations = [Explanation(trace, serving) for trace in auction.request.trace[-1:]]
    bids = [each for each in catalogue.bids if bid in (None, each)]
    for place, asked in enumerate(auction.request.placements):
        answer, floor = answers[place], auction.imps[place].get("bidfloor")
        verdicts = [verdict for each in explanations for verdict in each.list_verdicts(place, bids)]
        is_drawn = (answer["bid"], answer["creative"]) in catalogue.creatives
        yield TracedPlacement(
            id=asked.id,
            reference=_refer_to(answer["token"]),
            sizes=asked.sizes or [],
            features=asked.features,
            floor=floor,
            bid=answer["bid"],
            creative=answer["creative"],
            price=find_price(answer["cpm"], floor) if is_drawn else None,
            bids=[BidVerdict(**verdict._asdict()) for verdict in verdicts[:SHOWN_BIDS]],
            more_bids=len(verdicts[SHOWN_BIDS:]),
        )
