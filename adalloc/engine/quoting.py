"""Availability and price for a bid not yet booked, by solving again with it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, Mask
from adalloc.book import Book, resolve
from adalloc.book.market import with_levels
from adalloc.book.validation import admit
from adalloc.engine import warm
from adalloc.engine.inventory.lines import lines_of
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.optimiser import Optimiser, Outcome
from adalloc.engine.terms.model import Model
from adalloc.engine.terms.program import Program
from adalloc.engine.watch import Watch
from adalloc.errors import InvalidInputError
from adalloc.limits import MAX_NUMBER
from adalloc.schema import Bid, Problem, Quote, QuoteRequest, Result, parse, parse_problem
from adalloc.schema.quote import Displaced
from adalloc.supply.rows import SupplyFile
from adalloc.supply.source import Source

SAMPLE = 2**17
"""A quote is a difference on one sample, where most of the error cancels."""
SECONDS_EACH = 5
"""A quote is up to five solves, and someone is waiting."""
COST_PRECISION = 0.003
"""The cost is a difference of two solves, each closed to this share of it."""
NOTABLE_LOSS = 0.002
"""Of the quoted impressions. Two solves differ by this much on their own."""
SURELY = 1 - 1e-7
"""Asks for a hair less than was found possible, so that rounding keeps it feasible."""


def quote(
    problem: Problem | Mapping[str, Any],
    result: Result,
    request: QuoteRequest | Mapping[str, Any],
    *,
    supply: SupplyFile | None = None,
) -> Quote:
    """Quotes `request` against the problem that gave `result`."""
    asked = parse(QuoteRequest, request)
    book, warnings = _admitted(
        parse_problem(problem, has_file=supply is not None), asked.bid, supply
    )
    channels = warm.earlier_channels(result)
    rows = Source(book.problem, supply, also=channels).rows(SAMPLE)
    book = with_levels(book, rows, at=len(book.bids) - 1)
    inventory = Inventory(rows, lines_of(book, rows), channels)
    slot_bid = inventory.lines.slot_bid
    own = slot_bid == len(book.bids) - 1

    unlimited = _model(book, inventory, MAX_NUMBER)
    start = warm.resumed(result, unlimited.book, unlimited.inventory)
    start.prices.slot[own] = 0
    wanted = (
        asked.impressions if asked.impressions is not None else float(book.owed[-1] or book.cap[-1])
    )
    matching = float(inventory.slot_matching[own].sum())
    typical = abs(result.plan.value) / max(sum(result.plan.supply_by_period), 1e-9)
    precision = (
        COST_PRECISION * typical * min(wanted, matching) / max(abs(result.plan.value), 1e-300)
    )
    gap = float(np.clip(precision, 1e-6, 1e-4))

    def optimiser(gap: float) -> Optimiser:
        return Optimiser(gap, Watch(SECONDS_EACH))

    without = optimiser(gap).feasible(_closing(unlimited, own), start)
    base = replace(
        without.model, program=replace(without.model.program, upper=unlimited.program.upper)
    )
    available = _most(_keeping_guarantees(base, without), own, optimiser(1e-3))
    limited = _model(book, inventory, wanted if np.isfinite(wanted) else available)
    if without.eased:
        limited = optimiser(gap).feasible(limited, without.search).model
    impressions = _most(limited, own, optimiser(1e-4))
    booked = optimiser(gap).feasible(
        replace(limited, program=_at_least(limited.program, own[None], np.array([impressions]))),
        without.search,
    )

    if impressions < wanted * (1 - 1e-3) and np.isfinite(wanted):
        warnings.append(
            f"Only {impressions:,.0f} of the {wanted:,.0f} impressions can be delivered;"
            " those are priced."
        )
    if impressions > available * 1.002:
        warnings.append(
            f"Past {available:,.0f} impressions the bid makes guarantees fall short; the cost"
            " includes their penalties."
        )
    cost = max(without.search.value - booked.search.value, 0)
    doubt = max(outcome.search.bound - outcome.search.value for outcome in (without, booked))
    if impressions and doubt > 0.05 * max(cost, typical * impressions / 10):
        warnings.append(f"The cost is known only to within {doubt:,.2f}.")
    displaced, lost = _displaced(book, without, booked, impressions)
    return Quote(
        matching=matching,
        available=available,
        impressions=impressions,
        cost=cost,
        min_cpm=1000 * cost / impressions if impressions else None,
        gain=_earnings(book, impressions) - cost if asked.bid.price or asked.bid.bonuses else None,
        displaced=displaced,
        from_market=float(np.clip(impressions - lost, 0, impressions)),
        warnings=warnings,
    )


def _admitted(problem: Problem, bid: Bid, supply: SupplyFile | None) -> tuple[Book, list[str]]:
    """The book with the bid last, and the warnings about it. Faults point into the request."""
    try:
        book, warnings = admit(
            problem.model_copy(update={"bids": [*problem.bids, bid]}), supply, unpriced=bid.id
        )
    except InvalidInputError as error:
        place = f"/bids/{len(problem.bids)}"
        raise type(error)(
            [replace(f, pointer=f.pointer.replace(place, "/bid", 1)) for f in error.faults]
        ) from None
    return book, [warning for warning in warnings if warning.startswith(f"Bid {bid.id!r}")]


def _model(book: Book, inventory: Inventory, cap: float) -> Model:
    """The terms with the quoted bid paying nothing, and keeping only how it is to be served."""
    bid = book.bids[-1]
    flight = (
        (int(book.first[-1]), int(book.last[-1]))
        if book.first[-1] <= book.last[-1]
        else (book.periods, book.periods)
    )
    free = Bid(
        id=bid.id,
        targeting=bid.targeting,
        periods=flight,
        max_impressions=min(cap, MAX_NUMBER),
        pacing=bid.pacing,
        representative=bid.representative,
        frequency_cap=bid.frequency_cap,
    )
    book = resolve(book.problem.model_copy(update={"bids": [*book.bids[:-1], free]}))
    return Model.of(book, inventory)


def _closing(model: Model, slots: Mask) -> Model:
    bounds = model.program.upper.copy()
    bounds[: len(slots)][slots] = 0
    return replace(model, program=replace(model.program, upper=bounds))


def _at_least(program: Program, slots: Any, amounts: Floats) -> Program:
    """`slots` is a mask of groups x slots; each group gets its amount."""
    rows = -sparse.csr_array(slots, dtype=float) @ sparse.eye_array(
        program.slots, len(program.gain)
    )
    return program.with_rows(rows, -SURELY * amounts)


def _keeping_guarantees(model: Model, without: Outcome) -> Model:
    book, lines = model.book, model.inventory.lines
    slot_bid = lines.slot_bid
    kept = np.minimum(without.by_bid(), book.owed - book.counted_past)
    owners = np.flatnonzero(kept > 0)
    groups = sparse.csr_array(
        (np.ones(lines.slots), (slot_bid, np.arange(lines.slots))),
        shape=(len(book.bids), lines.slots),
    )
    idle = ((kept <= 0) & ~book.tied)[slot_bid] & (slot_bid < len(book.bids) - 1)
    return _closing(
        replace(model, program=_at_least(model.program, groups[owners], kept[owners])), idle
    )


def _most(model: Model, own: Mask, optimiser: Optimiser) -> float:
    gain = np.zeros(len(model.program.gain))
    gain[: len(own)] = own
    found = optimiser.run(replace(model, program=model.program.aiming_at(gain)), None).search
    return max(found.value, 0)


def _displaced(
    book: Book, without: Outcome, booked: Outcome, impressions: float
) -> tuple[list[Displaced], float]:
    """The bids that lose most, and the net loss of all bids."""
    before, after = without.by_bid()[:-1], booked.by_bid()[:-1]
    owed, lost = (book.owed - book.counted_past)[:-1], (before - after) * ~book.is_level[:-1]
    added_shortfall = np.maximum(np.maximum(owed - after, 0) - np.maximum(owed - before, 0), 0)
    losers = [
        bid
        for bid in np.argsort(-lost, kind="stable")
        if impressions and lost[bid] > NOTABLE_LOSS * impressions
    ]
    return [
        Displaced(
            bid=book.bids[bid].id,
            impressions=lost[bid],
            spend=lost[bid] * book.price[bid],
            shortfall=added_shortfall[bid],
        )
        for bid in losers
    ], float(lost.sum())


def _earnings(book: Book, impressions: float) -> float:
    """What the quoted bid pays for this many impressions, less its penalty."""
    paid = min(impressions, book.cap[-1])
    bonuses = sum(
        bonus.payment for bonus in book.bids[-1].bonuses if bonus.impressions * SURELY <= paid
    )
    return float(paid * book.price[-1] + bonuses - max(book.owed[-1] - paid, 0) * book.penalty[-1])
