"""What the rest of the plan loses to the quoted bid.

The difference of two searches tells a large cost well, but a small one drowns in their gaps. The
cost also lies between what the impressions fetch at the prices before the bid and at those after
it, which are close together just when it is small. The quote is the middle of what both allow.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from adalloc.arrays import Floats
from adalloc.engine.optimiser import Optimiser
from adalloc.engine.parameters import TOLERANCE
from adalloc.engine.quoting.incumbent import Incumbent
from adalloc.engine.quoting.offers import Offers
from adalloc.engine.quoting.searching import Searcher, at_least, close_demands, values
from adalloc.engine.terms.program import Duals, Program
from adalloc.engine.warm import resume
from adalloc.engine.waterfalls.generation import Search
from adalloc.schema import Result
from adalloc.schema.notice import warning

PRECISION = 0.01
"""Searches are closed to this share of the cost, and seek no smaller gain from other deals."""
FINEST_GAP = 1e-4
"""It is a share of the plan's value. Below this the prices tell more than further rounds would."""


@dataclass(frozen=True)
class Pricing:
    cost: float
    uncertainty: float
    """It is by how much the cost may be off."""
    before: Floats
    after: Floats
    """It holds the terms' variables, without the bid and with it."""
    bought: Offers | None
    """It holds what it takes directly. None where `before` and `after` tell exactly who loses."""


def price_quote(
    incumbent: Incumbent, search: Searcher, result: Result, impressions: float
) -> Pricing:
    own, inventory, market = incumbent.own, search.inventory, incumbent.model.instance.market
    free, wanted = incumbent.keeping(incumbent.firm), (1 - TOLERANCE) * impressions
    program, start = free.fix_binaries(incumbent.z), resume(result, incumbent.model)

    def bought(prices: Floats) -> Offers | None:
        return Offers.at(program.usable(prices), inventory, own).cheapest(program, own, wanted)

    def cost_of(lots: Offers | None, otherwise: float) -> float:
        return otherwise if lots is None else market * impressions + lots.premium

    def booking(terms: Program) -> Program:
        return at_least(terms, own, 0 * own, np.array([wanted]))

    from_market = bought(0 * start.prices.demand) if len(program.levels) else None
    floor = cost_of(from_market, market * impressions)
    size = max(abs(result.plan.value), 1e-300)
    gap = max(PRECISION * cost_of(bought(start.prices.demand), floor) / size, FINEST_GAP)
    without = search(close_demands(program, own), start, gap)
    if without.bound == -np.inf:  # on a sample, the plan's deals may not fit
        without = _with_other_deals(incumbent, search, close_demands(free, own), without, gap)
        program = free.fix_binaries(values(without))
    at_first = bought(without.prices.demand)
    booked = search(booking(program), _outbidding(without, at_first), gap)
    at_last = bought(booked.prices.demand)

    refund = program.forfeit(values(booked)) - program.forfeit(values(without))
    least = max(without.value - booked.bound - refund, cost_of(at_first, floor))
    most = min(without.bound - booked.value - refund, cost_of(at_last, np.inf))
    cost = (least + most) / 2
    before, after = (_regret(free, program, each.prices) for each in (without, booked))
    is_settled = result.plan.search_gap * size <= PRECISION * cost or search.is_exact(program)
    if not np.isfinite(cost) or after - before * (not is_settled) > PRECISION * cost:
        other = _with_other_deals(incumbent, search, booking(free), booked, gap)
        refund = program.forfeit(values(other)) - program.forfeit(values(without))
        if (saving := without.value - other.value - refund) < least or booked.bound < other.value:
            uncertainty = max(other.bound - other.value, 0)
            return Pricing(max(saving, floor), uncertainty, values(without), values(other), None)
    lots = None if search.is_exact(booking(program)) else at_last or at_first
    cost = cost if np.isfinite(cost) else most
    return Pricing(max(cost, floor), abs(most - least) / 2, values(without), values(booked), lots)


def warn_of_doubt(cost: float, uncertainty: float) -> Iterator[str]:
    if uncertainty > 5 * PRECISION * cost and round(uncertainty, 2):
        yield warning("cost_uncertain", f"The cost is known only to within {uncertainty:,.2f}.")


def _outbidding(without: Search, lots: Offers | None) -> Search:
    """A start at which each of the bid's demands offers just enough for its most expensive lot."""
    prices = without.prices.demand.copy()
    if lots is not None:
        np.maximum.at(prices, lots.demand, lots.price * (lots.impressions > 0))
    return replace(without, prices=Duals(prices, without.prices.row))


def _regret(free: Program, fixed: Program, prices: Duals) -> float:
    """Returns the most that choosing other deals could gain, at these prices."""
    own_rows = Duals(prices.demand, prices.row[: len(free.limit)])
    return free.surplus(own_rows) - fixed.surplus(own_rows)


def _with_other_deals(
    incumbent: Incumbent, search: Searcher, program: Program, start: Search, gap: float
) -> Search:
    """If time runs out before any choice is shown to work, deals are taken in part."""
    gap = 1e-7 if search.is_exact(program) else gap
    relaxed = search(program, start if start.bound >= start.value else None, gap)
    optimiser = Optimiser(gap, search.deadline.part(0.8))
    found = optimiser.run(replace(incumbent.model, program=program), relaxed).search
    return relaxed if found.best is None else found
