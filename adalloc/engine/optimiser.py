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
from adalloc.engine.deadline import Deadline, gap_between
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import LIMITS, SEARCH, TIME, Thresholds
from adalloc.engine.spreading import spread
from adalloc.engine.stages import Stages
from adalloc.engine.terms.model import Model
from adalloc.engine.terms.program import Program, Term
from adalloc.engine.waterfalls.capping import fit_to_users
from adalloc.engine.waterfalls.fitting import allocate_greedily, fold_mixture
from adalloc.engine.waterfalls.generation import (
    BOUND_ONLY,
    Search,
    StoppingRule,
    complete_duals,
    count_rows,
    find_vertex,
    generate,
)
from adalloc.engine.waterfalls.master import Allocation
from adalloc.engine.waterfalls.topping import top_up
from adalloc.errors import InfeasibleError, OutOfTimeError
from adalloc.schema.notice import warning

RELAXED_IN_HASTE = warning(
    "search_cut_short",
    "The search was cut short; with a longer `time_limit` it may come closer to the terms that"
    " count what was already delivered.",
    parameters=["time_limit"],
)


@dataclass
class Outcome:
    model: Model
    search: Search
    cuts: Cuts | None = None
    relaxed_terms: list[Term] = field(default_factory=list)
    """It holds the hard terms that the past had already broken."""
    forecast: Inventory | None = None
    """Where the search was cautious, it holds the same pools with no haircut."""
    by_price: "Outcome | None" = None
    """Where steady bids' floors took a second search, it holds the first, which bounds all."""

    @property
    def allocation(self) -> Allocation:
        assert self.search.best is not None
        return self.search.best

    @property
    def forfeit(self) -> float:
        return self.model.program.forfeit(self.allocation.z)

    @property
    def money(self) -> float:
        return self.search.value + self.forfeit

    @cached_property
    def variables(self) -> Variables:
        program, z = self.model.program, self.allocation.z
        whole = np.clip(np.where(program.binary, z.round(), z), program.lower, program.upper) + 0.0
        return {name: float(whole[index]) for name, index in program.named.items()}

    def by_bid(self) -> Floats:
        """Returns the impressions planned for each bid."""
        lines = self.model.inventory.lines
        return summed(
            lines.demand_bid, self.allocation.z[: lines.demands], len(self.model.instance.bids)
        )

    @property
    def is_narrowed(self) -> bool:
        """Tells whether the search's own bound may lie below some policy's value."""
        audience = self.model.inventory.lines.audience
        return bool(self.model.margin.any() or self.forecast or (audience and audience.relaxed))

    def relaxation(self) -> tuple[Program, Inventory]:
        """Drops what only the search imposed, so that a bound holds for every policy."""
        model = self.model
        inventory = self.forecast or model.inventory
        if not self.is_narrowed:
            return model.program, inventory
        if (audience := inventory.lines.audience) and audience.relaxed:
            inventory = inventory.with_demands(replace(inventory.lines, audience=audience.relaxed))
        program = Model.of(model.instance, inventory).program
        return conflicts.without_past_terms(program) if self.relaxed_terms else program, inventory


@dataclass(frozen=True)
class Optimiser:
    gap: float
    deadline: Deadline
    random: bool = False
    stages: Stages | None = None
    """It is given only where the objective is the plan's value, which is then worth reporting."""
    elastic: conflicts.Elastic | None = None
    """Where the program is elastic, what it pays for slack is no part of a reported value."""
    thresholds: Thresholds = field(default_factory=Thresholds)

    def goal(self, **changes: Any) -> StoppingRule:
        return replace(StoppingRule(self.gap, thresholds=self.thresholds), **changes)

    def solve(self, model: Model, start: Search | None) -> Outcome:
        """Returns a feasible allocation and a bound, or raises `InfeasibleError`."""
        lines, sizes = model.inventory.lines, self.thresholds
        if lines.is_noisy:  # A vertex is brittle, and then does worse than a mixture.
            sizes = replace(sizes, simplex_rows=sizes.simplex_rows // 2)
        optimiser = replace(self, thresholds=sizes)
        if not lines.audience:
            return self._spread(optimiser._polish(optimiser.feasible(model, start)))
        if lines.demands > 2 * sizes.stalled_rows:  # Following users loses more than this gap.
            optimiser = replace(optimiser, gap=max(self.gap, LIMITS.near))
        with self.deadline.relaxed(TIME.step):
            outcome = optimiser.feasible(model, start)
        return self._fit_to_users(self._spread(outcome))

    def _polish(self, outcome: Outcome) -> Outcome:
        """Serves the small bids that the gap overlooks, and then shortens the policy."""
        if self.random:
            return outcome
        model, search, deadline = outcome.model, outcome.search, self.deadline
        program, inventory, duals = model.program, model.inventory, search.prices.demand
        topped = top_up(model, outcome.allocation, duals, search.bound, deadline)
        best = topped or outcome.allocation
        is_small = count_rows(program, inventory) <= self.thresholds.simplex_rows
        # A vertex leaves thresholds no slack for topping up, but new columns can serve both.
        is_stuck = topped is None and bool(model.is_exacting.any())
        if is_small and (is_stuck or best is not search.best):
            start = replace(search, columns=outcome.allocation.columns, best=best)
            rounds, part = LIMITS.many_passes * is_stuck, deadline.part(TIME.probe / 4)
            best = find_vertex(program, inventory, start, rounds, part)
        # On a sample the passes are slow, and the rates would fit its noise.
        may_fold = inventory.is_divisible and not inventory.bitsets.rows.sampled
        if may_fold and len(best.columns.line) > self.thresholds.long_mixture:
            best = fold_mixture(model, best, duals, deadline.overtime(TIME.overtime))
        return replace(outcome, search=replace(search, best=best))

    def feasible(self, model: Model, start: Search | None) -> Outcome:
        """Solves, but under frequency caps as if each user kept to one waterfall."""
        is_small = model.program.demands <= self.thresholds.exact_rows
        outcome = self.run(model, start) if is_small else self._run_elastic(model, start)
        if outcome.search.bound == -math.inf:
            aside = replace(self, gap=1e-6, stages=None)
            if found := conflicts.relax_broken_terms(
                model.program, lambda p: aside.run(replace(model, program=p), None).search
            ):
                outcome = self.run(replace(model, program=found[0]), start)
                outcome.relaxed_terms = found[1]
        search = outcome.search
        if search.best is None and search.bound > -math.inf and self.deadline.reason:
            overtime = self.deadline.overtime(TIME.first_policy)
            late = replace(self, deadline=overtime, gap=2 * SEARCH.far_gap)
            outcome = late._run_elastic(model, search)
        if outcome.search.best is None:
            raise self._failure(outcome)
        return outcome

    def _run_elastic(self, model: Model, start: Search | None) -> Outcome:
        elastic = conflicts.Elastic(model.program)
        run = replace(self, elastic=elastic).run
        outcome = run(replace(model, program=elastic.program), start)
        if not self.deadline.expired() and elastic.offset(outcome.search):
            outcome = run(replace(model, program=elastic.program), outcome.search)
        is_far = gap_between(outcome.search.value, outcome.search.bound) > SEARCH.far_gap
        if self.deadline.reason and is_far and not self.random and outcome.search.bound > -math.inf:
            outcome.search.offer(allocate_greedily(outcome.model))
        program, search, relaxed_terms = elastic.fix_slacks(outcome.search)
        if relaxed_terms or self.deadline.reason:
            self._record_last(outcome, search)
        if relaxed_terms and self.deadline.reason:
            model = replace(model, warnings=[*model.warnings, RELAXED_IN_HASTE])
            # What was paid for relaxing swells a bound that is cut short.
            free = conflicts.without_past_terms(program)
            relaxed = generate(free, model.inventory, None, BOUND_ONLY, self.deadline)
            search.bound = min(search.bound, relaxed.bound)
        return Outcome(replace(model, program=program), search, outcome.cuts, relaxed_terms)

    def _fit_to_users(self, outcome: Outcome) -> Outcome:
        model, inventory = outcome.model, outcome.model.inventory
        pricer = Abstraction(inventory, inventory.bitsets.line_mass) if self.random else inventory
        elastic = conflicts.Elastic(model.program)
        start = replace(outcome.search, best=elastic.add_slacks(outcome.allocation))
        if self.random:  # its columns understate what a capped bid gets of a small share
            start.bound = math.inf
        best = fit_to_users(
            replace(model, program=elastic.program), pricer, start, self.gap, self.deadline
        )
        program, search, relaxed_terms = elastic.fix_slacks(replace(outcome.search, best=best))
        relaxed_terms = list(dict.fromkeys(outcome.relaxed_terms + relaxed_terms))
        outcome = Outcome(replace(model, program=program), search, outcome.cuts, relaxed_terms)
        if best is None:
            raise self._failure(outcome)
        self._record_last(outcome, search)
        return outcome

    def _record_last(self, outcome: Outcome, search: Search) -> None:
        """Corrects the value of the stage that ran last."""
        name = "channels" if self.random else "waterfalls" if outcome.cuts is None else "cuts"
        self._record(name, outcome.model, replace(search, rounds=0, generated=0))

    def run(self, model: Model, start: Search | None) -> Outcome:
        program, inventory, deadline = model.program, model.inventory, self.deadline
        if self.random:
            search = random_dispatch.solve_abstract(program, inventory, start, self.gap, deadline)
            self._record("channels", model, search)
            return Outcome(model, search)

        has_deals = bool(program.open_binaries.any())
        self._enter("waterfalls")
        report = self._report_bound if has_deals else self._report
        search = generate(
            program, inventory, start, self.goal(polish=not has_deals, on_round=report), deadline
        )
        if has_deals and search.bound > -math.inf:
            search = deals.rounded(program, search)
        self._record("waterfalls", model, search)
        if not has_deals or search.bound == -math.inf:
            return Outcome(model, search)

        self._enter("cuts")
        cuts = Cuts(inventory)
        search = deals.choose_deals(
            program, inventory, search, cuts, self.goal(on_round=self._report), deadline
        )
        self._record("cuts", model, search, len(cuts))
        return Outcome(model, search, cuts)

    def prove_bound(self, outcome: Outcome, value: float, deadline: Deadline) -> float:
        """Returns what no policy beats, whatever narrowed or approximated the search."""
        if not (outcome.is_narrowed or self.random):
            return outcome.search.bound
        program, inventory = outcome.relaxation()
        start = Search(outcome.search.prices)
        if len(start.prices.row) != len(program.limit):
            start.prices = complete_duals(program, start.prices.demand, deadline)
        if not self.random:  # A bound rests on prices alone, so the search's columns will do.
            start.columns, start.fractions = outcome.search.columns, outcome.search.fractions
        relaxed = generate(program, inventory, start, BOUND_ONLY, deadline)
        if not program.open_binaries.any() or deadline.expired():
            return relaxed.bound
        cuts = outcome.cuts if inventory is outcome.model.inventory else None
        goal = StoppingRule(max(2 * self.gap, SEARCH.margin_gap), cutoff=value)
        return deals.bound_deals(
            program, inventory, relaxed, cuts or Cuts(inventory), goal, deadline
        )

    def _spread(self, outcome: Outcome) -> Outcome:
        """A search that was cut short has better uses for the time, unless this takes little."""
        inventory, entries = outcome.model.inventory, len(outcome.allocation.columns.line)
        is_quick = inventory.is_quick_to_throttle(entries) and not inventory.lines.audience
        if not self.random and (is_quick or not (self.deadline.expired() or self.deadline.reason)):
            outcome.search.best = spread(outcome.model, outcome.allocation, self.deadline)
        return outcome

    def _failure(self, outcome: Outcome) -> InfeasibleError:
        if self.random and outcome.search.bound == -math.inf:
            replace(self, random=False, stages=None).feasible(outcome.model, None)
            return InfeasibleError(
                "The hard terms cannot all hold under random dispatch on these channels;"
                ' they can with dispatch "waterfall".'
            )
        if outcome.search.bound > -math.inf:
            advice = "; raise `time_limit`" if self.deadline.reason == "time_limit" else ""
            return (OutOfTimeError if self.deadline.reason else InfeasibleError)(
                f"The search stopped before it found a policy that keeps every hard term{advice}."
            )
        cuts = outcome.cuts or Cuts(outcome.model.inventory)
        cuts.add(outcome.search.prices.demand)
        return conflicts.explain_conflict(outcome.model.program, cuts)

    def _in_money(self, search: Search) -> Search:
        return self.elastic.fix_slacks(search)[1] if self.elastic else search

    def _enter(self, stage: str) -> None:
        if self.stages:
            self.deadline.enter(stage)

    def _report(self, search: Search) -> None:
        if self.stages:
            search = self._in_money(search)
            self.deadline.report(search.value, search.bound)

    def _report_bound(self, search: Search) -> None:
        if self.stages:
            self.deadline.report(bound=self._in_money(search).bound)

    def _record(self, name: str, model: Model, search: Search, cuts: int = 0) -> None:
        if self.stages:
            search, channels = self._in_money(search), len(model.inventory.bitsets.channels)
            stage = self.stages.record(
                name, search.value, channels, search.generated, search.rounds
            )
            stage.cuts += cuts
            self.deadline.report(value=search.value)
