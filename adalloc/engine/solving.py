"""The engine's top function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adalloc.arrays import Floats
from adalloc.compiled import Instance
from adalloc.compiled.market import at_mean_price, with_levels
from adalloc.compiled.resolve import on_supply
from adalloc.compiled.validation import admit
from adalloc.engine import warm
from adalloc.engine.caution.doubt import Doubt
from adalloc.engine.channels import random_dispatch
from adalloc.engine.channels.partition import MAX_LISTED, Partition, generate_channels
from adalloc.engine.collector import young_collections_only
from adalloc.engine.cuts.conflicts import Elastic
from adalloc.engine.firmness import money_of, solve_firmly
from adalloc.engine.inventory.lines import Lines, lines_of
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.inventory.sampling import Samples, threshold_margins
from adalloc.engine.optimiser import Optimiser, Outcome
from adalloc.engine.parameters import Thresholds
from adalloc.engine.plan.delivery import Delivery
from adalloc.engine.plan.finishing import finish
from adalloc.engine.plan.summary import summarise
from adalloc.engine.stages import Stages
from adalloc.engine.terms.model import Model
from adalloc.engine.terms.program import Prices
from adalloc.engine.users import compile_kernels
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.direct import count_edges, solve_directly
from adalloc.engine.waterfalls.generation import (
    Search,
    count_rows,
    start_at_one_price,
    with_row_prices,
)
from adalloc.engine.waterfalls.master import Settler
from adalloc.errors import InfeasibleError
from adalloc.schema import Problem, Progress, Result, parse_problem
from adalloc.schema.notice import warning
from adalloc.supply.rows import Rows, SupplyFile
from adalloc.supply.source import Source
from adalloc.targeting import Node

SEARCH_SHARE = 0.92
"""Of the time limit; the rest is for writing and checking the policy."""
FINISHING = 1.75
"""Times the set-up: about what that rest takes. If that is more, the search ends sooner."""
LEAST_SHARE = 0.1
"""Of the search's time, for waterfalls. With many bids the set-up can take it all, and they gain
the most for the least."""
CHANNEL_SHARE = {"waterfall": 0.25, "capped": 0.1, "random": 0.75}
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
    with young_collections_only():
        parsed = parse_problem(problem, has_file=supply is not None)
        return Run(parsed, on_progress, stop).solve(supply, warm_start)


@dataclass(frozen=True)
class _Ground:
    """What every step stands on."""

    book: Instance
    """With the market's price levels."""
    samples: Samples
    doubt: Doubt
    day_shape: Floats | None

    def inventory(self, book: Instance, rows: Rows, channels: list[Node | None]) -> Inventory:
        """As the search sees it."""
        has_mixes = any(bid.representative for bid in book.bids)
        grouped = self.samples.search() if has_mixes else rows
        lines = lines_of(book, grouped, self.doubt.risk(len(book.bids)))
        lines = replace(lines, reserves=self.doubt.reserves())
        return self.keep(self.doubt.shaded(rows), lines, channels)

    def keep(self, rows: Rows, lines: Lines, channels: list[Node | None]) -> Inventory:
        splits, known = self.book.problem.options.splits, self.samples.known
        inventory = Inventory(rows, lines, channels, splits, known)
        if not rows.sampled:
            known.append(inventory.bitsets)
        return inventory

    def model(self, channels: list[Node | None]) -> Model:
        inventory = self.inventory(self.book, self.samples.search(), channels)
        margin = self.doubt.margin(len(self.book.bids))
        if inventory.bitsets.rows.sampled:
            margin += threshold_margins(self.book, inventory)
        return Model.of(self.book, inventory, margin)


class Run:
    """The steps of one solve, with the clock and the records that they share."""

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
        self._watch = Watch(SEARCH_SHARE * self._options.time_limit, stop, on_progress)
        self._stages = Stages(self._watch)
        random = self._options.dispatch == "random"
        self._optimiser = Optimiser(
            self._options.gap, self._watch, random, self._stages, thresholds=thresholds
        )
        self._warnings: list[str] = []
        self._kept_seconds = (1 - SEARCH_SHARE) * self._options.time_limit
        self._reading_seconds = 0.0

    def solve(self, supply: SupplyFile | None = None, earlier: Result | None = None) -> Result:
        ground = self.read_supply(supply, earlier)
        try:
            delivery = self.search(ground, earlier)
        except InfeasibleError:
            if (ground.doubt.shade == 1).all():
                raise
            delivery = self.search(self.trusting_the_forecast(ground), earlier)
        return self.check_and_tell(ground, delivery)

    def search(self, ground: _Ground, earlier: Result | None) -> Delivery:
        model, start = self.choose_channels(ground, earlier)
        return self.win_back_bonuses(ground, self.find_policy(ground, model, start), start)

    def read_supply(self, file: SupplyFile | None, earlier: Result | None) -> _Ground:
        self._watch.enter("supply")
        book, self._warnings = admit(self._problem, file)
        source = Source(self._problem, file, warm.earlier_channels(earlier) if earlier else None)
        samples = Samples(book, source)
        book = on_supply(book, samples.coarse)
        doubt = Doubt(at_mean_price(book, samples.coarse), source.forecast_error)
        if doubt:
            self._watch.withhold_bounds()
        self._reading_seconds = self._watch.elapsed()
        return _Ground(with_levels(book, samples.coarse), samples, doubt, source.day_shape)

    def choose_channels(self, ground: _Ground, earlier: Result | None) -> tuple[Model, Search]:
        """Stage 1, or an earlier result's channels. Also gives the search its start."""
        self._watch.enter("channels")
        book, rows = ground.book, ground.samples.coarse
        began = self._watch.elapsed() - self._reading_seconds
        if earlier and (channels := warm.reusable_channels(earlier, rows, book)):
            model = ground.model(channels)
            self._leave_time_to_finish(self._watch.elapsed() - began)
            resumed = warm.resume(earlier, model)
            resumed.prices = with_row_prices(model.program, resumed.prices.slot, self._watch)
            return model, resumed
        flat = ground.doubt.book
        # Terms are slow to build, so they are built once where the search has the same rows, and
        # where so many lines leave room for only one channel.
        is_vast = self._may_skip_splitting and 2 * book.open.size > MAX_LISTED
        is_final = flat is book and (is_vast or not rows.sampled)
        coarse = (
            ground.model([None])
            if is_final
            else Model.of(flat, ground.inventory(flat, rows, [None]))
        )
        paused = self._watch.elapsed()
        is_direct = self._suits_direct_solve(coarse)
        start = None
        if self._may_skip_splitting and not is_direct:
            start = start_at_one_price(coarse.program, coarse.inventory, self._watch)
        partition = self._split_channels(
            coarse, is_direct or start is not None or (is_vast and is_final)
        )
        began += self._watch.elapsed() - paused
        self._warnings += partition.warnings
        if not is_final:
            model, start = ground.model(partition.channels), None
        elif len(partition.channels) == 1:
            model = coarse
        else:
            pools = ground.keep(
                ground.doubt.shaded(rows), coarse.inventory.lines, partition.channels
            )
            model = replace(coarse, inventory=pools)
        slot, row = partition.search.prices.slot, partition.search.prices.row
        slot = np.pad(slot + (flat.market - book.market), (0, model.program.slots - len(slot)))
        self._leave_time_to_finish(self._watch.elapsed() - began)
        start = solve_directly(model, self._watch) if is_direct else start
        return model, start or Search(Prices(slot, row))

    @property
    def _may_skip_splitting(self) -> bool:
        options = self._options
        asks = options.splits or options.max_channels or options.min_improvement is not None
        return not (asks or self._optimiser.random)

    def _suits_direct_solve(self, model: Model) -> bool:
        """A small master needs no start, and frequency caps are no part of that LP."""
        inventory, sizes = model.inventory, self._optimiser.thresholds
        if (
            not self._may_skip_splitting
            or inventory.lines.audience
            or inventory.bitsets.rows.sampled
        ):
            return False
        is_small = count_rows(model.program, inventory) <= sizes.exact_rows
        return not is_small and count_edges(inventory) <= sizes.direct_edges

    def _split_channels(self, coarse: Model, is_needless: bool) -> Partition:
        options = self._options.model_copy(update={"max_channels": 1} if is_needless else {})
        is_capped = coarse.inventory.lines.audience and options.dispatch == "waterfall"
        elastic = (
            Elastic(coarse.program)
            if coarse.program.slots > self._optimiser.thresholds.exact_rows
            else None
        )
        program = elastic.program if elastic else coarse.program
        share = CHANNEL_SHARE["capped" if is_capped else options.dispatch]
        partition = generate_channels(program, coarse.inventory, options, self._watch.part(share))
        search = partition.search
        settled = Settler(program, integer=True)(search.columns, search.fractions)
        if elastic:
            settled = elastic.hardened(replace(search, best=settled))[1].best
        self._stages.record(
            "channels",
            money_of(coarse, settled) if settled else -np.inf,
            len(partition.channels),
            columns=search.generated,
            rounds=len(partition.values),
            value_by_channels=partition.values,
        )
        return partition

    def _leave_time_to_finish(self, set_up_seconds: float) -> None:
        sooner = max(FINISHING * set_up_seconds - self._kept_seconds, 0)
        self._kept_seconds += sooner
        self._watch.move_end(sooner, LEAST_SHARE)

    def find_policy(self, ground: _Ground, model: Model, start: Search) -> Delivery:
        """Stages 2 and 3, then the policy."""
        outcome = solve_firmly(self._optimiser, model, start)
        if self._optimiser.random and not model.inventory.lines.audience:
            outcome = _collapsed(outcome, ground.samples.search)
        self._watch.enter("check")
        return finish(outcome, ground.samples, ground.doubt, ground.day_shape)

    def win_back_bonuses(self, ground: _Ground, delivery: Delivery, start: Search) -> Delivery:
        """Once more with wider margins, if sampling noise lost bonuses that matter."""
        margin = delivery.safer_margins()
        if margin is None or self._watch.expired():
            return delivery
        model = Model.of(delivery.book, delivery.outcome.model.inventory, margin)
        try:
            again = self.find_policy(ground, model, start)
        except InfeasibleError:
            return delivery
        return max(delivery, again, key=lambda each: each.valuation.value)

    def trusting_the_forecast(self, ground: _Ground) -> _Ground:
        """For hard terms that need more of the forecast than a cautious search counts on."""
        self._warnings.append(
            warning(
                "no_room_for_error",
                "The hard terms need nearly all of the forecast, so the plan leaves little room for"
                " its error.",
            )
        )
        return replace(ground, doubt=replace(ground.doubt, is_shaded=False))

    def check_and_tell(self, ground: _Ground, delivery: Delivery) -> Result:
        rows = ground.samples.coarse
        warnings = [*self._warnings, *rows.warnings, *delivery.outcome.model.warnings]
        warnings += delivery.check()
        return summarise(
            delivery,
            rows,
            self._optimiser,
            self._stages,
            warnings,
            ground.doubt.error,
            ground.samples.known,
        )


def _collapsed(outcome: Outcome, rows: Callable[[], Rows]) -> Outcome:
    old = outcome.model.inventory
    collapsed = random_dispatch.collapse(old, outcome.allocation)
    if len(collapsed.channels) == len(old.bitsets.channels):
        return outcome
    inventory = Inventory(rows(), old.lines, collapsed.channels)
    search = replace(
        outcome.search, best=random_dispatch.on_collapsed(collapsed, inventory, outcome.allocation)
    )
    return replace(outcome, model=replace(outcome.model, inventory=inventory), search=search)
