"""Column generation: mix the columns at hand, price new ones, and keep the best bound."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeGuard

import numpy as np

from adalloc.arrays import Floats, quotient, summed
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.terms.program import Prices, Program
from adalloc.engine.watch import Watch, gap_between
from adalloc.engine.waterfalls.descent import Descent
from adalloc.engine.waterfalls.highs import Solver
from adalloc.engine.waterfalls.master import Allocation, Master, Settler
from adalloc.engine.waterfalls.shortcuts import filled, levelled

SIMPLEX_ROWS = 700
"""A master up to this size is polished by the simplex method, which meets goals exactly."""
EXACT_ROWS = 150
"""One this small is solved to the optimum, whatever gap was asked for: it takes no longer."""
STALLED_SIMPLEX_ROWS = 4_000
"""Past this size the simplex method is slower than even a stalled descent."""
SMALLEST_GAP = 1e-8
"""Rounding keeps a narrower one from ever being met."""
DESCENT_GAP = 3e-4
"""Where the simplex method will follow, the descent need not go below this."""
SMOOTHING = 0.8
"""The weight of the best prices so far. Raw duals swing, and price columns of no use."""
SETTLE_EVERY = 16
"""Rounds. Settling is an LP solve, and far from the goal only serves to report a value."""
MAX_CUSHION = 0.02
"""A cushion is supply that nobody pays for, so even the smallest slot gets no more."""
MIN_ROUNDS = 4
"""Even a search that is out of time makes these, which bring most of the value."""
POLISH_ROUNDS = 1.7
"""Times the rounds that met the gap: polishing must cost less than the search did."""
POLISHED = 0.1
"""Of the gap asked for. Nobody would notice a narrower one."""
POLISH_ENTRIES = 600_000
"""Past this many entries, further rounds cost seconds and swell the policy."""
BREACH_COST = 0.1
"""Of face value. It keeps a rough search from ending on broken rows, and hardly delays others."""
LONG_MIXTURE = 200_000
"""Entries. A shorter one's rounds cost less than guesses at their end would."""
GUESS_EVERY = 8
"""Rounds. The guesses cost as much as two or three."""
GUESS_GAP = 0.04
"""Further off, the prices are too rough to say who should be served."""
GUESSES = 2
"""A search stops guessing at policies once this many have gained nothing."""
RATIONS = (1.3, 4)
"""Multiples of its demand that a slot is offered, in turn. Only an excess lowers its price."""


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

    def offer(self, allocation: Allocation | None) -> None:
        if allocation is not None and allocation.value >= self.value:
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
    on_round: Callable[[Search], None] = lambda _: None

    def met(self, value: float, bound: float) -> bool:
        return bound <= self.cutoff or gap_between(value, bound) <= max(self.gap, SMALLEST_GAP)


def generate(
    program: Program, pricer: Pricer, start: Search | None, goal: Goal, watch: Watch
) -> Search:
    """Solves the program, its binaries relaxed, over every mixture of the pricer's columns."""
    rows = program.slots + len(program.limit) + pricer.pools
    search = _begin(program, pricer, start)
    small = rows <= (SIMPLEX_ROWS if goal.polish else EXACT_ROWS) and not goal.rough
    may_stall = goal.rough or rows <= STALLED_SIMPLEX_ROWS
    _descend(
        program,
        pricer,
        search,
        replace(goal, gap=max(goal.gap, DESCENT_GAP)) if small else goal,
        watch,
        may_stall,
    )
    unfinished = not goal.rough and not goal.met(search.value, search.bound)
    if (small or unfinished) and search.bound > goal.cutoff and not watch.expired():
        _pivot(program, pricer, search, replace(goal, gap=0) if rows <= EXACT_ROWS else goal, watch)
    return search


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
    filled = summed(start.columns.pool, start.fractions, pricer.pools)
    search.columns = start.columns + fresh
    search.fractions = np.concatenate(
        [start.fractions / np.maximum(filled, 1)[start.columns.pool], np.maximum(1 - filled, 0)]
    )
    return search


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


def _descend(
    program: Program, pricer: Pricer, search: Search, goal: Goal, watch: Watch, may_stall: bool
) -> None:
    settle = None if goal.rough else Settler(program)
    cushion = np.zeros(program.slots) if goal.rough else cushion_for(program, goal.gap)
    descent = Descent(
        program, search.columns, search.fractions, search.prices, pricer.slot_matching, cushion
    )
    estimate, narrowest, narrowed_at, settled_at = -math.inf, math.inf, 0, -SETTLE_EVERY
    last_round, guesses = math.inf, GUESSES
    while search.rounds <= MIN_ROUNDS or not watch.expired():
        descent.improve()
        fresh = _price(program, pricer, search, descent.prices)
        estimate = descent.estimate()
        descent.retune(fresh)
        if goal.rough:
            estimate -= BREACH_COST * descent.breach()
        close = goal.met(estimate, search.bound)
        if settle and search.rounds >= settled_at + (2 if close else SETTLE_EVERY):
            search.offer(settle(descent.columns, descent.fractions))
            settled_at = search.rounds
        is_long = settle and len(descent.columns.line) > LONG_MIXTURE
        if is_long and search.rounds % GUESS_EVERY == 0:
            for prices in (descent.mean_prices, *levelled(descent.mean_prices, descent.delivery)):
                _bound(program, pricer, search, prices)
            is_near = gap_between(estimate, search.bound) < GUESS_GAP
            if settle and guesses and is_near and _may_fill(pricer):
                guesses -= not _fills_better(pricer, descent, search, settle, cushion)
        goal.on_round(search)
        if close if goal.rough else goal.met(search.value, search.bound):
            cheap = goal.polish and len(descent.columns.line) <= POLISH_ENTRIES
            last_round = min(last_round, POLISH_ROUNDS * search.rounds if cheap else 0)
            if (
                search.rounds >= last_round
                or gap_between(search.value, search.bound) <= POLISHED * goal.gap
            ):
                break
        if (gap := gap_between(estimate, search.bound)) < 0.8 * narrowest and not close:
            narrowest, narrowed_at = gap, search.rounds
        stalled = search.rounds > narrowed_at + max(40, narrowed_at // 2)
        if stalled and (
            may_stall or (search.best is None and search.rounds > 4 * narrowed_at + 200)
        ):
            break
        descent.add(
            fresh
            + pricer.others(
                program.usable(descent.prices.slot),
                RATIONS[search.rounds % len(RATIONS)] * program.upper[: program.slots],
            )
        )
    search.columns, search.fractions = descent.columns, descent.fractions
    if settle is None:
        search.best = Allocation(descent.columns, descent.fractions, descent.z, estimate)
    elif settled_at != search.rounds:
        search.offer(settle(descent.columns, descent.fractions))


def _may_fill(pricer: Pricer) -> TypeGuard[Inventory]:
    return isinstance(pricer, Inventory) and pricer.is_divisible


def _fills_better(
    inventory: Inventory, descent: Descent, search: Search, settle: Settler, cushion: Floats
) -> bool:
    columns, before = filled(inventory, descent, search.prices.slot, cushion), search.value
    search.offer(settle(columns, np.ones(len(columns))))
    return search.value > max(before, descent.estimate())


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
    master = Master(program, pricer.pools)
    master.add(search.columns if search.best is None else search.columns + search.best.columns)
    while not watch.expired():
        outcome = master.solve(watch)
        if isinstance(outcome, float):
            search.bound = min(search.bound, outcome)
            break
        allocation, duals = outcome
        search.offer(allocation)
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
