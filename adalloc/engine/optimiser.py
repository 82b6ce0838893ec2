"""From a model to an allocation and a bound: columns, then constraints."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from adalloc.arrays import Floats, summed
from adalloc.compiled.valuation import Variables
from adalloc.engine.channels import random_dispatch
from adalloc.engine.channels.abstraction import Abstraction
from adalloc.engine.cuts import conflicts, deals
from adalloc.engine.cuts.supply_cuts import Cuts
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import Thresholds
from adalloc.engine.spreading import spread
from adalloc.engine.stages import Stages
from adalloc.engine.terms.model import Model
from adalloc.engine.terms.program import Program, Term
from adalloc.engine.watch import Watch, gap_between
from adalloc.engine.waterfalls.fitting import allocate_greedily, fold_mixture
from adalloc.engine.waterfalls.generation import (
    Goal,
    Search,
    count_rows,
    find_vertex,
    generate,
    with_row_prices,
)
from adalloc.engine.waterfalls.master import Allocation
from adalloc.engine.waterfalls.realising import realised
from adalloc.engine.waterfalls.topping import topped_up
from adalloc.errors import InfeasibleError, OutOfTimeError
from adalloc.schema.notice import warning

RELAXED_SHARE = 0.5
"""Of the time, under frequency caps. The rest is for following users through the mixture."""
NOISY_SLOTS, NOISY_GAP = 10_000, 0.005
"""With so many slots, following users loses more than a narrower gap before it would gain."""
FIRST_POLICY_SECONDS = 10
"""Overtime for a search that has no policy yet, since a late plan is better than none."""
FAR = 0.02
"""A search that is nearer to its bound than this beats the greedy policy."""
FIRST_GAP = 0.05
"""Such a search ends as soon as its policy is passable."""
EASED_IN_HASTE = warning(
    "search_cut_short",
    "The search was cut short; with a longer `time_limit` it may come closer to the terms that"
    " count what was already delivered.",
    parameters=["time_limit"],
)
OVERTIME_SECONDS = 3
"""A search that used all its time gets so much more to fold its policy, and again for a bound."""
BOUND_GAP = 5e-4
"""Half the default gap, so that the bound's own slack hides no progress."""
MARGIN_COST = 0.007
"""A proven bound this close to the value is as close as margins let it come."""


@dataclass
class Outcome:
    model: Model
    search: Search
    cuts: Cuts | None = None
    eased: list[Term] = field(default_factory=list)
    """The hard terms that the past had already broken."""
    forecast: Inventory | None = None
    """Where the search doubted the forecast: the same pools with no doubt."""

    @property
    def allocation(self) -> Allocation:
        assert self.search.best is not None
        return self.search.best

    @property
    def forfeit(self) -> float:
        return self.model.program.forfeit(self.allocation.z)

    @cached_property
    def variables(self) -> Variables:
        program, z = self.model.program, self.allocation.z
        whole = np.clip(np.where(program.binary, z.round(), z), program.lower, program.upper) + 0.0
        return {name: float(whole[index]) for name, index in program.named.items()}

    def by_bid(self) -> Floats:
        """The impressions planned for each bid."""
        lines = self.model.inventory.lines
        return summed(lines.slot_bid, self.allocation.z[: lines.slots], len(self.model.book.bids))

    @property
    def is_narrowed(self) -> bool:
        """Tells whether the search's own bound may lie below some policy's value."""
        audience = self.model.inventory.lines.audience
        return bool(self.model.margin.any() or self.forecast or (audience and audience.relaxed))

    def relaxation(self) -> tuple[Program, Inventory]:
        """The problem without what only the search imposed: its bounds hold for every policy."""
        model = self.model
        inventory = self.forecast or model.inventory
        if not self.is_narrowed:
            return model.program, inventory
        if (audience := inventory.lines.audience) and audience.relaxed:
            inventory = inventory.with_slots(replace(inventory.lines, audience=audience.relaxed))
        program = Model.of(model.book, inventory).program
        return conflicts.without_past_terms(program) if self.eased else program, inventory


@dataclass(frozen=True)
class Optimiser:
    gap: float
    watch: Watch
    random: bool = False
    stages: Stages | None = None
    """Given only where the objective is the plan's value, which is then worth reporting."""
    elastic: conflicts.Elastic | None = None
    """Where the program is that: what it pays for bending is no part of a reported value."""
    thresholds: Thresholds = field(default_factory=Thresholds)

    def goal(self, **changes: Any) -> Goal:
        return replace(Goal(self.gap, thresholds=self.thresholds), **changes)

    def solve(self, model: Model, start: Search | None) -> Outcome:
        """A feasible allocation and a bound, or `InfeasibleError`."""
        if model.inventory.lines.is_noisy:  # A vertex is brittle, and does worse than a mixture.
            halved = replace(self.thresholds, simplex_rows=self.thresholds.simplex_rows // 2)
            return replace(self, thresholds=halved)._solve(model, start)
        return self._solve(model, start)

    def _solve(self, model: Model, start: Search | None) -> Outcome:
        if model.inventory.lines.audience:
            gap = max(self.gap, NOISY_GAP * (model.program.slots > NOISY_SLOTS))
            with self.watch.relaxed(RELAXED_SHARE):
                outcome = replace(self, gap=gap).feasible(model, start)
            return self._realised(self._spread(outcome))
        outcome = self.feasible(model, start)
        search = outcome.search
        if not self.random:
            model, prices = outcome.model, search.prices.slot
            best = topped_up(model, outcome.allocation, prices, search.bound, self.watch)
            is_small = count_rows(model.program, model.inventory) <= self.thresholds.simplex_rows
            if best is not search.best and is_small:
                best = find_vertex(
                    model.program, model.inventory, [outcome.allocation, best], self.watch
                )
            search.best = best
            # On a sample the passes are slow, and the rates would fit its noise.
            may_fold = model.inventory.is_divisible and not model.inventory.bitsets.rows.sampled
            if may_fold and len(best.columns.line) > self.thresholds.long_mixture:
                search.best = fold_mixture(
                    model, best, prices, self.watch.overtime(OVERTIME_SECONDS)
                )
        return self._spread(outcome)

    def feasible(self, model: Model, start: Search | None) -> Outcome:
        """As `solve`, but under frequency caps as if each user kept to one waterfall."""
        is_small = model.program.slots <= self.thresholds.exact_rows
        outcome = self.run(model, start) if is_small else self._run_elastic(model, start)
        if outcome.search.bound == -math.inf:
            aside = replace(self, gap=1e-6, stages=None)
            if eased := conflicts.bent(
                model.program, lambda p: aside.run(replace(model, program=p), None).search
            ):
                outcome = replace(self.run(replace(model, program=eased[0]), start), eased=eased[1])
        if outcome.search.best is None and outcome.search.bound > -math.inf and self.watch.reason:
            late = replace(self, watch=self.watch.overtime(FIRST_POLICY_SECONDS), gap=FIRST_GAP)
            outcome = late._run_elastic(model, outcome.search)
        if outcome.search.best is None:
            raise self._failure(outcome)
        return outcome

    def _run_elastic(self, model: Model, start: Search | None) -> Outcome:
        elastic = conflicts.Elastic(model.program)
        run = replace(self, elastic=elastic).run
        outcome = run(replace(model, program=elastic.program), start)
        if not self.watch.expired() and elastic.forgive(outcome.search):
            outcome = run(replace(model, program=elastic.program), outcome.search)
        is_far = gap_between(outcome.search.value, outcome.search.bound) > FAR
        if self.watch.reason and is_far and not self.random and outcome.search.bound > -math.inf:
            outcome.search.offer(allocate_greedily(outcome.model))
        program, search, eased = elastic.hardened(outcome.search)
        if eased or self.watch.reason:
            self._record_last(outcome, search)
        if eased and self.watch.reason:
            model = replace(model, warnings=[*model.warnings, EASED_IN_HASTE])
            # What was paid for bending swells a bound that is cut short.
            free, rough = conflicts.without_past_terms(program), Goal(BOUND_GAP, rough=True)
            bound = generate(free, model.inventory, None, rough, self.watch).bound
            search.bound = min(search.bound, bound)
        return Outcome(replace(model, program=program), search, outcome.cuts, eased)

    def _realised(self, outcome: Outcome) -> Outcome:
        model, inventory = outcome.model, outcome.model.inventory
        pricer = Abstraction(inventory, inventory.bitsets.line_mass) if self.random else inventory
        elastic = conflicts.Elastic(model.program)
        start = replace(outcome.search, best=elastic.loosened(outcome.allocation))
        if self.random:  # its columns understate what a capped bid gets of a small share
            start.bound = math.inf
        best = realised(
            replace(model, program=elastic.program), pricer, start, self.gap, self.watch
        )
        program, search, eased = elastic.hardened(replace(outcome.search, best=best))
        eased = list(dict.fromkeys(outcome.eased + eased))
        outcome = Outcome(replace(model, program=program), search, outcome.cuts, eased)
        if best is None:
            raise self._failure(outcome)
        self._record_last(outcome, search)
        return outcome

    def _record_last(self, outcome: Outcome, search: Search) -> None:
        """Corrects the value of the stage that ran last."""
        name = "channels" if self.random else "waterfalls" if outcome.cuts is None else "cuts"
        self._record(name, outcome.model, replace(search, rounds=0, generated=0))

    def run(self, model: Model, start: Search | None) -> Outcome:
        program, inventory, watch = model.program, model.inventory, self.watch
        if self.random:
            search = random_dispatch.solve_abstract(program, inventory, start, self.gap, watch)
            self._record("channels", model, search)
            return Outcome(model, search)

        has_deals = bool(program.open_binaries.any())
        self._enter("waterfalls")
        report = self._report_bound if has_deals else self._report
        search = generate(
            program, inventory, start, self.goal(polish=not has_deals, on_round=report), watch
        )
        if has_deals and search.bound > -math.inf:
            search = deals.rounded(program, search)
        self._record("waterfalls", model, search)
        if not has_deals or search.bound == -math.inf:
            return Outcome(model, search)

        self._enter("cuts")
        cuts = Cuts(inventory)
        search = deals.choose_deals(
            program, inventory, search, cuts, self.goal(on_round=self._report), watch
        )
        self._record("cuts", model, search, len(cuts))
        return Outcome(model, search, cuts)

    def prove_bound(self, outcome: Outcome, value: float, watch: Watch) -> float:
        """Returns what no policy beats, whatever narrowed or approximated the search."""
        if not (outcome.is_narrowed or self.random):
            return outcome.search.bound
        program, inventory = outcome.relaxation()
        start = Search(outcome.search.prices)
        if len(start.prices.row) != len(program.limit):
            start.prices = with_row_prices(program, start.prices.slot, watch)
        if not self.random:  # A bound rests on prices alone, so the search's columns will do.
            start.columns, start.fractions = outcome.search.columns, outcome.search.fractions
        relaxed = generate(program, inventory, start, Goal(BOUND_GAP, rough=True), watch)
        if not program.open_binaries.any() or watch.expired():
            return relaxed.bound
        cuts = outcome.cuts if inventory is outcome.model.inventory else None
        goal = Goal(max(2 * self.gap, MARGIN_COST), cutoff=value)
        return deals.bound_deals(program, inventory, relaxed, cuts or Cuts(inventory), goal, watch)

    def _spread(self, outcome: Outcome) -> Outcome:
        """A search that was cut short has better uses for the time, unless this takes little."""
        inventory, entries = outcome.model.inventory, len(outcome.allocation.columns.line)
        is_quick = inventory.is_quick_to_throttle(entries) and not inventory.lines.audience
        if not self.random and (is_quick or not (self.watch.expired() or self.watch.reason)):
            outcome.search.best = spread(outcome.model, outcome.allocation, self.watch)
        return outcome

    def _failure(self, outcome: Outcome) -> InfeasibleError:
        if self.random and outcome.search.bound == -math.inf:
            replace(self, random=False, stages=None).feasible(outcome.model, None)
            return InfeasibleError(
                "The hard terms cannot all hold under random dispatch on these channels;"
                ' they can with dispatch "waterfall".'
            )
        if outcome.search.bound > -math.inf:
            advice = "; raise `time_limit`" if self.watch.reason == "time_limit" else ""
            return (OutOfTimeError if self.watch.reason else InfeasibleError)(
                f"The search stopped before it found a policy that keeps every hard term{advice}."
            )
        cuts = outcome.cuts or Cuts(outcome.model.inventory)
        cuts.add(outcome.search.prices.slot)
        return conflicts.conflict(outcome.model.program, cuts)

    def _in_money(self, search: Search) -> Search:
        return self.elastic.hardened(search)[1] if self.elastic else search

    def _enter(self, stage: str) -> None:
        if self.stages:
            self.watch.enter(stage)

    def _report(self, search: Search) -> None:
        if self.stages:
            search = self._in_money(search)
            self.watch.report(search.value, search.bound)

    def _report_bound(self, search: Search) -> None:
        if self.stages:
            self.watch.report(bound=self._in_money(search).bound)

    def _record(self, name: str, model: Model, search: Search, cuts: int = 0) -> None:
        if self.stages:
            search, channels = self._in_money(search), len(model.inventory.bitsets.channels)
            self.stages.record(
                name,
                search.value,
                channels,
                columns=search.generated,
                cuts=cuts,
                rounds=search.rounds,
            )
            self.watch.report(value=search.value)
