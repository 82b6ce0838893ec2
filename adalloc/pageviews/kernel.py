"""Serves a sample's pages, with serving's own assignment compiled by numba."""

from collections.abc import Callable
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple, cast
from zlib import crc32

import numba
import numpy as np
from numba.extending import register_jitable

from adalloc.arrays import Floats, Ints, Mask
from adalloc.engine.kernels.caching import KernelCache
from adalloc.limits import MAX_PLACEMENTS
from adalloc.serving.pages import assignment
from adalloc.serving.pages.assignment import (
    PRICE_TIER,
    Rules,
    Slate,
    are_competitors,
    assign,
    compute_gain,
)

MOST_LISTED = 24
"""A placement lists no more candidates, beside its roadblocks."""
EXPLAINED = 4
"""Reasons are counted on one page in so many, since every bid must be looked at."""
FLIGHT = 3
"""It is the last of a frequency cap's windows, and holds all of the sample."""


class Loss(IntEnum):
    """A bid loses a placement that it matches for one of these reasons."""

    pacing = 0
    market = 1
    frequency_cap = 2
    page_limit = 3
    exclusion = 4
    outbid = 5


class Pages(NamedTuple):
    """The first five are by page, and the others by placement."""

    first: Ints
    user: Ints
    is_anonymous: Mask
    """Capped bids may not serve these pages."""
    period: Ints
    windows: Ints
    """Each page has the numbers of its hour, day and week."""
    kind: Ints
    weight: Floats
    rendered: Mask
    market: Floats
    expected: Floats
    """It is the fields of `Estimate` x placements."""
    is_blind: bool


class BidTerms(NamedTuple):
    """The arrays are by bid, apart from `matches`, which is kinds x bids."""

    matches: Mask
    rules: Rules
    max_per_page: Ints
    caps: Ints
    """It is bids x windows."""
    paid_by: Ints
    """It is the field of `Estimate` by which the bid pays, or 0."""
    rate: Floats
    has_paid_goal: Mask
    price: Floats
    least_viewability: float
    draws_by_page: bool


class Bidding(NamedTuple):
    """The arrays are steps x bids. With several steps, each is a period."""

    order: Ints
    tiers: Ints
    offers: Floats
    rates: Floats
    room: Floats
    """Wins use it up. A bid that has none does not serve."""


class Seen(NamedTuple):
    """Each user's impressions of capped bids are a linked list of entries: bid, page and next."""

    latest: Ints
    entries: Ints
    size: Ints


class Tally(NamedTuple):
    won: Floats
    """It is bids x periods, as is `paid`, which counts impressions at the plan's rates."""
    paid: Floats
    displaced: Floats
    """The market would have paid this for what each bid won."""
    losses: Floats
    """It is bids x `Loss`, or empty if nobody asks."""


def _serve(
    chosen: Ints, pages: Pages, terms: BidTerms, bidding: Bidding, seen: Seen, tally: Tally
) -> None:
    bids, cells = len(terms.price), MAX_PLACEMENTS * (MOST_LISTED + terms.rules.roadblocks.sum())
    work, bounds = np.zeros((5, MAX_PLACEMENTS + 1), np.int64), np.zeros(MAX_PLACEMENTS + 1)
    listed, gains, cpms = np.zeros((3, cells), np.int64), np.zeros(cells), np.zeros(cells)
    slate = Slate(
        work[0], listed[0], listed[1], gains, listed[2], work[1], work[2], work[3], work[4], bounds
    )
    counts, has_roadblocks = np.zeros((bids, FLIGHT + 1), np.int64), terms.rules.roadblocks.any()
    for page in chosen:
        step = pages.period[page] if len(bidding.offers) > 1 else 0
        start, size = pages.first[page], pages.first[page + 1] - pages.first[page]
        _count_seen(pages, seen, page, counts, 1)
        for place in range(size):
            _list(pages, terms, bidding, counts, has_roadblocks, slate, cpms, page, place, step)
        if slate.first[size]:
            assign(slate, size, terms.rules)
        else:
            slate.winners[:size] = -1
        if len(tally.losses) and page % EXPLAINED == 0:
            _count_losses(pages, terms, bidding, counts, slate, tally.losses, page, step)
        _count_seen(pages, seen, page, counts, -1)
        for place in range(size):
            at, won = start + place, slate.winners[place]
            if won < 0 or not pages.rendered[at]:
                continue
            bid = slate.bids[won]
            is_compared = pages.is_blind and not terms.rules.roadblocks[bid]
            if is_compared and slate.tiers[won] >= PRICE_TIER and cpms[won] <= pages.market[at] > 0:
                continue
            paid = _find_yield(pages, terms, bid, at)
            used = paid if terms.has_paid_goal[bid] else 1.0
            weight = min(pages.weight[at], max(bidding.room[step, bid], 0) / max(used, 1e-9))
            bidding.room[step, bid] -= weight * used
            tally.won[bid, pages.period[page]] += weight
            tally.paid[bid, pages.period[page]] += weight * paid
            tally.displaced[bid] += weight * pages.market[at] / 1000
            if terms.caps[bid, FLIGHT] >= 0:
                entry, user = seen.size[0], pages.user[page]
                seen.entries[entry] = bid, page, seen.latest[user]
                seen.latest[user], seen.size[0] = entry, entry + 1


def _list(
    pages: Pages,
    terms: BidTerms,
    bidding: Bidding,
    counts: Ints,
    has_roadblocks: bool,
    slate: Slate,
    cpms: Floats,
    page: int,
    place: int,
    step: int,
) -> None:
    """Lists a placement's candidates, as `PageRanking` does."""
    at, first = pages.first[page] + place, slate.first[place]
    size, kind, end = pages.first[page + 1] - pages.first[page], pages.kind[at], first
    market = pages.expected[3, at] if pages.is_blind else pages.market[at]
    floor = -1.0 if pages.is_blind or market == 0 else market
    highest = max(1.0, pages.expected[1, at] / terms.least_viewability, pages.expected[2, at])
    wanted, labels = size, 0
    for rank in range(len(terms.price)):
        bid = bidding.order[step, rank]
        offer, tier = bidding.offers[step, bid], bidding.tiers[step, bid]
        is_roadblock = terms.rules.roadblocks[bid]
        is_beaten = tier >= PRICE_TIER and offer * highest <= floor
        if offer < 0:
            break
        if (is_beaten or end - first >= MOST_LISTED or floor == np.inf) and not is_roadblock:
            if has_roadblocks:
                continue
            break
        if not terms.matches[kind, bid]:
            continue
        if terms.paid_by[bid] and tier == PRICE_TIER:
            paid = offer if terms.has_paid_goal[bid] else min(offer, terms.price[bid])
            offer += paid * (_find_yield(pages, terms, bid, at) - 1)
        if not is_roadblock and tier >= PRICE_TIER and offer <= floor:
            continue
        limit = min(terms.max_per_page[bid], _find_frequency_room(pages, terms, counts, bid, page))
        draw = ((page if terms.draws_by_page else at) * 0.6180339887 + bid * 0.7548776662) % 1
        if limit <= 0 or bidding.room[step, bid] <= 0 or draw >= bidding.rates[step, bid]:
            continue
        gain = compute_gain(tier, end - first, offer, market, not pages.is_blind)
        if is_roadblock and tier >= PRICE_TIER and market > 0:
            gain = offer - market
        gain, spot = gain * pages.expected[0, at], end
        while spot > first and slate.gains[spot - 1] < gain:
            slate.bids[spot], slate.tiers[spot] = slate.bids[spot - 1], slate.tiers[spot - 1]
            slate.gains[spot], slate.limits[spot] = slate.gains[spot - 1], slate.limits[spot - 1]
            cpms[spot] = cpms[spot - 1]
            spot -= 1
        slate.bids[spot], slate.tiers[spot], slate.gains[spot] = bid, tier, gain
        slate.limits[spot], cpms[spot], end = limit, offer, end + 1
        own = terms.rules.labels[bid]
        if not is_roadblock and not own & labels:
            wanted -= wanted if not own and limit >= size else 1
            labels |= own
            if wanted <= 0:
                floor = offer if tier >= PRICE_TIER else np.inf
    slate.first[place + 1] = end


def _count_losses(
    pages: Pages,
    terms: BidTerms,
    bidding: Bidding,
    counts: Ints,
    slate: Slate,
    losses: Floats,
    page: int,
    step: int,
) -> None:
    start, size = pages.first[page], pages.first[page + 1] - pages.first[page]
    for bid in bidding.order[step]:
        if bidding.offers[step, bid] < 0:
            break
        own, has_competitor = 0, False
        for place in range(size):
            if slate.winners[place] >= 0:
                other = slate.bids[slate.winners[place]]
                own += other == bid
                has_competitor |= are_competitors(terms.rules, bid, other)
        for place in range(size):
            at, won = start + place, slate.winners[place]
            is_lost = won < 0 or slate.bids[won] != bid
            if is_lost and pages.rendered[at] and terms.matches[pages.kind[at], bid]:
                is_priced = bidding.tiers[step, bid] >= PRICE_TIER
                if bidding.room[step, bid] <= 0:
                    reason = Loss.pacing
                elif is_priced and bidding.offers[step, bid] <= pages.market[at] > 0:
                    reason = Loss.market
                elif own >= _find_frequency_room(pages, terms, counts, bid, page):
                    reason = Loss.frequency_cap
                elif own >= terms.max_per_page[bid]:
                    reason = Loss.page_limit
                elif has_competitor:
                    reason = Loss.exclusion
                else:
                    reason = Loss.outbid if won >= 0 else Loss.market
                losses[bid, reason.value] += pages.weight[at]


def _count_seen(pages: Pages, seen: Seen, page: int, counts: Ints, sign: int) -> None:
    entry = seen.latest[pages.user[page]]
    while entry >= 0:
        bid, then = seen.entries[entry, 0], seen.entries[entry, 1]
        counts[bid, FLIGHT] += sign
        for window in range(FLIGHT):
            counts[bid, window] += sign * (
                pages.windows[then, window] == pages.windows[page, window]
            )
        entry = seen.entries[entry, 2]


def _find_frequency_room(pages: Pages, terms: BidTerms, counts: Ints, bid: int, page: int) -> int:
    room = 0 if terms.caps[bid, FLIGHT] >= 0 and pages.is_anonymous[page] else MAX_PLACEMENTS
    for window in range(FLIGHT + 1 if terms.caps[bid, FLIGHT] >= 0 else 0):
        room = min(room, terms.caps[bid, window] - counts[bid, window])
    return room


def _find_yield(pages: Pages, terms: BidTerms, bid: int, at: int) -> float:
    figure: float = pages.expected[terms.paid_by[bid], at] / terms.rate[bid]
    return figure if terms.paid_by[bid] and figure else 1.0


def _compile() -> Callable[[Ints, Pages, BidTerms, Bidding, Seen, Tally], None]:
    shared = assignment.search, assignment.fits, assignment.add_roadblock, assign
    own = _list, _count_losses, _count_seen, _find_frequency_room, _find_yield
    for function in (*shared, are_competitors, compute_gain, *own):
        cast("Any", register_jitable)(_nrt=False, error_model="numpy", forceinline=True)(function)
    cast("Any", register_jitable)(error_model="numpy")(_serve)
    # The cache watches only this file and a closure's values.
    stamp = crc32(Path(assignment.__file__).read_bytes())

    def serve(*arguments: Any) -> int:
        _serve(*arguments)
        return stamp

    dispatcher: Any = numba.njit(nogil=True)(serve)
    if dispatcher is not serve:
        dispatcher._cache = KernelCache(serve)
    return cast("Callable[..., None]", dispatcher)


serve = _compile()
