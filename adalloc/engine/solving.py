"""The engine's top function."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from adalloc.compiled.validation import admit
from adalloc.engine import warm
from adalloc.engine.channels import random_dispatch
from adalloc.engine.channels.partition import MAX_LISTED, Partition, generate_channels
from adalloc.engine.collector import young_collections_only
from adalloc.engine.context import Context
from adalloc.engine.cuts.conflicts import Elastic
from adalloc.engine.deadline import Deadline
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.optimiser import Optimiser, Outcome
from adalloc.engine.parameters import TIME, Thresholds
from adalloc.engine.plan.delivery import Delivery
from adalloc.engine.plan.finishing import finish
from adalloc.engine.plan.summary import summarise
from adalloc.engine.priorities import money_of, solve_by_priority
from adalloc.engine.stages import Stages
from adalloc.engine.terms.model import Model
from adalloc.engine.terms.program import Duals
from adalloc.engine.users import compile_kernels
from adalloc.engine.waterfalls.direct import count_edges, solve_directly
from adalloc.engine.waterfalls.generation import (
    Search,
    complete_duals,
    count_rows,
    start_at_one_price,
)
from adalloc.engine.waterfalls.master import PrimalRecovery
from adalloc.errors import InfeasibleError
from adalloc.schema import Problem, Progress, Result, parse_problem
from adalloc.schema.notice import warning
from adalloc.supply.rows import Rows, SupplyFile
from adalloc.supply.source import Source

CHANNEL_SHARE = {"waterfall": 0.25, "capped": 0.1, "random": 0.75}
"""Stage 1 gets this share of the search's time. Channels are all that random dispatch has."""
NO_ROOM = warning(
    "no_room_for_error",
    "The hard terms need nearly all of the forecast, so the plan leaves little room for its error.",
)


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
    with young_collections_only():
        parsed = parse_problem(problem, has_file=supply is not None)
        return Run(parsed, on_progress, stop).solve(supply, warm_start)


class Run:
    """It is the steps of one solve, with the clock and the records that they share."""

    def __init__(
        self,
        problem: Problem,
        on_progress: Callable[[Progress], None] | None = None,
        stop: Callable[[], bool] | None = None,
        thresholds: Thresholds = Thresholds(),  # noqa: B008
    ) -> None:
        self._problem, self._options = problem, problem.options
        if any(bid.frequency_cap or bid.frequency_caps for bid in problem.bids):
            compile_kernels()  # before the clock starts
        self._deadline = Deadline(TIME.search * self._options.time_limit, stop, on_progress)
        self._stages = Stages(self._deadline)
        random = self._options.dispatch == "random"
        self._optimiser = Optimiser(
            self._options.gap, self._deadline, random, self._stages, thresholds=thresholds
        )
        self._warnings: list[str] = []
        self._kept_seconds = (1 - TIME.search) * self._options.time_limit
        self._reading_seconds = 0.0

    def solve(self, supply: SupplyFile | None = None, earlier: Result | None = None) -> Result:
        context = self.read_supply(supply, earlier)
        try:
            delivery = self.search(context, earlier)
        except InfeasibleError:
            if (context.uncertainty.trusted_share == 1).all():
                raise
            delivery = self.search(self.drop_haircut(context), earlier)
        return self.validate_and_report(context, delivery)

    def search(self, context: Context, earlier: Result | None) -> Delivery:
        model, start = self.choose_channels(context, earlier)
        return self.win_back_bonuses(context, self.find_policy(context, model, start), start)

    def read_supply(self, file: SupplyFile | None, earlier: Result | None) -> Context:
        self._deadline.enter("supply")
        instance, self._warnings = admit(self._problem, file)
        source = Source(self._problem, file, warm.earlier_channels(earlier) if earlier else None)
        context = Context.of(instance, source)
        if context.uncertainty:
            self._deadline.withhold_bounds()
        self._reading_seconds = self._deadline.elapsed()
        return context

    def choose_channels(self, context: Context, earlier: Result | None) -> tuple[Model, Search]:
        """Runs stage 1, or takes an earlier result's channels. Also gives the search its start."""
        deadline, instance, rows = self._deadline, context.instance, context.samples.coarse
        deadline.enter("channels")
        began = deadline.elapsed() - self._reading_seconds
        if earlier and (channels := warm.reusable_channels(earlier, rows, instance)):
            model = context.build_model(channels)
            self._leave_time_to_finish(deadline.elapsed() - began)
            resumed = warm.resume(earlier, model)
            resumed.prices = complete_duals(model.program, resumed.prices.demand, deadline)
            return model, resumed
        # Terms are slow to build, so stage 1 shares the search's model if it has the same rows, or
        # if so many lines leave room for only one channel.
        is_vast = self._may_skip_splitting and 2 * instance.open.size > MAX_LISTED
        is_shared = context.uncertainty.instance is instance and (is_vast or not rows.sampled)
        model = coarse = context.build_model([None]) if is_shared else context.build_coarse_model()
        paused = deadline.elapsed()
        start = self._find_start(coarse) if self._may_skip_splitting else None
        partition = self._split_channels(coarse, is_needless=is_vast or start is not None)
        began += deadline.elapsed() - paused
        if not is_shared:
            model = context.build_model(partition.channels)
        elif len(partition.channels) > 1:
            pools = context.pool(rows, coarse.inventory.lines, partition.channels)
            model = replace(coarse, inventory=pools)
        self._leave_time_to_finish(deadline.elapsed() - began)
        if start and is_shared:
            return model, start
        duals = (start or partition.search).prices
        premiums = duals.demand + (coarse.instance.market - instance.market)
        return model, Search(
            Duals(np.pad(premiums, (0, model.program.demands - len(premiums))), duals.row)
        )

    @property
    def _may_skip_splitting(self) -> bool:
        options = self._options
        asks = options.splits or options.max_channels or options.min_improvement is not None
        return not (asks or self._optimiser.random)

    def _find_start(self, model: Model) -> Search | None:
        """Returns a start so near the optimum that no split could help, if there is one."""
        program, inventory, sizes = model.program, model.inventory, self._optimiser.thresholds
        if inventory.lines.audience or count_rows(program, inventory) <= sizes.exact_rows:
            return None
        if not inventory.bitsets.rows.sampled and count_edges(inventory) <= sizes.direct_edges:
            return solve_directly(model, self._deadline)
        is_large = count_rows(program, inventory) > sizes.simplex_rows
        return start_at_one_price(program, inventory, self._deadline) if is_large else None

    def _split_channels(self, coarse: Model, *, is_needless: bool) -> Partition:
        options = self._options.model_copy(update={"max_channels": 1} if is_needless else {})
        is_capped = coarse.inventory.lines.audience and options.dispatch == "waterfall"
        is_large = coarse.program.demands > self._optimiser.thresholds.exact_rows
        elastic = Elastic(coarse.program) if is_large else None
        program = elastic.program if elastic else coarse.program
        deadline = self._deadline.part(CHANNEL_SHARE["capped" if is_capped else options.dispatch])
        partition = generate_channels(program, coarse.inventory, options, deadline)
        search, values = partition.search, partition.values
        found = PrimalRecovery(program, integer=True)(search.columns, search.fractions)
        if elastic:
            found = elastic.fix_slacks(replace(search, best=found))[1].best
        value = money_of(coarse, found) if found else -np.inf
        stage = self._stages.record(
            "channels", value, len(partition.channels), search.generated, len(values)
        )
        stage.value_by_channels = values
        self._warnings += partition.warnings
        return partition

    def _leave_time_to_finish(self, set_up_seconds: float) -> None:
        sooner = max(TIME.finishing * set_up_seconds - self._kept_seconds, 0)
        self._kept_seconds += sooner
        self._deadline.move_end(sooner, TIME.least)

    def find_policy(self, context: Context, model: Model, start: Search) -> Delivery:
        """Runs stages 2 and 3, and finishes the policy."""
        outcome = solve_by_priority(self._optimiser, model, start)
        if self._optimiser.random and not model.inventory.lines.audience:
            outcome = _collapse(outcome, context.samples.search)
        self._deadline.enter("check")
        return finish(outcome, context)

    def win_back_bonuses(self, context: Context, delivery: Delivery, start: Search) -> Delivery:
        """Searches once more with wider margins, if sampling noise lost bonuses that matter."""
        margin = delivery.safer_margins()
        if margin is None or self._deadline.expired():
            return delivery
        instance = delivery.instance.commit_steady({})
        model = Model.of(instance, delivery.outcome.model.inventory, margin)
        try:
            again = self.find_policy(context, model, start)
        except InfeasibleError:
            return delivery
        return max(delivery, again, key=lambda each: each.valuation.value)

    def drop_haircut(self, context: Context) -> Context:
        """Trusts the forecast, for hard terms that need nearly all of it."""
        self._warnings.append(NO_ROOM)
        return replace(context, uncertainty=replace(context.uncertainty, has_haircut=False))

    def validate_and_report(self, context: Context, delivery: Delivery) -> Result:
        warnings = [*self._warnings, *context.samples.coarse.warnings]
        warnings += [*delivery.outcome.model.warnings, *delivery.check()]
        return summarise(delivery, context, self._optimiser, self._stages, warnings)


def _collapse(outcome: Outcome, rows: Callable[[], Rows]) -> Outcome:
    old = outcome.model.inventory
    collapsed = random_dispatch.collapse(old, outcome.allocation)
    if len(collapsed.channels) == len(old.bitsets.channels):
        return outcome
    inventory = Inventory(rows(), old.lines, collapsed.channels)
    search = replace(
        outcome.search, best=random_dispatch.on_collapsed(collapsed, inventory, outcome.allocation)
    )
    return replace(outcome, model=replace(outcome.model, inventory=inventory), search=search)
