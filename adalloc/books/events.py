"""Events: which of them may count, and what they add to a book, in whatever order they come."""

import math
from collections.abc import Iterable
from time import time as now
from typing import NamedTuple

from adalloc.books.deciding import Statistics, find_hour
from adalloc.books.page_sample import SampleRow
from adalloc.books.periods import Periods
from adalloc.clock import DAY, HOUR
from adalloc.schema.ad_requests import EVENT_KINDS, Event, EventReceipt
from adalloc.serving.pages.tokens import Signer, Token

IMPRESSION, MARKET, VIEWABLE, CLICK = (1 << bit for bit in range(len(EVENT_KINDS)))
"""What has been heard of a token is a sum of these bits."""
LIFETIMES = {"impression": HOUR, "market": HOUR, "viewable": HOUR, "click": DAY}
REMEMBERED = DAY + HOUR
"""Repeats are known for so long after a token was issued, so no event counts later than that."""


class ValidEvent(NamedTuple):
    """It is an event that is valid and in time. It may still be a repeat."""

    token: Token
    bit: int
    cpm: float | None
    """The market pays this for the placement."""


def read_events(
    events: Iterable[Event], signer: Signer, periods: Periods, present: float | None
) -> tuple[list[ValidEvent], EventReceipt]:
    """`present` is None in a book that follows the wall clock."""
    heard, receipt, wall = [], EventReceipt(), now()
    for event in events:
        token = signer.read(event.token)
        if token is None or (token.bid is None and event.kind in ("impression", "click")):
            receipt.invalid += 1
            continue
        if event.time is not None:
            age = periods.seconds(event.time) - token.second
        else:
            age = wall - token.issued if present is None else present - token.second
        if age >= LIFETIMES[event.kind] + 1 or wall - token.issued > REMEMBERED:
            receipt.expired += 1
            continue
        cpm = event.cpm if event.kind == "market" and event.cpm is not None else token.market_cpm
        heard.append(ValidEvent(token, 1 << EVENT_KINDS.index(event.kind), cpm))
    return heard, receipt


def count_for_winner(bits: int) -> tuple[int, int, int]:
    """Gives the winner's impressions, viewable ones and clicks. The store's script does the same.

    A view is the winner's only if it rendered. A click is, unless the market rendered instead.
    """
    rendered = bool(bits & IMPRESSION)
    clicked = bool(bits & CLICK) and (rendered or not bits & MARKET)
    return int(rendered), int(rendered and bool(bits & VIEWABLE)), int(clicked)


def is_settling(event: ValidEvent, before: int) -> bool:
    """Tells whether the event is the first to say what rendered."""
    return bool(event.bit & (IMPRESSION | MARKET) and not before & (IMPRESSION | MARKET))


def summarise_events(
    heard: list[ValidEvent], befores: list[int], receipt: EventReceipt, origin: float
) -> Statistics:
    """Completes the receipt. `befores` are the bits that each event's token had before it."""
    found = Statistics()
    for event, before in zip(heard, befores, strict=True):
        token = event.token
        if before & event.bit:
            receipt.repeated += 1
            continue
        receipt.counted += 1
        if token.awaits_events and is_settling(event, before):
            # The market's own wins are its dearer ones, so their prices alone would mislead.
            hour = find_hour(token.second, origin)
            found.observations.append((hour, token.features, token.market_cpm))
        if token.sample:
            cpm = event.cpm if event.bit == MARKET and event.cpm is not None else math.nan
            found.sample.append(SampleRow(token.number, token.second, token.sample, event.bit, cpm))
    return found
