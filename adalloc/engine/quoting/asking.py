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
from adalloc.engine.deadline import Deadline
from adalloc.engine.inventory.lines import lines_of
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import SAMPLING, SEARCH, TOLERANCE
from adalloc.engine.quoting import availability, shares
from adalloc.engine.quoting.displacing import displaced
from adalloc.engine.quoting.incumbent import Incumbent
from adalloc.engine.quoting.pricing import price_quote, warn_of_doubt
from adalloc.engine.quoting.searching import Searcher
from adalloc.engine.terms.model import Model
from adalloc.errors import InvalidInputError
from adalloc.limits import MAX_NUMBER
from adalloc.schema import Bid, Problem, Quote, QuoteRequest, Result, parse, parse_problem
from adalloc.schema.notice import notice_of, warning
from adalloc.schema.quote import Displaced
from adalloc.supply.rows import SupplyFile
from adalloc.supply.source import Source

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
    asked, deadline = parse(QuoteRequest, request), Deadline(SECONDS)
    if asked.impressions and asked.impressions < TOLERANCE:  # Dividing by it would overflow.
        asked = asked.model_copy(update={"impressions": 0.0})
    instance, warnings = _admit(
        parse_problem(problem, has_file=supply is not None), asked.bid, supply
    )
    channels = warm.earlier_channels(result)
    rows = Source(instance.problem, supply, also=channels).rows(2 * SAMPLING.few_rows)
    instance = with_levels(on_supply(instance, rows), rows, at=len(instance.bids) - 1)
    if asked.bid.sponsorship or asked.bid.house:
        found = (
            shares.house_quote(instance, rows, result, asked.impressions)
            if asked.bid.house
            else shares.sponsorship_quote(instance, rows, result, asked.impressions, deadline)
        )
        return found.model_copy(update={"warnings": warnings + found.warnings})
    inventory = Inventory(rows, lines_of(instance, rows), channels)
    search = Searcher(inventory, deadline)

    def incumbent_at(cap: float) -> Incumbent:
        return Incumbent.of(Model.of(_unpaid(instance, cap), inventory), result)

    wanted = asked.impressions
    wanted = float(goals_of(instance)[-1]) if wanted is None else wanted
    is_paced = bool(asked.bid.pacing and not asked.bid.pacing.by_share)
    incumbent = incumbent_at(np.inf)
    available = availability.most(incumbent, search, np.ones(len(instance.bids), bool))
    impressions = wanted if np.isfinite(wanted) else available
    incumbent = incumbent_at(impressions)
    if is_paced or impressions > available:
        possible = availability.most(incumbent, search, incumbent.firm)
        is_reached = not search.is_exact(incumbent.model.program) and possible >= impressions * (
            1 - SEARCH.rough_gap
        )
        impressions = impressions if is_reached else min(possible, impressions)
    if impressions < min(wanted, 1):
        impressions = 0

    cost, from_market, losers = 0.0, 0.0, list[Displaced]()
    warnings += _shortages(wanted, impressions, available)
    matching = shares.matching(instance, rows)
    if impressions:
        pricing = price_quote(incumbent, search, result, impressions)
        cost, (losers, from_market) = pricing.cost, displaced(incumbent, pricing, impressions)
        warnings += warn_of_doubt(cost, pricing.uncertainty)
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
        gain=_earnings(instance, impressions) - cost
        if asked.bid.price or asked.bid.bonuses
        else None,
        displaced=losers,
        from_market=from_market,
        warnings=warnings,
    )


def _shortages(wanted: float, impressions: float, available: float) -> Iterator[str]:
    if impressions < wanted * (1 - SEARCH.rough_gap) and np.isfinite(wanted):
        yield warning(
            "partly_deliverable",
            f"Only {impressions:,.0f} of the {wanted:,.0f} impressions can be delivered;"
            " those are priced.",
        )
    if impressions > available * (1 + SEARCH.rough_gap):
        yield warning(
            "displaces_guarantees",
            f"Past {available:,.0f} impressions the bid makes guarantees fall short; the cost"
            " includes their penalties.",
        )


def _admit(problem: Problem, bid: Bid, supply: SupplyFile | None) -> tuple[Instance, list[str]]:
    """Compiles the problem with the bid last. Faults point into the request."""
    try:
        instance, warnings = admit(
            problem.model_copy(update={"bids": [*problem.bids, bid]}), supply, unpriced=bid.id
        )
    except InvalidInputError as error:
        place = f"/bids/{len(problem.bids)}"
        raise type(error)(
            [replace(f, pointer=f.pointer.replace(place, "/bid", 1)) for f in error.faults]
        ) from None
    return instance, [text for text in warnings if bid.id in notice_of(text).bids]


def _unpaid(instance: Instance, cap: float) -> Instance:
    """The quoted bid pays nothing, and keeps only how it is to be served."""
    bid, first, last = instance.bids[-1], int(instance.first[-1]), int(instance.last[-1])
    changes: dict[str, Any] = dict.fromkeys((*_PAY, "campaign", "start", "end")) | {
        "bonuses": [],
        "periods": (first, last) if first <= last else (instance.periods, instance.periods),
        "max_impressions": min(cap, MAX_NUMBER),
        "daily_impressions": a_day if (a_day := daily_cap(bid)) < np.inf else None,
    }
    bids = [*instance.bids[:-1], bid.model_copy(update=changes)]
    # A quote sets the bid's total itself, so its floors count in full from the start.
    unpaid = recompile(instance, bids=bids).commit_steady({len(bids) - 1: 0.0})
    # A quote keeps firm guarantees by rows of its own, so they need no premium.
    return replace(unpaid, favour=PriorityWeight(0, 0))


def _earnings(instance: Instance, impressions: float) -> float:
    """Returns what the quoted bid pays for this many impressions, less its penalty."""
    paid = min(impressions, instance.cap[-1])
    bonuses = sum(
        bonus.payment
        for bonus in instance.bids[-1].bonuses
        if bonus.impressions <= paid * (1 + 1e-6)
    )
    return float(
        paid * instance.price[-1]
        + bonuses
        - max(instance.owed[-1] - paid, 0) * instance.penalty[-1]
    )
