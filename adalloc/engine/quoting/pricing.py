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
from adalloc.engine.quoting.offers import Offers
from adalloc.engine.quoting.searching import Searcher, at_least, closing, values
from adalloc.engine.quoting.standing import Standing
from adalloc.engine.terms.program import Prices, Program
from adalloc.engine.warm import resume
from adalloc.engine.waterfalls.generation import Search
from adalloc.schema import Result
from adalloc.schema.notice import warning

PRECISION = 0.01
"""Of the cost. Each search is closed to this, and a smaller gain from other deals is not sought."""
FINEST_GAP = 1e-4
"""Of the plan's value. Below this the prices tell more than further rounds would."""
SURELY = 1 - 1e-7
"""Asks for a hair less than was found possible, so that rounding keeps it feasible."""


@dataclass(frozen=True)
class Pricing:
    cost: float
    doubt: float
    """By how much the cost may be off."""
    before: Floats
    after: Floats
    """The terms' variables, without the bid and with it."""
    bought: Offers | None
    """What it takes directly. None where `before` and `after` tell exactly who loses."""


def priced(standing: Standing, search: Searcher, result: Result, impressions: float) -> Pricing:
    own, inventory, market = standing.own, search.inventory, standing.model.book.market
    free, wanted = standing.keeping(standing.firm), SURELY * impressions
    program, start = free.fixing_binaries(standing.z), resume(result, standing.model)

    def bought(prices: Floats) -> Offers | None:
        return Offers.at(program.usable(prices), inventory, own).cheapest(program, own, wanted)

    def cost_of(lots: Offers | None, otherwise: float) -> float:
        return otherwise if lots is None else market * impressions + lots.premium

    def booking(terms: Program) -> Program:
        return at_least(terms, own, 0 * own, np.array([wanted]))

    from_market = bought(0 * start.prices.slot) if len(program.levels) else None
    floor = cost_of(from_market, market * impressions)
    size = max(abs(result.plan.value), 1e-300)
    gap = max(PRECISION * cost_of(bought(start.prices.slot), floor) / size, FINEST_GAP)
    without = search(closing(program, own), start, gap)
    if without.bound == -np.inf:  # on a sample, the plan's deals may not fit
        without = _with_other_deals(standing, search, closing(free, own), without, gap)
        program = free.fixing_binaries(values(without))
    at_first = bought(without.prices.slot)
    booked = search(booking(program), _outbidding(without, at_first), gap)
    at_last = bought(booked.prices.slot)

    refund = program.forfeit(values(booked)) - program.forfeit(values(without))
    least = max(without.value - booked.bound - refund, cost_of(at_first, floor))
    most = min(without.bound - booked.value - refund, cost_of(at_last, np.inf))
    cost = (least + most) / 2
    before, after = (_regret(free, program, each.prices) for each in (without, booked))
    is_settled = result.plan.search_gap * size <= PRECISION * cost or search.is_exact(program)
    if not np.isfinite(cost) or after - before * (not is_settled) > PRECISION * cost:
        other = _with_other_deals(standing, search, booking(free), booked, gap)
        refund = program.forfeit(values(other)) - program.forfeit(values(without))
        if (saving := without.value - other.value - refund) < least or booked.bound < other.value:
            doubt = max(other.bound - other.value, 0)
            return Pricing(max(saving, floor), doubt, values(without), values(other), None)
    lots = None if search.is_exact(booking(program)) else at_last or at_first
    cost = cost if np.isfinite(cost) else most
    return Pricing(max(cost, floor), abs(most - least) / 2, values(without), values(booked), lots)


def warn_of_doubt(cost: float, doubt: float) -> Iterator[str]:
    if doubt > 5 * PRECISION * cost and round(doubt, 2):
        yield warning("cost_uncertain", f"The cost is known only to within {doubt:,.2f}.")


def _outbidding(without: Search, lots: Offers | None) -> Search:
    """A start at which each of the bid's slots offers just enough for its dearest lot."""
    prices = without.prices.slot.copy()
    if lots is not None:
        np.maximum.at(prices, lots.slot, lots.price * (lots.impressions > 0))
    return replace(without, prices=Prices(prices, without.prices.row))


def _regret(free: Program, fixed: Program, prices: Prices) -> float:
    """The most that choosing other deals could gain, at these prices."""
    own_rows = Prices(prices.slot, prices.row[: len(free.limit)])
    return free.surplus(own_rows) - fixed.surplus(own_rows)


def _with_other_deals(
    standing: Standing, search: Searcher, program: Program, start: Search, gap: float
) -> Search:
    """If time runs out before any choice is shown to work, deals are taken in part."""
    gap = 1e-7 if search.is_exact(program) else gap
    relaxed = search(program, start if start.bound >= start.value else None, gap)
    optimiser = Optimiser(gap, search.watch.part(0.8))
    found = optimiser.run(replace(standing.model, program=program), relaxed).search
    return relaxed if found.best is None else found
