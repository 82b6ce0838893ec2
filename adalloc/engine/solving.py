"""The engine's top function."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from adalloc.book import Book
from adalloc.book.validation import admit
from adalloc.engine import warm
from adalloc.engine.channels import random_dispatch
from adalloc.engine.channels.partition import Partition, generate_channels
from adalloc.engine.inventory.lines import lines_of
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.inventory.sampling import Samples
from adalloc.engine.optimiser import Optimiser, Outcome
from adalloc.engine.plan.delivery import Delivery
from adalloc.engine.plan.summary import summarise
from adalloc.engine.policy.measurement import measure
from adalloc.engine.policy.writing import write_policy
from adalloc.engine.stages import Stages
from adalloc.engine.terms.model import Model
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.generation import Search
from adalloc.engine.waterfalls.master import Settler
from adalloc.errors import InfeasibleError
from adalloc.schema import Problem, Progress, Result, parse_problem
from adalloc.supply.rows import Rows, SupplyFile
from adalloc.supply.source import Source

SEARCH_SHARE = 0.92
"""Of the time limit; the rest is for writing and checking the policy."""
CHANNEL_SHARE = {"waterfall": 0.25, "random": 0.75}
"""Of the search's time. Channels only speed waterfalls up, but are all that random dispatch has."""


def solve(
    problem: Problem | Mapping[str, Any],
    *,
    supply: SupplyFile | None = None,
    warm_start: Result | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    stop: Callable[[], bool] | None = None,
) -> Result:
    """Plans a problem.

    `supply` is the file that a `stored` supply stands for, and `warm_start` an earlier result to
    begin from. Once `stop()` is true, the best policy so far is finished and returned.
    """
    run = _Run(parse_problem(problem, has_file=supply is not None), on_progress, stop)
    book, samples = run.read_supply(supply, warm_start)
    model, start = run.choose_channels(book, samples, warm_start)
    delivery = run.find_policy(model, start, samples)
    delivery = run.win_back_bonuses(delivery, start, samples)
    return run.check_and_tell(delivery, samples)


class _Run:
    """The steps of one solve, with the clock and the records that they share."""

    def __init__(
        self,
        problem: Problem,
        on_progress: Callable[[Progress], None] | None,
        stop: Callable[[], bool] | None,
    ) -> None:
        self._problem, self._options = problem, problem.options
        self._watch = Watch(SEARCH_SHARE * self._options.time_limit, stop, on_progress)
        self._stages = Stages(self._watch)
        random = self._options.dispatch == "random"
        self._optimiser = Optimiser(self._options.gap, self._watch, random, self._stages)
        self._warnings: list[str] = []

    def read_supply(self, file: SupplyFile | None, earlier: Result | None) -> tuple[Book, Samples]:
        self._watch.enter("supply")
        book, self._warnings = admit(self._problem, file)
        also = warm.earlier_channels(earlier) if earlier else None
        return book, Samples(book, Source(self._problem, file, also))

    def choose_channels(
        self, book: Book, samples: Samples, earlier: Result | None
    ) -> tuple[Model, Search]:
        """Stage 1, or an earlier result's channels. Also gives the search its start."""
        has_mixes = any(bid.representative for bid in book.bids)
        lines = lines_of(book, samples.search() if has_mixes else samples.coarse)
        coarse = Model.of(book, Inventory(samples.coarse, lines, [None], self._options.splits))
        self._watch.enter("channels")
        if earlier and (channels := warm.reusable_channels(earlier, samples.coarse, book)):
            model = coarse.on(samples.search(), channels)
            return model, warm.resumed(earlier, book, model.inventory)
        partition = _split_channels(coarse, self._stages, self._watch)
        self._warnings += partition.warnings
        return coarse.on(samples.search(), partition.channels), Search(partition.search.prices)

    def find_policy(self, model: Model, start: Search, samples: Samples) -> Delivery:
        """Stages 2 and 3; then the policy, measured on rows that the search did not use."""
        outcome = self._optimiser.solve(model, start)
        if self._optimiser.random:
            outcome = _collapsed(outcome, samples.search)
        self._watch.enter("check")
        policy = write_policy(
            model.book, outcome.model.inventory, outcome.allocation, outcome.search.prices.slot
        )
        return Delivery(outcome, policy, measure(policy, model.book, samples.fresh(model.margin)))

    def win_back_bonuses(self, delivery: Delivery, start: Search, samples: Samples) -> Delivery:
        """Once more with wider margins, if sampling noise lost bonuses that matter."""
        margin = delivery.safer_margins()
        if margin is None or self._watch.expired():
            return delivery
        model = Model.of(delivery.book, delivery.outcome.model.inventory.taking(None), margin)
        try:
            again = self.find_policy(model, start, samples)
        except InfeasibleError:
            return delivery
        return max(delivery, again, key=lambda each: each.valuation.value)

    def check_and_tell(self, delivery: Delivery, samples: Samples) -> Result:
        warnings = [*self._warnings, *samples.coarse.warnings, *delivery.outcome.model.warnings]
        warnings += delivery.check()
        return summarise(delivery, samples.coarse, self._optimiser, self._stages, warnings)


def _split_channels(coarse: Model, stages: Stages, watch: Watch) -> Partition:
    options = coarse.book.problem.options
    partition = generate_channels(
        coarse.program, coarse.inventory, options, watch.part(CHANNEL_SHARE[options.dispatch])
    )
    search = partition.search
    settled = Settler(coarse.program, integer=True)(search.columns, search.fractions)
    stages.record(
        "channels",
        settled.value if settled else -np.inf,
        len(partition.channels),
        columns=search.generated,
        rounds=len(partition.values),
        value_by_channels=partition.values,
    )
    return partition


def _collapsed(outcome: Outcome, rows: Callable[[], Rows]) -> Outcome:
    old = outcome.model.inventory
    collapsed = random_dispatch.collapse(old, outcome.allocation)
    if len(collapsed.channels) == len(old.bitsets.channels):
        return outcome
    inventory = Inventory(rows(), old.lines, collapsed.channels).taking(old.takes)
    search = replace(
        outcome.search, best=random_dispatch.on_collapsed(collapsed, inventory, outcome.allocation)
    )
    return replace(outcome, model=replace(outcome.model, inventory=inventory), search=search)
