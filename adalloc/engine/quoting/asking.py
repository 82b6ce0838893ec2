"""From a request to its quote."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from adalloc.compiled import Instance
from adalloc.compiled.goals import goals_of
from adalloc.compiled.instance import PriorityWeight
from adalloc.compiled.market import with_levels
from adalloc.compiled.pacing import daily_cap
from adalloc.compiled.resolve import on_supply, recompile
from adalloc.compiled.validation import admit
from adalloc.engine import warm
from adalloc.engine.inventory.lines import lines_of
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.quoting import availability, shares
from adalloc.engine.quoting.displacing import displaced
from adalloc.engine.quoting.pricing import priced, warn_of_doubt
from adalloc.engine.quoting.searching import Searcher
from adalloc.engine.quoting.standing import Standing
from adalloc.engine.terms.model import Model
from adalloc.engine.watch import Watch
from adalloc.errors import InvalidInputError
from adalloc.limits import MAX_NUMBER
from adalloc.schema import Bid, Problem, Quote, QuoteRequest, Result, parse, parse_problem
from adalloc.schema.notice import notice_of, warning
from adalloc.schema.quote import Displaced
from adalloc.supply.rows import SupplyFile
from adalloc.supply.source import Source

SAMPLE = 2**17
"""A quote is a difference on one sample, where most of the error cancels."""
SECONDS = 9
"""Someone is waiting. Searches are cut by rounds first, so only large books come to this."""

_PAY = ("cpm", "vcpm", "cpc", "cpa", "budget", "daily_budget", "max_clicks", "guarantee")


def quote(
    problem: Problem | Mapping[str, Any],
    result: Result,
    request: QuoteRequest | Mapping[str, Any],
    *,
    supply: SupplyFile | None = None,
) -> Quote:
    """Quotes `request` against the problem that gave `result`."""
    asked, watch = parse(QuoteRequest, request), Watch(SECONDS)
    book, warnings = _admitted(
        parse_problem(problem, has_file=supply is not None), asked.bid, supply
    )
    channels = warm.earlier_channels(result)
    rows = Source(book.problem, supply, also=channels).rows(SAMPLE)
    book = with_levels(on_supply(book, rows), rows, at=len(book.bids) - 1)
    if asked.bid.sponsorship or asked.bid.house:
        found = (
            shares.house_quote(book, rows, result, asked.impressions)
            if asked.bid.house
            else shares.sponsorship_quote(book, rows, result, asked.impressions, watch)
        )
        return found.model_copy(update={"warnings": warnings + found.warnings})
    inventory = Inventory(rows, lines_of(book, rows), channels)
    search = Searcher(inventory, watch)

    def standing_at(cap: float) -> Standing:
        return Standing.of(Model.of(_unpaid(book, cap), inventory), result)

    wanted = asked.impressions
    wanted = float(goals_of(book)[-1]) if wanted is None else wanted
    is_paced = bool(asked.bid.pacing and not asked.bid.pacing.by_share)
    standing = standing_at(np.inf)
    available = availability.most(standing, search, np.ones(len(book.bids), bool))
    impressions = wanted if np.isfinite(wanted) else available
    standing = standing_at(impressions)
    if is_paced or impressions > available:
        possible = availability.most(standing, search, standing.firm)
        is_reached = not search.is_exact(standing.model.program) and possible >= impressions * (
            1 - availability.PRECISION
        )
        impressions = impressions if is_reached else min(possible, impressions)
    if impressions < min(wanted, 1):
        impressions = 0

    cost, from_market, losers = 0.0, 0.0, list[Displaced]()
    warnings += _shortages(wanted, impressions, available)
    matching = shares.matching(book, rows)
    if impressions:
        pricing = priced(standing, search, result, impressions)
        cost, (losers, from_market) = pricing.cost, displaced(standing, pricing, impressions)
        warnings += warn_of_doubt(cost, pricing.doubt)
        error = result.plan.forecast_error
        if available - error * matching < impressions <= available:
            warnings.append(
                warning(
                    "availability_uncertain",
                    f"These figures are for the forecast. If traffic falls {error:.0%} short of it,"
                    f" as it may, as few as {max(available - error * matching, 0):,.0f} are"
                    " available.",
                )
            )
    return Quote(
        matching=matching,
        available=available if available >= 1 else 0,
        impressions=impressions,
        cost=cost,
        min_cpm=1000 * cost / impressions if impressions else None,
        gain=_earnings(book, impressions) - cost if asked.bid.price or asked.bid.bonuses else None,
        displaced=losers,
        from_market=from_market,
        warnings=warnings,
    )


def _shortages(wanted: float, impressions: float, available: float) -> Iterator[str]:
    if impressions < wanted * (1 - availability.PRECISION) and np.isfinite(wanted):
        yield warning(
            "partly_deliverable",
            f"Only {impressions:,.0f} of the {wanted:,.0f} impressions can be delivered;"
            " those are priced.",
        )
    if impressions > available * (1 + availability.PRECISION):
        yield warning(
            "displaces_guarantees",
            f"Past {available:,.0f} impressions the bid makes guarantees fall short; the cost"
            " includes their penalties.",
        )


def _admitted(problem: Problem, bid: Bid, supply: SupplyFile | None) -> tuple[Instance, list[str]]:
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
    return book, [text for text in warnings if bid.id in notice_of(text).bids]


def _unpaid(book: Instance, cap: float) -> Instance:
    """The quoted bid pays nothing, and keeps only how it is to be served."""
    bid, first, last = book.bids[-1], int(book.first[-1]), int(book.last[-1])
    changes: dict[str, Any] = dict.fromkeys((*_PAY, "campaign", "start", "end")) | {
        "bonuses": [],
        "periods": (first, last) if first <= last else (book.periods, book.periods),
        "max_impressions": min(cap, MAX_NUMBER),
        "daily_impressions": a_day if (a_day := daily_cap(bid)) < np.inf else None,
    }
    bids = [*book.bids[:-1], bid.model_copy(update=changes)]
    # A quote keeps firm guarantees by rows of its own, so they need no premium.
    return replace(recompile(book, bids=bids), favour=PriorityWeight(0, 0))


def _earnings(book: Instance, impressions: float) -> float:
    """What the quoted bid pays for this many impressions, less its penalty."""
    paid = min(impressions, book.cap[-1])
    bonuses = sum(
        bonus.payment for bonus in book.bids[-1].bonuses if bonus.impressions <= paid * (1 + 1e-6)
    )
    return float(paid * book.price[-1] + bonuses - max(book.owed[-1] - paid, 0) * book.penalty[-1])
