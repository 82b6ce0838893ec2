"""The traffic that really came, as rows to replay, and as the supply of a planner who knew it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Protocol, Self

import numpy as np

from adalloc import engine
from adalloc.clock import STEP_HOURS
from adalloc.compiled import Instance
from adalloc.errors import InvalidInputError
from adalloc.pageviews.terms import has_frequency_caps, has_page_rules
from adalloc.schema import Horizon, Problem
from adalloc.schema.horizon import TIME_FEATURES
from adalloc.schema.notice import warning
from adalloc.schema.supply import StoredSupply
from adalloc.simulation.pages.traffic import PageTraffic
from adalloc.simulation.stream import Stream
from adalloc.supply.clock import Dayparts
from adalloc.supply.distinctions import Distinctions
from adalloc.supply.habits import Habits
from adalloc.supply.prices import MARKET
from adalloc.supply.rows import Rows
from adalloc.supply.stored.uploaded import UploadedSupply
from adalloc.targeting import Node

HINDSIGHT_GAP = 2e-4
"""Well below the differences between the contenders that are measured against it."""


class Log(Protocol):
    def actual(self, horizon: Horizon, features: set[str]) -> Rows:
        """The traffic that came in each period of the horizon."""


def check_log(log: Log, horizon: Horizon) -> None:
    """Quick, so that a log which cannot be replayed is refused before anything is planned."""
    if not log.actual(horizon, set()).by_period().any():
        start, *_, end = horizon.local_boundaries()
        raise InvalidInputError(
            f"the log has no traffic in the horizon, {start} to {end}; plan for the days that it"
            " covers"
        )


class Logged:
    """Its prices count only if the problem has market prices; the problem's fill in for a log's."""

    def __init__(
        self, log: Log, book: Instance, distinctions: Distinctions, forecast: Rows
    ) -> None:
        self._problem, self._distinctions, self._forecast = book.problem, distinctions, forecast
        self._features, self._now = set(distinctions.tests) - {MARKET}, book.now
        self._lacks_prices = MARKET in distinctions.tests
        if self._lacks_prices and isinstance(log, UploadedSupply) and log.reading.revenue_column:
            supply, self._lacks_prices = book.problem.supply, False
            log = log.with_prices(supply.direct_sales if isinstance(supply, StoredSupply) else None)
        self._log = log
        check_log(log, book.problem.horizon)
        self.rows = self._rows_for(book.problem.horizon)

    def read_pages(self, problem: Problem, instance: Instance) -> PageTraffic | None:
        """Gives the log's page views, if it has them and they bear on what the bids earn."""
        log, bids = self._log, problem.bids
        if not (isinstance(log, UploadedSupply) and (visits := log.visits)):
            return None
        are_capped = any(map(has_frequency_caps, bids))
        is_wanted = any(map(has_page_rules, bids))
        if visits.has_users or not are_capped:
            counts_events = any(bid.viewability or bid.ctr for bid in bids)
            is_wanted |= problem.options.counts == "events"
            is_wanted |= visits.has_pages and (are_capped or counts_events)
        if not (is_wanted and bids):
            return None
        if self._lacks_prices or MARKET not in self._distinctions.tests:
            visits = replace(visits, cpm=None)
        return PageTraffic.from_log(visits, log.reading, instance)

    def stream(self) -> Stream:
        horizon = self._problem.horizon
        start, edges = horizon.boundaries[0], horizon.boundaries
        hours = [(edge - start) // timedelta(hours=1) for edge in edges]
        hourly = Horizon.model_construct(
            start=start.isoformat(), periods=hours[-1], step="hour", timezone=horizon.timezone
        )
        period_of_hour = np.repeat(np.arange(horizon.periods), np.diff(hours))
        rows, seed = self._rows_for(hourly), self._problem.options.seed
        habits = Habits.of(self._problem, self.rows.impressions_per_user, self.rows.users_by_hours)
        has_windows = any(bid.frequency_caps for bid in self._problem.bids)
        if habits and not has_windows:
            rows = replace(rows, impressions_per_user=habits.within(STEP_HOURS[horizon.step]))
        local = start.astimezone(horizon.zone)
        first = 0 if horizon.step == "week" else 24 * local.weekday() + local.hour
        return Stream(rows, start, period_of_hour, seed, habits if has_windows else None, first)

    def hindsight(self, market_cpm: float) -> float:
        """What no policy earns more than, on this traffic."""
        gap = min(self._problem.options.gap, HINDSIGHT_GAP)
        search = {"gap": gap, "forecast_error": 0, "dispatch": "waterfall"}
        supply = StoredSupply(kind="stored", id="log", market_prices=MARKET in self.rows.columns)
        changes = {"supply": supply, "market_cpm": market_cpm, "adjustments": []}
        changes["options"] = self._problem.options.model_copy(update=search)
        known = self._problem.model_copy(update=changes)
        return engine.solve(known, supply=_Known(self.rows, self._distinctions)).plan.upper_bound

    def warnings(self) -> Iterator[str]:
        rows = self.rows
        if self._lacks_prices:
            detail = "The log has no revenue, so each impression has the forecast's mean price."
            yield warning("log_lacks_prices", detail)
        yield from rows.warnings
        if lacking := sorted(self._features - set(rows.columns)):
            names = ", ".join(map(repr, lacking[:10])) + ", and more" * (len(lacking) > 10)
            detail = f"The log lacks features that bids test, so those tests fail: {names}."
            yield warning("log_lacks_features", detail)
        came, expected = rows.by_period()[self._now :], self._forecast.by_period()[self._now :]
        if idle := int(((came == 0) & (expected > 0)).sum()):
            yield warning(
                "log_incomplete",
                f"The log has no traffic in {idle} of the {len(came)} periods, while guarantees and"
                " bonuses are judged on the whole horizon.",
            )
        total, due = came.sum(), expected[came > 0].sum()
        if not due / 2 <= total <= due * 2:
            yield warning(
                "log_size_differs",
                f"The log has {total:,.0f} impressions where the forecast has {due:,.0f}. If one is"
                " a sample, give it a column of counts that scales it up.",
            )

    def _rows_for(self, horizon: Horizon) -> Rows:
        distinctions = self._distinctions
        wanted = self._features if self._lacks_prices else set(distinctions.tests)
        rows = distinctions.merged(self._log.actual(horizon, wanted))
        untimed = [name for name in TIME_FEATURES if name in self._features - set(rows.columns)]
        spread = Dayparts.of(horizon, distinctions, untimed).spread(rows)
        is_own = horizon is self._problem.horizon
        per_user = (rows if is_own else self.rows).impressions_per_user
        return replace(
            spread,
            impressions_per_user=per_user or self._forecast.impressions_per_user,
            users_by_hours=(rows if per_user else self._forecast).users_by_hours,
        )


class _Known:
    """Rows as a supply file that needs no forecast."""

    def __init__(self, rows: Rows, distinctions: Distinctions) -> None:
        self._rows, self._distinctions = rows, distinctions

    def values(self) -> Mapping[str, Iterable[str]]:
        return dict.fromkeys(self._distinctions.tests, ())

    def check(self, horizon: Horizon, span_days: float | None) -> list[str]:
        return []

    def has_users(self) -> bool:
        return bool(self._rows.impressions_per_user)

    def project(self, horizon: Horizon, features: set[str], span_days: float | None) -> Rows:
        return self._rows

    def with_prices(self, direct_sales: Node | None) -> Self:
        return self

    def forecast_error(self, horizon: Horizon) -> float:
        return 0

    def day_shape(self, horizon: Horizon) -> None:
        return None
