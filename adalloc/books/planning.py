"""A book's next plan, from its terms, its counts and the traffic that it has seen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from adalloc.books import rolling
from adalloc.books.billing import Bill
from adalloc.books.delivery import Delivery, count_paid_events
from adalloc.books.page_sample import PageSample
from adalloc.books.remaining import restate_terms
from adalloc.books.terms import Json, Terms
from adalloc.books.traffic import list_prices, seen_in
from adalloc.clock import DAY
from adalloc.pageviews.solving import PagePlanner
from adalloc.schema import Policy, Problem, Progress, Result, parse_problem
from adalloc.serving.ledger import Ledger
from adalloc.serving.pacing.offers import carry_multipliers
from adalloc.serving.pacing.plan import DeliveryPlan
from adalloc.serving.server import Counting
from adalloc.supply.distinctions import Distinctions
from adalloc.supply.rows import SupplyFile
from adalloc.supply.stored.joining import LEAST_SHARE, AllSeen
from adalloc.supply.stored.uploaded import UploadedSupply

PRICE_DAYS = 7
"""Market prices are learned from so many days, which hold each weekday once."""
LEAST_PRICES = 30
"""A book that was told no price learns from so many rendered placements, since any beats none."""


def knows_prices(problem: Json) -> bool:
    supply = problem["supply"]
    has_rows = any(row.get("market_cpm") is not None for row in supply.get("rows", ()))
    return bool(problem.get("market_cpm") or supply.get("market_prices") or has_rows)


@dataclass(frozen=True)
class Planning:
    """The plan starts from `at`, and is made `today`."""

    terms: Terms
    counting: Counting
    delivery: Delivery
    supply: SupplyFile | None
    traffic: Sequence[bytes]
    at: float
    today: float
    serving: Result | None
    """This plan has decided until now."""
    sample: Sequence[bytes] = ()
    """It holds the book's packed sample of page views."""
    serves_capped_without_user: bool = False

    @cached_property
    def window(self) -> rolling.Window:
        rolling.check_time(self.terms.periods, self.terms.rolls, self.at)
        return rolling.window_at(self.terms, self.delivery.counts, self.at, self.today)

    @cached_property
    def problem(self) -> Json:
        window, (terms, spends) = self.window, restate_terms(Bill(self.delivery, self.at))
        problem = rolling.problem_at(terms, self.delivery, spends, self.counting, self.at, window)
        if prices := self._observe_prices():
            problem["supply"] = problem["supply"] | {"observed_prices": prices}
        if self.serves_capped_without_user:
            problem["options"] = problem["options"] | {"serve_capped_without_user": True}
        return problem

    @cached_property
    def parsed(self) -> Problem:
        return parse_problem(self.problem, has_file=self.supply is not None)

    def solve(
        self,
        warm_start: Result | None = None,
        on_progress: Callable[[Progress], None] | None = None,
        stop: Callable[[], bool] | None = None,
    ) -> Result:
        supply, warm_start = self.supply, self.serving or warm_start
        # Where reports count, a request may never render, so requests are no measure of supply.
        if isinstance(supply, UploadedSupply) and self.traffic and self.counting != "reports":
            until = datetime.fromtimestamp(self.at, UTC)
            supply = supply.joined(self._seen, self.parsed.horizon, until)
        seen = PageSample(self.sample).as_page_views(self.parsed.horizon.zone, self.at)
        result = PagePlanner(self.parsed, supply, seen).solve(warm_start, on_progress, stop)
        assert result.policy.steering
        bids = result.policy.steering.bids
        paid = {at: bid.paid_events for at, bid in enumerate(bids) if bid.paid_events}
        for at, total in count_paid_events(self.delivery, [bid.id for bid in bids], paid).items():
            paid[at].counted = total
        if self.serving and self.counting != "reports":
            self._carry_lags(self.serving.policy, result.policy)
        return result

    @cached_property
    def _seen(self) -> AllSeen:
        return seen_in(self.traffic)

    def _observe_prices(self) -> list[Json]:
        seen, at, file = self._seen, self.at, self.supply
        since = at - PRICE_DAYS * DAY
        if self.terms.problem["supply"].get("market_prices") and isinstance(file, UploadedSupply):
            # A report's own prices stand for the days that it covers, unless it is a forecast.
            last_day = self.terms.periods.seconds((file.reading.end or "1970-01-01")[:10])
            since = max(since, last_day + DAY) if last_day < at else since
        seen = seen.only(np.isfinite(seen.cpm) & (since <= seen.time) & (seen.time < at))
        forecast = np.mean(self.serving.plan.supply_by_period) if self.serving else 0
        least = LEAST_SHARE * forecast * DAY / self.terms.periods.length
        if self.counting == "events" and not knows_prices(self.terms.problem):
            least = min(least, LEAST_PRICES)
        if seen.impressions.sum() <= least:
            return []
        return list_prices(seen, Distinctions.of(self.terms.parsed).tests)

    def _carry_lags(self, earlier: Policy, policy: Policy) -> None:
        assert policy.steering
        ledger = Ledger(plan := DeliveryPlan(earlier))
        counts = self.delivery.tabulate(plan.ids, plan.calendar.edges)
        ledger.reset(counts, count_paid_events(self.delivery, plan.ids, plan.paid_events))
        multipliers = carry_multipliers(ledger, DeliveryPlan(policy)).round(4).tolist()
        for bid, multiplier in zip(policy.steering.bids, multipliers, strict=True):
            bid.multiplier = multiplier
