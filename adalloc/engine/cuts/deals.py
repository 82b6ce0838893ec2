"""Stage 3, constraint generation: the optimistic MIP chooses deals, and waterfalls test them."""

import math
from collections import Counter
from dataclasses import replace

from adalloc.arrays import Floats
from adalloc.engine.cuts.supply_cuts import Cuts, Optimistic
from adalloc.engine.deadline import Deadline, gap_between
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import LIMITS, SEARCH, TIME
from adalloc.engine.terms.program import Program
from adalloc.engine.waterfalls.generation import Search, StoppingRule, generate
from adalloc.engine.waterfalls.master import PrimalRecovery


def rounded(program: Program, relaxed: Search) -> Search:
    """Returns the relaxation's waterfalls, with the deals that they win outright."""
    return replace(
        relaxed, best=PrimalRecovery(program, integer=True)(relaxed.columns, relaxed.fractions)
    )


def choose_deals(
    program: Program,
    inventory: Inventory,
    start: Search,
    cuts: Cuts,
    goal: StoppingRule,
    deadline: Deadline,
) -> Search:
    """`start` is a rounded relaxation. The result's prices are those of its best allocation."""
    search, tried = replace(start, rounds=0, generated=0), Counter[bytes]()
    optimistic = Optimistic(program, cuts)
    cuts.add(start.prices.demand)

    def attempt(z: Floats, gap: float, polish: bool = False) -> None:
        """Stage 2 with the binaries fixed yields a policy, or the cuts that rule one out."""
        fixed = program.fix_binaries(z)
        tried[key := fixed.lower[program.binary].tobytes()] += 1
        found = generate(
            fixed,
            inventory,
            search,
            StoppingRule(
                gap / tried[key] ** 2, search.value, polish=polish, thresholds=goal.thresholds
            ),
            deadline,
        )
        search.rounds, search.generated = (
            search.rounds + found.rounds,
            search.generated + found.generated,
        )
        cuts.add(found.prices.demand)
        if found.best is not None and found.value > search.value:
            search.best, search.prices = found.best, found.prices
            search.columns, search.fractions = found.columns, found.fractions
        goal.on_round(search)

    if not goal.met(search.value, search.bound) and not deadline.expired():
        # The relaxation leaves many thresholds just short. Credit it with a little more.
        nearly = PrimalRecovery(program, integer=True)(
            start.columns, (1 + LIMITS.surplus) * start.fractions
        )
        if nearly is not None:
            attempt(nearly.z, max(goal.gap / 3, SEARCH.rough_gap))
    while not goal.met(search.value, search.bound) and not deadline.expired():
        gap = min(gap_between(search.value, search.bound), SEARCH.far_gap)
        incumbent = search.best.z if search.best else None
        answer = optimistic.solve(deadline.part(TIME.step), max(goal.gap / 3, gap / 6), incumbent)
        search.bound = max(min(search.bound, answer.bound), search.value)
        goal.on_round(search)
        if (
            answer.bound == -math.inf
            or goal.met(search.value, search.bound)
            or max(tried.values(), default=0) > LIMITS.retries
        ):
            break
        if answer.z is not None:
            attempt(answer.z, max(goal.gap / 3, gap / 10))
    if search.best is not None and not inventory.bitsets.rows.sampled and not deadline.expired():
        tried.clear()
        attempt(search.best.z, goal.gap, polish=True)
    return search


def bound_deals(
    program: Program,
    inventory: Inventory,
    relaxed: Search,
    cuts: Cuts,
    goal: StoppingRule,
    deadline: Deadline,
) -> float:
    """Tightens a bound by a few rounds of cuts. `goal.cutoff` is a value within reach."""
    optimistic, search, bound = Optimistic(program, cuts), relaxed, relaxed.bound
    for rounds_left in reversed(range(LIMITS.retries)):
        cuts.add(search.prices.demand)
        answer = optimistic.solve(deadline, SEARCH.rough_gap / 2)
        bound = min(bound, answer.bound)
        if (
            answer.z is None
            or not rounds_left
            or goal.met(goal.cutoff, bound)
            or deadline.expired()
        ):
            break
        trial = StoppingRule(SEARCH.rough_gap / 2, cutoff=goal.cutoff, rough=True)
        search = generate(program.fix_binaries(answer.z), inventory, relaxed, trial, deadline)
    return bound
