"""From a model to an allocation and a bound: columns, then constraints."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from adalloc.arrays import Floats, summed
from adalloc.book.valuation import Variables
from adalloc.engine.channels import random_dispatch
from adalloc.engine.channels.abstraction import Abstraction
from adalloc.engine.cuts import conflicts, deals
from adalloc.engine.cuts.supply_cuts import Cuts
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.stages import Stages
from adalloc.engine.terms.model import Model
from adalloc.engine.terms.program import Program, Term
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.generation import Goal, Search, generate
from adalloc.engine.waterfalls.master import Allocation
from adalloc.engine.waterfalls.realising import realised
from adalloc.engine.waterfalls.topping import topped_up
from adalloc.errors import InfeasibleError

RELAXED_SHARE = 0.5
"""Of the time, under frequency caps. The rest is for following users through the mixture."""
BOUND_SECONDS = 3
"""Overtime for the bound, so that a search which used all its time still has one."""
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

    @cached_property
    def variables(self) -> Variables:
        program, z = self.model.program, self.allocation.z
        whole = np.clip(np.where(program.binary, z.round(), z), program.lower, program.upper) + 0.0
        return {name: float(whole[index]) for name, index in program.named.items()}

    def by_bid(self) -> Floats:
        """The impressions planned for each bid."""
        lines = self.model.inventory.lines
        return summed(lines.slot_bid, self.allocation.z[: lines.slots], len(self.model.book.bids))

    def relaxation(self) -> tuple[Program, Inventory]:
        """The problem without what only the search imposed: its bounds hold for every policy."""
        model = self.model
        inventory = self.forecast or model.inventory
        if not model.margin.any() and not self.forecast:
            return model.program, inventory
        program = Model.of(model.book, inventory).program
        return conflicts.without_past_terms(program) if self.eased else program, inventory


@dataclass(frozen=True)
class Optimiser:
    gap: float
    watch: Watch
    random: bool = False
    stages: Stages | None = None
    """Given only where the objective is the plan's value, which is then worth reporting."""

    def solve(self, model: Model, start: Search | None) -> Outcome:
        """A feasible allocation and a bound, or `InfeasibleError`."""
        if not model.inventory.lines.audience:
            outcome = self.feasible(model, start)
            search = outcome.search
            if not self.random:
                search.best = topped_up(
                    outcome.model, outcome.allocation, search.prices.slot, search.bound, self.watch
                )
            return outcome
        with self.watch.relaxed(RELAXED_SHARE):
            outcome = self.feasible(model, start)
        model, inventory = outcome.model, model.inventory
        pricer = Abstraction(inventory, inventory.bitsets.line_mass) if self.random else inventory
        search = replace(outcome.search, rounds=0, generated=0)
        if self.random:  # its columns understate what a capped bid gets of a small share
            search.bound = math.inf
        outcome.search.best = search.best = realised(model, pricer, search, self.gap, self.watch)
        if search.best is None:
            raise self._failure(outcome)
        self._record(
            "channels" if self.random else "cuts" if outcome.cuts else "waterfalls", model, search
        )
        return outcome

    def feasible(self, model: Model, start: Search | None) -> Outcome:
        """As `solve`, but under frequency caps as if each user kept to one waterfall."""
        outcome = self.run(model, start)
        if outcome.search.bound == -math.inf:
            aside = replace(self, gap=1e-6, stages=None)
            if eased := conflicts.bent(
                model.program, lambda p: aside.run(replace(model, program=p), None).search
            ):
                outcome = replace(self.run(replace(model, program=eased[0]), start), eased=eased[1])
        if outcome.search.best is None:
            raise self._failure(outcome)
        return outcome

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
            program, inventory, start, Goal(self.gap, polish=not has_deals, on_round=report), watch
        )
        if has_deals and search.bound > -math.inf:
            search = deals.rounded(program, search)
        self._record("waterfalls", model, search)
        if not has_deals or search.bound == -math.inf:
            return Outcome(model, search)

        self._enter("cuts")
        cuts = Cuts(inventory)
        search = deals.choose_deals(
            program, inventory, search, cuts, Goal(self.gap, on_round=self._report), watch
        )
        self._record("cuts", model, search, len(cuts))
        return Outcome(model, search, cuts)

    def proven_bound(self, outcome: Outcome, value: float) -> float:
        """What no policy beats, whatever margins, doubt or random dispatch narrowed the search."""
        model = outcome.model
        if not (model.margin.any() or self.random or outcome.forecast):
            return outcome.search.bound
        program, inventory = outcome.relaxation()
        watch = self.watch.overtime(BOUND_SECONDS)
        relaxed = generate(
            program, inventory, Search(outcome.search.prices), Goal(BOUND_GAP, rough=True), watch
        )
        if not program.open_binaries.any() or watch.expired():
            return relaxed.bound
        cuts = outcome.cuts if outcome.cuts and not outcome.forecast else Cuts(inventory)
        goal = Goal(max(2 * self.gap, MARGIN_COST), cutoff=value)
        return deals.bound_deals(program, inventory, relaxed, cuts, goal, watch)

    def _failure(self, outcome: Outcome) -> InfeasibleError:
        if self.random and outcome.search.bound == -math.inf:
            replace(self, random=False, stages=None).feasible(outcome.model, None)
            return InfeasibleError(
                "The hard terms cannot all hold under random dispatch on these channels;"
                ' they can with dispatch "waterfall".'
            )
        if outcome.search.bound > -math.inf:
            advice = "; raise `time_limit`" if self.watch.reason == "time_limit" else ""
            return InfeasibleError(
                f"The search stopped before it found a policy that keeps every hard term{advice}."
            )
        cuts = outcome.cuts or Cuts(outcome.model.inventory)
        cuts.add(outcome.search.prices.slot)
        return conflicts.conflict(outcome.model.program, cuts)

    def _enter(self, stage: str) -> None:
        if self.stages:
            self.watch.enter(stage)

    def _report(self, search: Search) -> None:
        if self.stages:
            self.watch.report(search.value, search.bound)

    def _report_bound(self, search: Search) -> None:
        if self.stages:
            self.watch.report(bound=search.bound)

    def _record(self, name: str, model: Model, search: Search, cuts: int = 0) -> None:
        if self.stages:
            channels = len(model.inventory.bitsets.channels)
            self.stages.record(
                name,
                search.value,
                channels,
                columns=search.generated,
                cuts=cuts,
                rounds=search.rounds,
            )
            self.watch.report(value=search.value)
