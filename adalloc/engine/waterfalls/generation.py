"""Column generation: mix the columns at hand, price new ones, and keep the best bound."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from adalloc.arrays import Floats, quotient, summed
from adalloc.engine.deadline import Deadline, gap_between
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import EPSILON, LIMITS, SEARCH, Thresholds
from adalloc.engine.terms.program import Duals, Program
from adalloc.engine.waterfalls.descent import Descent
from adalloc.engine.waterfalls.fitting import guess_waterfalls
from adalloc.engine.waterfalls.highs import Solver
from adalloc.engine.waterfalls.master import Allocation, Master, PrimalRecovery


class Pricer(Protocol):
    pools: int

    @property
    def demand_matching(self) -> Floats: ...

    def best(self, prices: Floats) -> Columns:
        """Returns, for each pool in order, a column that is worth the most at these prices."""

    def others(self, prices: Floats, needs: Floats) -> Columns:
        """Returns any further columns that are likely to help."""


@dataclass
class Search:
    """It says where column generation stands. It can start another search, on other terms."""

    prices: Duals
    """These gave `bound`."""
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
class StoppingRule:
    gap: float
    cutoff: float = -math.inf
    """A search whose bound falls to this is of no further use."""
    rough: bool = False
    """Only prices are wanted, so the descent's own estimate of the value will do."""
    polish: bool = False
    """Once the gap is met, a few more rounds narrow it."""
    rounds: float = math.inf
    on_round: Callable[[Search], None] = lambda _: None
    thresholds: Thresholds = field(default_factory=Thresholds)

    def met(self, value: float, bound: float, share: float = 1) -> bool:
        """Tells whether the search is within this share of the gap, or of no further use."""
        gap = max(share * self.gap, 10 * EPSILON)
        return bound <= self.cutoff or gap_between(value, bound) <= gap


BOUND_ONLY = StoppingRule(SEARCH.bound_gap, rough=True)


def generate(
    program: Program, pricer: Pricer, start: Search | None, goal: StoppingRule, deadline: Deadline
) -> Search:
    """Solves the program, its binaries relaxed, over every mixture of the pricer's columns."""
    rows, sizes = count_rows(program, pricer), goal.thresholds
    search = _begin(program, pricer, start)
    is_small = not goal.rough and rows <= (sizes.simplex_rows if goal.polish else sizes.exact_rows)
    first = replace(goal, gap=max(goal.gap, SEARCH.vertex_gap)) if is_small else goal
    _descend(program, pricer, search, first, deadline)
    is_unfinished = not goal.rough and not goal.met(search.value, search.bound)
    if (is_small or is_unfinished) and search.bound > goal.cutoff and not deadline.expired():
        last = replace(goal, gap=0) if rows <= sizes.exact_rows else goal
        _pivot(program, pricer, search, last, deadline)
    return search


def count_rows(program: Program, pricer: Pricer) -> int:
    """Returns the size of the master."""
    return program.demands + len(program.limit) + pricer.pools


def complete_duals(program: Program, demand: Floats, deadline: Deadline) -> Duals:
    """Returns the rows' duals that follow from demands' duals of other terms, or of a policy."""
    paid = np.pad(program.usable(demand), (0, len(program.gain) - program.demands))
    row = Solver(program.with_objective(program.gain - paid)).solve(deadline.overtime(1)).duals
    return Duals(demand, np.where(program.equal, row, np.maximum(row, 0)) if len(row) else row)


def _begin(program: Program, pricer: Pricer, start: Search | None) -> Search:
    no_rows = np.zeros(len(program.limit))
    if start is None:
        start = Search(Duals(np.maximum(program.objective_coefficients(), 0) / 2, no_rows))
    prices = (
        start.prices
        if len(start.prices.row) == len(no_rows)
        else Duals(start.prices.demand, no_rows)
    )
    search = Search(prices)
    fresh = _price(program, pricer, search, prices)
    if not len(start.columns) and _is_crowded(pricer, program):
        _price(program, pricer, search, Duals(_find_clearing_prices(program, pricer), no_rows))
        fresh = pricer.others(
            program.usable(search.prices.demand), program.upper[: program.demands]
        )
    used = summed(start.columns.pool, start.fractions, pricer.pools)
    search.columns = start.columns + fresh
    search.fractions = np.concatenate(
        [start.fractions / np.maximum(used, 1)[start.columns.pool], np.maximum(1 - used, 0)]
    )
    return search


def _is_crowded(pricer: Pricer, program: Program) -> bool:
    return isinstance(pricer, Inventory) and pricer.is_crowded(program.upper[: program.demands])


def _find_clearing_prices(program: Program, pricer: Pricer) -> Floats:
    """Returns the prices that would hold if any impression could serve any demand.

    Among thousands of small bids that overlap, they are often all but optimal.
    """
    supply = pricer.best(program.usable(np.ones(program.demands))).taken.sum()
    coefficients = program.objective_coefficients().clip(0)
    order = np.argsort(-coefficients)
    is_served = program.upper[order].cumsum() <= supply
    prices: Floats = np.minimum(coefficients, coefficients[order[~is_served]].max(initial=0))
    return prices


def start_at_one_price(program: Program, inventory: Inventory, deadline: Deadline) -> Search | None:
    """Returns a start, if a few rounds from the clearing prices all but close the gap."""
    if len(program.limit) or not (_is_crowded(inventory, program) and inventory.is_divisible):
        return None
    goal = StoppingRule(2 * SEARCH.far_gap / 2, rough=True, rounds=SEARCH.min_rounds)
    search = generate(program, inventory, None, goal, deadline)
    return search if goal.met(search.value, search.bound) else None


def _price(program: Program, pricer: Pricer, search: Search, prices: Duals) -> Columns:
    """Returns a round's best columns."""
    columns = _bound(program, pricer, search, prices)
    search.rounds += 1
    search.generated += len(columns)
    return columns


def _bound(program: Program, pricer: Pricer, search: Search, prices: Duals) -> Columns:
    """Returns the best columns at these prices, which give a bound."""
    prices = Duals(program.usable(prices.demand), prices.row)
    columns = pricer.best(prices.demand)
    bound = float(columns.worth(prices.demand).sum()) + program.surplus(prices)
    if bound < search.bound:
        search.bound, search.prices = bound, prices
    return columns


def _descend(
    program: Program, pricer: Pricer, search: Search, goal: StoppingRule, deadline: Deadline
) -> None:
    """Runs the first-order master until the goal is met, it stalls, or time runs out."""
    recover = None if goal.rough else PrimalRecovery(program)
    cushion = np.zeros(program.demands) if goal.rough else cushion_for(program, goal.gap)
    descent = Descent(
        program, search.columns, search.fractions, search.prices, pricer.demand_matching, cushion
    )
    guesses = SEARCH.guesses if recover and _is_crowded(pricer, program) else 0
    if recover and len(search.columns) > pricer.pools:  # The start may be good enough.
        search.offer(recover(search.columns, search.fractions))
        if guesses and gap_between(search.value, search.bound) < 2 * SEARCH.far_gap:
            _guess(descent, pricer, search, recover)
        if goal.met(search.value, search.bound, SEARCH.unnoticed):
            return
    may_stall = goal.rough or count_rows(program, pricer) <= goal.thresholds.stalled_rows
    narrowest, narrowed_at, last_round, estimate = math.inf, 0, goal.rounds, -math.inf
    while search.rounds <= SEARCH.min_rounds or not deadline.expired():
        descent.improve()
        fresh = _price(program, pricer, search, descent.prices)
        descent.retune(fresh)
        estimate = descent.estimate() - (SEARCH.breach_cost * descent.breach() if goal.rough else 0)
        is_close = goal.met(estimate, search.bound)
        is_long = len(descent.columns.line) > 10 * goal.thresholds.long_mixture
        if recover and search.rounds % (2 if is_close else SEARCH.recover_every) == 0:
            search.offer(recover(descent.columns, descent.fractions))
        if recover and (is_long or guesses) and search.rounds % SEARCH.recover_every == 0:
            _bound_steadily(descent, pricer, search)
            if guesses and gap_between(estimate, search.bound) < 2 * SEARCH.far_gap:
                guesses -= not _guess(descent, pricer, search, recover)
        goal.on_round(search)
        if is_close if goal.rough else goal.met(search.value, search.bound):
            polishes = goal.polish and not is_long
            polishes = polishes and not goal.met(search.value, search.bound, SEARCH.unnoticed)
            polished_by = max(SEARCH.polish_rounds * search.rounds, 4 * SEARCH.recover_every)
            last_round = min(last_round, polished_by * polishes)
        if (gap := gap_between(estimate, search.bound)) < 0.8 * narrowest and not is_close:
            narrowest, narrowed_at = gap, search.rounds
        patience: float = max(SEARCH.stall_rounds, narrowed_at // 2)
        if not may_stall:  # Only a search that finds no policy at all has a use for the simplex.
            patience = math.inf if search.best else 5 * SEARCH.stall_rounds + 3 * narrowed_at
        if search.rounds >= min(last_round, narrowed_at + patience):
            break
        offered = (
            SEARCH.rations[search.rounds % len(SEARCH.rations)] * program.upper[: program.demands]
        )
        descent.add(fresh + pricer.others(program.usable(descent.prices.demand), offered))
    search.columns, search.fractions = descent.columns, descent.fractions
    if recover is None:
        search.best = Allocation(descent.columns, descent.fractions, descent.z, estimate)
    elif search.rounds % SEARCH.recover_every:
        search.offer(recover(descent.columns, descent.fractions))


def _bound_steadily(descent: Descent, pricer: Pricer, search: Search) -> None:
    """Among thousands of small bids most prices end at one level, and noise only raises a bound."""
    mean = descent.mean_duals
    weights = descent.delivery.clip(0) + EPSILON
    median = np.quantile(mean.demand, 0.5, weights=weights, method="inverted_cdf")
    for share in (0, *SEARCH.levelling):
        levelled = np.where(abs(mean.demand - median) < share * median, median, mean.demand)
        _bound(descent.program, pricer, search, Duals(levelled, mean.row))


def _guess(descent: Descent, pricer: Pricer, search: Search, recover: PrimalRecovery) -> bool:
    """Offers a policy that follows from the prices, and tells whether it was the best so far."""
    if not (isinstance(pricer, Inventory) and pricer.is_divisible):
        return False
    mixture = Allocation(descent.columns, descent.fractions, descent.aim, descent.estimate())
    columns = guess_waterfalls(pricer, descent.program, mixture, search.prices.demand)
    before = search.value
    search.offer(recover(columns, np.ones(len(columns))))
    return search.value > max(before, mixture.value)


def cushion_for(program: Program, gap: float) -> Floats:
    """Returns the extra share for demands that hard terms depend on. Small ones get the most."""
    demands = program.demands
    least = np.where(np.arange(len(program.gain)) < demands, 0, 1) * program.lower
    most = np.where(np.arange(len(program.gain)) < demands, 0, 1) * program.upper
    needs = program.matrix.maximum(0) @ least + program.matrix.minimum(0) @ most - program.limit
    rows = np.flatnonzero((needs > 0) & ~program.equal)
    if not len(rows) or not demands:
        return np.zeros(demands)
    feeds = -program.matrix[rows][:, :demands].minimum(0)
    size = np.asarray(feeds @ program.upper[:demands])
    share = np.minimum(gap / 2 * np.sqrt(quotient(size.mean(), size)), LIMITS.surplus)
    return np.asarray(feeds.sign().multiply(share[:, None]).max(axis=0).toarray()).ravel()


def _pivot(
    program: Program, pricer: Pricer, search: Search, goal: StoppingRule, deadline: Deadline
) -> None:
    """Runs the simplex master, its duals smoothed toward those that gave the best bound."""
    is_large = count_rows(program, pricer) > goal.thresholds.exact_rows
    master = Master(program, pricer.pools, is_large=is_large)
    if search.best is None or not (is_large and goal.met(search.value, search.bound)):
        master.add(search.columns)
    if search.best is not None:
        master.add(search.best.columns)
    while not deadline.expired():
        outcome = master.solve(deadline)
        if isinstance(outcome, float):
            search.bound = min(search.bound, outcome)
            break
        allocation, duals = outcome
        search.offer(allocation, EPSILON)
        goal.on_round(search)
        if goal.met(search.value, search.bound) or search.rounds >= goal.rounds:
            break
        if allocation is None:
            fresh = master.improving(pricer.best(duals.demand), duals)
            if not len(fresh):
                search.bound, search.prices = -math.inf, duals
        else:
            for weight in (SEARCH.smoothing, 0):
                blend = duals.toward(search.prices, weight)
                priced = _price(program, pricer, search, blend) + pricer.others(
                    program.usable(blend.demand), program.upper[: program.demands]
                )
                if len(fresh := master.improving(priced, duals)):
                    break
        if not len(fresh):
            break
        master.add(fresh)
    if search.best is not None:
        search.columns, search.fractions = search.best.columns, search.best.fractions


def find_vertex(
    program: Program, pricer: Pricer, start: Search, rounds: int, deadline: Deadline
) -> Allocation:
    """Returns the best mixture of the start's columns, and of so many rounds of new ones."""
    assert start.best is not None
    search = replace(start, rounds=0)
    _pivot(
        program.fix_binaries(start.best.z), pricer, search, StoppingRule(0, rounds=rounds), deadline
    )
    return search.best or start.best
