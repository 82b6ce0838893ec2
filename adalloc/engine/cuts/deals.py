"""Stage 3, constraint generation: the optimistic MIP chooses deals, and waterfalls test them."""

import math
from collections import Counter
from dataclasses import replace

from adalloc.arrays import Floats
from adalloc.engine.cuts.supply_cuts import Cuts, Optimistic
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.terms.program import Program
from adalloc.engine.watch import Watch, gap_between
from adalloc.engine.waterfalls.generation import Goal, Search, generate
from adalloc.engine.waterfalls.master import NEAR_MISS, Settler

MAX_REPEATS = 3
"""A choice that comes back after being solved ever more finely has nothing left to give."""
BOUND_ROUNDS = 3
"""These run after the search, on overtime, and the first brings most of the gain."""
ROUGH_GAP = 0.002
"""Enough to tell a good choice of deals from a bad one; the winner is polished later."""
WIDEST_GAP = 0.02
"""Each solve is closed to a part of the gap that stands, taken as no wider than this."""
MIP_SHARE = 0.6
"""Of the time that remains, so that some is left to test the MIP's choice."""


def rounded(program: Program, relaxed: Search) -> Search:
    """The relaxation's waterfalls, with the deals that they win outright."""
    return replace(relaxed, best=Settler(program, integer=True)(relaxed.columns, relaxed.fractions))


def choose_deals(
    program: Program, inventory: Inventory, start: Search, cuts: Cuts, goal: Goal, watch: Watch
) -> Search:
    """`start` is a rounded relaxation. The result's prices are those of its best allocation."""
    search, tried = replace(start, rounds=0, generated=0), Counter[bytes]()
    optimistic = Optimistic(program, cuts)
    cuts.add(start.prices.slot)

    def attempt(z: Floats, gap: float, polish: bool = False) -> None:
        """Stage 2 with the binaries fixed yields a policy, or the cuts that rule one out."""
        fixed = program.fixing_binaries(z)
        tried[key := fixed.lower[program.binary].tobytes()] += 1
        found = generate(
            fixed,
            inventory,
            search,
            Goal(gap / tried[key] ** 2, search.value, polish=polish, thresholds=goal.thresholds),
            watch,
        )
        search.rounds, search.generated = (
            search.rounds + found.rounds,
            search.generated + found.generated,
        )
        cuts.add(found.prices.slot)
        if found.best is not None and found.value > search.value:
            search.best, search.prices = found.best, found.prices
            search.columns, search.fractions = found.columns, found.fractions
        goal.on_round(search)

    if not goal.met(search.value, search.bound) and not watch.expired():
        # The relaxation leaves many thresholds a hair short. Credit it with a little more.
        nearly = Settler(program, integer=True)(start.columns, (1 + NEAR_MISS) * start.fractions)
        if nearly is not None:
            attempt(nearly.z, max(goal.gap / 3, ROUGH_GAP))
    while not goal.met(search.value, search.bound) and not watch.expired():
        gap = min(gap_between(search.value, search.bound), WIDEST_GAP)
        incumbent = search.best.z if search.best else None
        answer = optimistic.solve(watch.part(MIP_SHARE), max(goal.gap / 3, gap / 6), incumbent)
        search.bound = max(min(search.bound, answer.bound), search.value)
        goal.on_round(search)
        if (
            answer.bound == -math.inf
            or goal.met(search.value, search.bound)
            or max(tried.values(), default=0) > MAX_REPEATS
        ):
            break
        if answer.z is not None:
            attempt(answer.z, max(goal.gap / 3, gap / 10))
    if search.best is not None and not inventory.bitsets.rows.sampled and not watch.expired():
        tried.clear()
        attempt(search.best.z, goal.gap, polish=True)
    return search


def bound_deals(
    program: Program, inventory: Inventory, relaxed: Search, cuts: Cuts, goal: Goal, watch: Watch
) -> float:
    """Only a bound, by a few rounds of cuts. `goal.cutoff` is a value known to be within reach."""
    optimistic, search, bound = Optimistic(program, cuts), relaxed, relaxed.bound
    for rounds_left in reversed(range(BOUND_ROUNDS)):
        cuts.add(search.prices.slot)
        answer = optimistic.solve(watch, ROUGH_GAP / 2)
        bound = min(bound, answer.bound)
        if answer.z is None or not rounds_left or goal.met(goal.cutoff, bound) or watch.expired():
            break
        trial = Goal(ROUGH_GAP / 2, cutoff=goal.cutoff, rough=True)
        search = generate(program.fixing_binaries(answer.z), inventory, relaxed, trial, watch)
    return bound
