"""`solve`: the engine's, and then a replay of pages where the problem needs one."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from adalloc import engine
from adalloc.clock import DAY
from adalloc.compiled import Instance
from adalloc.compiled.market import at_mean_price
from adalloc.compiled.resolve import on_supply
from adalloc.compiled.validation import admit
from adalloc.pageviews import terms
from adalloc.pageviews.figures import Figures
from adalloc.pageviews.learning import fill_prices, learn_placements
from adalloc.pageviews.pricing import Descent, DescentParams
from adalloc.pageviews.projected import Projected
from adalloc.pageviews.replay import Replay, compile_kernel
from adalloc.pageviews.sampling import PLACEMENTS_PER_PAGE, Sample, Sampler
from adalloc.pageviews.steering import write_prices
from adalloc.schema import Bid, Policy, Problem, Progress, Result, parse_problem
from adalloc.schema.notice import WarningList, notice_of
from adalloc.schema.steering import PlacementModel
from adalloc.serving.pacing.plan import DeliveryPlan
from adalloc.supply.page_views import PageViews
from adalloc.supply.prices import has_own_prices
from adalloc.supply.rows import Rows, SupplyFile
from adalloc.supply.source import Source
from adalloc.supply.stored.uploaded import UploadedSupply
from adalloc.supply.vocabulary import unknown_values, vocabulary_of

MOST_BIDS = 5_000
"""A sample that is quick to replay says too little of each of more bids."""
LEAST_VIEWS = 1_000
"""A book plans on its own page views once it has so many placements."""
SAMPLED_A_DAY = 15_000
"""A book keeps about so many placements of each day."""
HAIRCUT = 0.3
"""Prices are found for traffic that is short by this times the forecast's error."""
MAX_ERROR = 0.25
BONUS_TRIALS = 3
"""A plan is tried without each of so many bonuses that may cost more than they pay."""


def prepare(threads: int | None = None) -> None:
    """Loads all that a solve needs, without solving, so that it is safe to fork afterwards."""
    engine.prepare(threads)
    compile_kernel()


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
    problem = parse_problem(problem, has_file=supply is not None)
    return PagePlanner(problem, supply).solve(warm_start, on_progress, stop)


class PagePlanner:
    """`seen` are the page views of a book's own traffic."""

    def __init__(
        self, problem: Problem, supply: SupplyFile | None, seen: PageViews | None = None
    ) -> None:
        self._given, self._file, self._supply = problem, supply, supply and Projected(supply)
        self._seen = seen if seen and len(seen) >= LEAST_VIEWS else None
        self.problem, warnings = terms.target_sizes(terms.assume_users(problem, supply), supply)
        self._warnings = WarningList(warnings)
        self._has_rules = any(map(terms.has_page_rules, problem.bids))
        is_wanted = self._has_rules or problem.options.counts == "events"
        self.replays = is_wanted and problem.options.dispatch == "waterfall"
        self.replays &= 0 < len(problem.bids) <= MOST_BIDS

    def solve(
        self,
        warm_start: Result | None = None,
        on_progress: Callable[[Progress], None] | None = None,
        stop: Callable[[], bool] | None = None,
    ) -> Result:
        # Without steering, the engine's own waterfalls serve, and they must know the caps.
        keeps_caps = not (self.replays and self.problem.options.counts == "events")
        result = engine.solve(
            terms.restate_for_engine(self.problem, keeps_caps=keeps_caps),
            supply=self._supply,
            warm_start=warm_start,
            on_progress=on_progress,
            stop=stop,
        )
        plan, began = result.plan, time.monotonic()
        if any(map(_needs_terms, self.problem.bids)):
            terms.add_terms(result.policy, self._admitted)
        if self.replays and self.sample:
            self._replay(result, is_stopped=bool(stop and stop()))
            plan.seconds += time.monotonic() - began
        elif self._has_rules and not self.replays:
            self._warnings.add(
                "pages_not_planned",
                "The plan's figures leave out limits for each page, exclusions and roadblocks,"
                f" which it allows for only with waterfalls and up to {MOST_BIDS:,} bids.",
            )
        plan.warnings = [*self._warnings, *self._drop_stale(plan.warnings)]
        return result

    def _replay(self, result: Result, *, is_stopped: bool) -> None:
        policy, error = result.policy, min(result.plan.forecast_error, MAX_ERROR)
        assert policy.steering
        policy.steering.placements = self._learn()
        replay = self.open_replay(policy)
        params, traffic = (
            DescentParams(passes=3) if is_stopped else DescentParams(),
            1 - HAIRCUT * error,
        )

        def price_without(
            given_up: list[int], params: DescentParams
        ) -> tuple[Policy, Figures, list[int]]:
            assert policy.steering
            steering = policy.steering.model_copy(deep=True)
            for bonuses in (steering.bids[bid].bonuses for bid in given_up):
                bonuses.remove(max(bonuses))
            random = np.random.default_rng(self.problem.options.seed)
            prices = Descent(replay, steering.bids, traffic).run(params, random)
            priced = policy.model_copy(update={"steering": steering})
            write_prices(priced, replay.plan, self.instance, prices, error)
            figures = Figures(replay, DeliveryPlan(priced), self.instance, result.plan)
            return priced, figures, prices.doubtful

        # The engine chose the bonuses without the rules of pages, which make some too dear.
        given_up: list[int] = []
        priced, figures, doubtful = price_without(given_up, params)
        for bid in doubtful[: 0 if is_stopped else BONUS_TRIALS]:
            trial = price_without([*given_up, bid], replace(params, passes=params.passes // 2))
            if trial[1].find_value(traffic) > figures.find_value(traffic):
                given_up, (priced, figures, _) = [*given_up, bid], trial
        policy.steering = priced.steering
        figures.rewrite(result.plan)
        self._warn_of_assumptions()

    def open_replay(self, policy: Policy) -> Replay:
        assert self.sample
        offers = self._seen.offer[-10 * LEAST_VIEWS :] if self._seen else np.full(1, np.nan)
        return Replay(policy, self.sample, is_blind=bool(np.isfinite(offers).mean() > 1 / 2))

    @cached_property
    def sample(self) -> Sample | None:
        """It is None if no bid has any traffic ahead of it."""
        instance, horizon, progress = self.instance, self.problem.horizon, self.problem.progress
        if not (instance.open.any() and self._rows.by_period()[instance.now :].any()):
            return None
        at = progress and progress.at
        start = horizon.instant(at) if at else horizon.boundaries[instance.now]
        sample = Sampler(instance, self._source, self._rows, start.timestamp()).draw(self._history)
        if self.problem.options.serve_capped_without_user:
            sample.views.is_anonymous[:] = False
        return sample if (sample.weight * sample.is_ahead).any() else None

    @cached_property
    def instance(self) -> Instance:
        return at_mean_price(on_supply(self._admitted, self._rows), self._rows)

    @cached_property
    def _admitted(self) -> Instance:
        return admit(self.problem, self._supply)[0]

    @cached_property
    def _source(self) -> Source:
        return Source(self.problem, self._supply)

    @cached_property
    def _rows(self) -> Rows:
        return self._source.rows()

    @cached_property
    def _history(self) -> PageViews | None:
        """It holds the log's page views, and the book's own from the day after those end."""
        parts, file = [], self._file
        if isinstance(file, UploadedSupply) and file.visits:
            log = PageViews.from_log(
                file.visits, self.problem.horizon.zone, has_own_prices(self.problem)
            )
            if direct := getattr(self.problem.supply, "direct_sales", None):
                is_direct = Rows.from_masses(log.columns, np.ones((1, len(log)))).matching(direct)
                log = replace(log, cpm=np.where(is_direct, np.nan, log.cpm))
            parts.append(log)
        if self._seen:
            own_days = np.unique(self._seen.time // DAY)
            parts = [part.take(~np.isin(part.time // DAY, own_days[1:])) for part in parts]
            is_new = [~np.isin(self._seen.time // DAY, part.time // DAY) for part in parts]
            parts.append(self._seen.take(is_new[0]) if is_new else self._seen)
        parts = [part for part in parts if len(part)]
        return fill_prices(PageViews.join(parts)) if parts else None

    def _learn(self) -> PlacementModel:
        assert self.sample
        file, rates = self._file, None
        if isinstance(file, UploadedSupply) and any(b.vcpm or b.cpc for b in self.problem.bids):
            rates = file.rates(set(file.values()))
        model = learn_placements(self._history or self.sample.views, rates)
        days = (
            self.problem.horizon.boundaries[-1] - self.problem.horizon.boundaries[0]
        ).total_seconds() / DAY
        a_day = self._rows.with_past.by_period().sum() / days
        model.sample_rate = min(SAMPLED_A_DAY / max(a_day, 1), 1)
        return model

    def _warn_of_assumptions(self) -> None:
        history, options = self._history, self.problem.options
        has_pages = history is not None and bool((history.page >= 0).any())
        if self._has_rules and not has_pages and not options.placements_per_page:
            self._warnings.add(
                "pages_assumed",
                "Nothing says how impressions fall into pages, so the plan takes a page to have up"
                f" to {PLACEMENTS_PER_PAGE} placements. A log with page-view ids measures that, and"
                " so do a book's ad requests.",
                parameters=["placements_per_page"],
            )
        if self.problem.supply is not self._given.supply and not self._seen:
            self._warnings.add(
                "users_assumed",
                "Nothing says how many impressions a user sees, so frequency caps are planned for"
                f" {terms.IMPRESSIONS_A_DAY} a day, until the book's ad requests show it.",
                parameters=["mean_impressions_per_user_per_day"],
            )
        if options.counts == "events" and self.sample and not self.sample.views.cpm.any():
            self._warnings.add(
                "market_price_unknown",
                "The book knows no market price yet, so bids with a goal or a cap begin with low"
                " offers, which lose to most floors. Its next plans learn the prices from its"
                " traffic; a market CPM for the problem helps at once.",
                parameters=["market_cpm"],
            )
        if self._has_rules and options.counts != "events":
            self._warnings.add(
                "page_rules_need_ad_requests",
                "Limits for each page, exclusions and roadblocks hold only in a book's ad requests."
                " The plan's figures allow for them, while its channels, waterfalls and upper bound"
                " are for single impressions.",
            )

    def _drop_stale(self, warnings: list[str]) -> list[str]:
        """The engine takes creatives' sizes for targeting, and tells of its own value."""
        if self.problem.bids is not self._given.bids:
            own = unknown_values(self._given, vocabulary_of(self._given, self._supply))
            warnings = [*own, *(w for w in warnings if notice_of(w).code != "unknown_values")]
        return [
            w for w in warnings if not (self.replays and notice_of(w).code == "cost_of_caution")
        ]


def _needs_terms(bid: Bid) -> bool:
    return bool(
        bid.creatives
        or bid.viewability
        or bid.ctr
        or terms.has_page_rules(bid)
        or terms.has_frequency_caps(bid)
    )
