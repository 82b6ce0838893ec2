"""Column generation: mix the columns at hand, price new ones, and keep the best bound."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from adalloc.arrays import Floats, quotient, summed
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import EPSILON, Thresholds
from adalloc.engine.terms.program import Prices, Program
from adalloc.engine.watch import Watch, gap_between
from adalloc.engine.waterfalls.descent import Descent
from adalloc.engine.waterfalls.fitting import guess_waterfalls
from adalloc.engine.waterfalls.highs import Solver
from adalloc.engine.waterfalls.master import Allocation, Master, Settler

DESCENT_GAP = 3e-4
"""Where the simplex method will follow, the descent need not go below this gap."""
SMOOTHING = 0.8
"""The best prices so far get this weight. Raw duals swing, and price columns of no use."""
RECOVER_EVERY = 8
"""Primal recovery is an LP solve, so far from the goal it runs only once in so many rounds."""
MAX_CUSHION = 0.02
"""A cushion is supply that nobody pays for, so even the smallest slot gets no larger a share."""
MIN_ROUNDS = 4
"""Even a search that is out of time makes so many rounds, which bring most of the value."""
POLISH_ROUNDS = 1.7
"""Polishing ends by this multiple of the rounds that met the gap."""
POLISHED = 0.1
"""Nobody would notice a gap below this share of the one asked for."""
STALL_ROUNDS = 40
"""A descent has stalled once its gap has not narrowed by a fifth in at least so many rounds."""
BREACH_COST = 0.1
"""A rough search charges this share of a broken row's worth, so that it does not end on one."""
GUESS_GAP = 0.04
"""At a wider gap the prices are too rough to guess a policy from."""
GUESSES = 2
"""A search stops guessing once so many guesses have gained nothing."""
LEVELLING = (0.03, 0.15)
"""Prices within these shares of the median are tried at the median, for a bound."""
RATIONS = (1.3, 4)
"""A slot is offered these multiples of its need in turn, since only an excess lowers its price."""


class Pricer(Protocol):
    pools: int

    @property
    def slot_matching(self) -> Floats: ...

    def best(self, prices: Floats) -> Columns:
        """For each pool in order, a column that is worth the most at these prices."""

    def others(self, prices: Floats, demand: Floats) -> Columns:
        """Any further columns that are likely to help."""


@dataclass
class Search:
    """Where column generation stands. It can start another search, on other terms."""

    prices: Prices
    """Those that gave `bound`."""
    columns: Columns = field(default_factory=Columns.none)
    fractions: Floats = field(default_factory=lambda: np.zeros(0))
    best: Allocation | None = None
    bound: float = math.inf
    """Minus infinity once the hard terms are proven infeasible."""
    rounds: int = 0
    generated: int = 0

    @property
    def value(self) -> float:
        return -math.inf if self.best is None else self.best.value

    def offer(self, allocation: Allocation | None, leeway: float = 0) -> None:
        """Keeps the allocation unless it is worse, by more than that share, than the best."""
        if allocation and allocation.value + leeway * abs(allocation.value) >= self.value:
            self.best = allocation


@dataclass(frozen=True)
class Goal:
    gap: float
    cutoff: float = -math.inf
    """A search whose bound falls to this is of no further use."""
    rough: bool = False
    """Only prices are wanted, so the descent's own estimate of the value will do."""
    polish: bool = False
    """Once the gap is met, spend a few more rounds narrowing it."""
    rounds: float = math.inf
    on_round: Callable[[Search], None] = lambda _: None
    thresholds: Thresholds = field(default_factory=Thresholds)

    def met(self, value: float, bound: float, share: float = 1) -> bool:
        """Tells whether the search is within this share of the gap, or of no further use."""
        gap = max(share * self.gap, 10 * EPSILON)
        return bound <= self.cutoff or gap_between(value, bound) <= gap


def generate(
    program: Program, pricer: Pricer, start: Search | None, goal: Goal, watch: Watch
) -> Search:
    """Solves the program, its binaries relaxed, over every mixture of the pricer's columns."""
    rows, sizes = count_rows(program, pricer), goal.thresholds
    search = _begin(program, pricer, start)
    is_small = not goal.rough and rows <= (sizes.simplex_rows if goal.polish else sizes.exact_rows)
    first = replace(goal, gap=max(goal.gap, DESCENT_GAP)) if is_small else goal
    _descend(program, pricer, search, first, watch)
    is_unfinished = not goal.rough and not goal.met(search.value, search.bound)
    if (is_small or is_unfinished) and search.bound > goal.cutoff and not watch.expired():
        last = replace(goal, gap=0) if rows <= sizes.exact_rows else goal
        _pivot(program, pricer, search, last, watch)
    return search


def count_rows(program: Program, pricer: Pricer) -> int:
    """Returns the size of the master."""
    return program.slots + len(program.limit) + pricer.pools


def with_row_prices(program: Program, slot: Floats, watch: Watch) -> Prices:
    """For slot prices from other terms or from a policy: those of the rows follow from them."""
    paid = np.pad(program.usable(slot), (0, len(program.gain) - program.slots))
    row = Solver(program.aiming_at(program.gain - paid)).solve(watch.overtime(1)).duals
    return Prices(slot, np.where(program.equal, row, np.maximum(row, 0)) if len(row) else row)


def _begin(program: Program, pricer: Pricer, start: Search | None) -> Search:
    no_rows = np.zeros(len(program.limit))
    if start is None:
        start = Search(Prices(np.maximum(program.face_values(), 0) / 2, no_rows))
    prices = (
        start.prices
        if len(start.prices.row) == len(no_rows)
        else Prices(start.prices.slot, no_rows)
    )
    search = Search(prices)
    fresh = _price(program, pricer, search, prices)
    if not len(start.columns) and _is_crowded(pricer, program):
        _price(program, pricer, search, Prices(_find_clearing_prices(program, pricer), no_rows))
        fresh = pricer.others(program.usable(search.prices.slot), program.upper[: program.slots])
    filled = summed(start.columns.pool, start.fractions, pricer.pools)
    search.columns = start.columns + fresh
    search.fractions = np.concatenate(
        [start.fractions / np.maximum(filled, 1)[start.columns.pool], np.maximum(1 - filled, 0)]
    )
    return search


def _is_crowded(pricer: Pricer, program: Program) -> bool:
    return isinstance(pricer, Inventory) and pricer.is_crowded(program.upper[: program.slots])


def _find_clearing_prices(program: Program, pricer: Pricer) -> Floats:
    """Returns the prices that would hold if any impression could serve any slot.

    Among thousands of small bids that overlap, they are often all but optimal.
    """
    supply = pricer.best(program.usable(np.ones(program.slots))).taken.sum()
    face = program.face_values().clip(0)
    order = np.argsort(-face)
    is_served = program.upper[order].cumsum() <= supply
    prices: Floats = np.minimum(face, face[order[~is_served]].max(initial=0))
    return prices


def start_at_one_price(program: Program, inventory: Inventory, watch: Watch) -> Search | None:
    """Returns a start, if a few rounds from the clearing prices all but close the gap."""
    if len(program.limit) or not (_is_crowded(inventory, program) and inventory.is_divisible):
        return None
    goal = Goal(GUESS_GAP / 2, rough=True, rounds=MIN_ROUNDS)
    search = generate(program, inventory, None, goal, watch)
    return search if goal.met(search.value, search.bound) else None


def _price(program: Program, pricer: Pricer, search: Search, prices: Prices) -> Columns:
    """A round's best columns."""
    columns = _bound(program, pricer, search, prices)
    search.rounds += 1
    search.generated += len(columns)
    return columns


def _bound(program: Program, pricer: Pricer, search: Search, prices: Prices) -> Columns:
    """The best columns at these prices, which give a bound."""
    prices = Prices(program.usable(prices.slot), prices.row)
    columns = pricer.best(prices.slot)
    bound = float(columns.worth(prices.slot).sum()) + program.surplus(prices)
    if bound < search.bound:
        search.bound, search.prices = bound, prices
    return columns


def _descend(program: Program, pricer: Pricer, search: Search, goal: Goal, watch: Watch) -> None:
    """Runs the first-order master until the goal is met, it stalls, or time runs out."""
    settle = None if goal.rough else Settler(program)
    cushion = np.zeros(program.slots) if goal.rough else cushion_for(program, goal.gap)
    descent = Descent(
        program, search.columns, search.fractions, search.prices, pricer.slot_matching, cushion
    )
    guesses = GUESSES if settle and _is_crowded(pricer, program) else 0
    if settle and len(search.columns) > pricer.pools:  # The start may be good enough.
        search.offer(settle(search.columns, search.fractions))
        if guesses and gap_between(search.value, search.bound) < GUESS_GAP:
            _guess(descent, pricer, search, settle)
        if goal.met(search.value, search.bound, POLISHED):
            return
    may_stall = goal.rough or count_rows(program, pricer) <= goal.thresholds.stalled_rows
    narrowest, narrowed_at, last_round, estimate = math.inf, 0, goal.rounds, -math.inf
    while search.rounds <= MIN_ROUNDS or not watch.expired():
        descent.improve()
        fresh = _price(program, pricer, search, descent.prices)
        descent.retune(fresh)
        estimate = descent.estimate() - (BREACH_COST * descent.breach() if goal.rough else 0)
        is_close = goal.met(estimate, search.bound)
        is_long = len(descent.columns.line) > 10 * goal.thresholds.long_mixture
        if settle and search.rounds % (2 if is_close else RECOVER_EVERY) == 0:
            search.offer(settle(descent.columns, descent.fractions))
        if settle and (is_long or guesses) and search.rounds % RECOVER_EVERY == 0:
            _bound_steadily(descent, pricer, search)
            if guesses and gap_between(estimate, search.bound) < GUESS_GAP:
                guesses -= not _guess(descent, pricer, search, settle)
        goal.on_round(search)
        if is_close if goal.rough else goal.met(search.value, search.bound):
            polishes = goal.polish and not is_long
            polishes = polishes and not goal.met(search.value, search.bound, POLISHED)
            last_round = min(last_round, POLISH_ROUNDS * search.rounds * polishes)
        if (gap := gap_between(estimate, search.bound)) < 0.8 * narrowest and not is_close:
            narrowest, narrowed_at = gap, search.rounds
        patience: float = max(STALL_ROUNDS, narrowed_at // 2)
        if not may_stall:  # Only a search that finds no policy at all has a use for the simplex.
            patience = math.inf if search.best else 5 * STALL_ROUNDS + 3 * narrowed_at
        if search.rounds >= min(last_round, narrowed_at + patience):
            break
        offered = RATIONS[search.rounds % len(RATIONS)] * program.upper[: program.slots]
        descent.add(fresh + pricer.others(program.usable(descent.prices.slot), offered))
    search.columns, search.fractions = descent.columns, descent.fractions
    if settle is None:
        search.best = Allocation(descent.columns, descent.fractions, descent.z, estimate)
    elif search.rounds % RECOVER_EVERY:
        search.offer(settle(descent.columns, descent.fractions))


def _bound_steadily(descent: Descent, pricer: Pricer, search: Search) -> None:
    """Among thousands of small bids most prices end at one level, and noise only raises a bound."""
    mean = descent.mean_prices
    weights = descent.delivery.clip(0) + EPSILON
    median = np.quantile(mean.slot, 0.5, weights=weights, method="inverted_cdf")
    for share in (0, *LEVELLING):
        levelled = np.where(abs(mean.slot - median) < share * median, median, mean.slot)
        _bound(descent.program, pricer, search, Prices(levelled, mean.row))


def _guess(descent: Descent, pricer: Pricer, search: Search, settle: Settler) -> bool:
    """Offers a policy that follows from the prices, and tells whether it was the best so far."""
    if not (isinstance(pricer, Inventory) and pricer.is_divisible):
        return False
    mixture = Allocation(descent.columns, descent.fractions, descent.aim, descent.estimate())
    columns = guess_waterfalls(pricer, descent.program, mixture, search.prices.slot)
    before = search.value
    search.offer(settle(columns, np.ones(len(columns))))
    return search.value > max(before, mixture.value)


def cushion_for(program: Program, gap: float) -> Floats:
    """Extra delivery for the slots that hard terms depend on; small ones can afford the most."""
    slots = program.slots
    least = np.where(np.arange(len(program.gain)) < slots, 0, 1) * program.lower
    most = np.where(np.arange(len(program.gain)) < slots, 0, 1) * program.upper
    demand = program.matrix.maximum(0) @ least + program.matrix.minimum(0) @ most - program.limit
    rows = np.flatnonzero((demand > 0) & ~program.equal)
    if not len(rows) or not slots:
        return np.zeros(slots)
    feeds = -program.matrix[rows][:, :slots].minimum(0)
    size = np.asarray(feeds @ program.upper[:slots])
    share = np.minimum(gap / 2 * np.sqrt(quotient(size.mean(), size)), MAX_CUSHION)
    return np.asarray(feeds.sign().multiply(share[:, None]).max(axis=0).toarray()).ravel()


def _pivot(program: Program, pricer: Pricer, search: Search, goal: Goal, watch: Watch) -> None:
    """The simplex master, its duals smoothed toward the prices that gave the best bound."""
    is_large = count_rows(program, pricer) > goal.thresholds.exact_rows
    master = Master(program, pricer.pools, is_large=is_large)
    if search.best is None or not (is_large and goal.met(search.value, search.bound)):
        master.add(search.columns)
    if search.best is not None:
        master.add(search.best.columns)
    while not watch.expired():
        outcome = master.solve(watch)
        if isinstance(outcome, float):
            search.bound = min(search.bound, outcome)
            break
        allocation, duals = outcome
        search.offer(allocation, EPSILON)
        goal.on_round(search)
        if goal.met(search.value, search.bound):
            break
        if allocation is None:
            fresh = master.improving(pricer.best(duals.slot), duals)
            if not len(fresh):
                search.bound, search.prices = -math.inf, duals
        else:
            for weight in (SMOOTHING, 0):
                blend = duals.toward(search.prices, weight)
                priced = _price(program, pricer, search, blend) + pricer.others(
                    program.usable(blend.slot), program.upper[: program.slots]
                )
                if len(fresh := master.improving(priced, duals)):
                    break
        if not len(fresh):
            break
        master.add(fresh)
    if search.best is not None:
        search.columns, search.fractions = search.best.columns, search.best.fractions


def find_vertex(
    program: Program, pricer: Pricer, mixtures: list[Allocation], watch: Watch
) -> Allocation:
    """Returns the best mixture of these mixtures' columns, or else the last of them."""
    last = mixtures[-1]
    master = Master(program.fixing_binaries(last.z), pricer.pools, is_large=True)
    for mixture in mixtures:
        master.add(mixture.columns)
    solved = master.solve(watch)
    return last if isinstance(solved, float) or solved[0] is None else solved[0]
