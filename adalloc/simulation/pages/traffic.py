"""The page views of a horizon, as ad requests and as what each bid could have had of them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, grouped, spread_evenly
from adalloc.clock import DAY, DAY_HOURS, HOUR
from adalloc.compiled import Instance
from adalloc.limits import MAX_PLACEMENTS
from adalloc.pageviews.learning import fill_prices
from adalloc.schema import Bid, Horizon
from adalloc.schema.ad_requests import AdRequest, Placement
from adalloc.schema.horizon import WEEKDAYS
from adalloc.serving.pages.terms import SIZE, list_spellings
from adalloc.simulation.backtest import find_start
from adalloc.supply.page_views import PageViews, to_wall_clock
from adalloc.supply.reports.reading import Reading
from adalloc.supply.rows import Column, Rows
from adalloc.supply.visits import Visits

MOST_PLACEMENTS = 100_000
"""Each contender serves so many in about a quarter of a minute."""
_EPOCH = datetime(1970, 1, 1)
_THURSDAY = 3
"""It is the weekday of the first day of 1970."""


class PageTraffic:
    """The arrays are by placement, in order of time. Each stands for `weight` impressions.

    In `views`, a negative user is unknown, and every price is known.
    """

    def __init__(self, views: PageViews, horizon: Horizon, weight: int = 1) -> None:
        self._horizon, self.weight = horizon, weight
        page = np.unique(views.page, return_inverse=True)[1]
        began = np.full(page.max(initial=0) + 1, np.iinfo(np.int64).max)
        np.minimum.at(began, page, views.time)
        local = (_EPOCH + timedelta(seconds=each) for each in began[page].tolist())
        seconds = np.array([each.replace(tzinfo=horizon.zone).timestamp() for each in local])
        order = np.lexsort((page, seconds))
        self.seconds: Floats = seconds[order]
        wall = to_wall_clock(self.seconds.astype(np.int64), horizon.zone)
        self.views = replace(views.take(order), time=wall)
        begins = np.diff(page[order], prepend=-1) != 0
        place = np.arange(len(order)) - np.flatnonzero(begins)[begins.cumsum() - 1]
        begins = place % MAX_PLACEMENTS == 0
        self.page: Ints = begins.cumsum() - 1
        self.first: Ints = np.append(np.flatnonzero(begins), len(order))
        """This is where each page begins, and where the last one ends."""
        edges = [moment.timestamp() for moment in horizon.boundaries]
        self.period: Ints = np.searchsorted(edges, self.seconds, side="right") - 1
        self.rendered: Mask = self.views.rendered != 0

    def __len__(self) -> int:
        return len(self.seconds)

    @classmethod
    def from_log(cls, visits: Visits, reading: Reading, instance: Instance) -> Self | None:
        """Gives None if the sample of visits leaves out the horizon's first days."""
        problem, horizon = instance.problem, instance.problem.horizon
        views = PageViews.from_log(replace(visits, has_pages=True), horizon.zone, has_prices=True)
        moments = find_start(instance).timestamp(), horizon.boundaries[-1].timestamp()
        start, end = to_wall_clock(np.array(moments, np.int64), horizon.zone)
        log_start = datetime.fromisoformat(reading.start or "1970-01-01") - _EPOCH
        is_cut = visits.span[0] >= log_start.total_seconds() + DAY
        if is_cut and views.time.min() >= start + HOUR:
            return None
        if reading.grain == "day":
            into_day = DAY * spread_evenly(int(views.page.max()) + 1)[views.page]
            views = replace(views, time=views.time + into_day.astype(np.int64))
        stands_for = visits.weight * visits.impressions.sum(dtype=float) / len(views)
        views = views.take((start <= views.time) & (views.time < end))
        # A book's decision stands for a whole number of impressions, so some users are left out.
        weight = math.ceil(stands_for * max(len(views) / MOST_PLACEMENTS, 1) - 1e-6)
        user = np.unique(views.user, return_inverse=True)[1]
        views = views.take(spread_evenly(len(views))[user] < stands_for / weight)
        if not len(views):
            return None
        cpm = fill_prices(views).cpm
        return cls(replace(views, cpm=np.nan_to_num(cpm, nan=problem.market_cpm)), horizon, weight)

    def make_requests(self, pages: range, *, is_blind: bool) -> Iterator[AdRequest]:
        kind, features = self._kinds
        for first, after in pairwise(self.first[pages.start : pages.stop + 1].tolist()):
            placements = [
                Placement(
                    id="placement",
                    features=features[kind[at]],
                    market_cpm=None if is_blind else self.views.cpm.item(at),
                )
                for at in range(first, after)
            ]
            user, time = self.views.user.item(first), self.seconds.item(first)
            yield AdRequest(
                user=user if user >= 0 else None,
                time=datetime.fromtimestamp(time, UTC).isoformat(),
                placements=placements,
            )

    def find_matches(self, bid: Bid) -> Mask:
        """Marks the placements that the bid targets, and that take one of its sizes."""
        matches = self._rows.matching(bid.targeting)
        if bid.creatives and (column := self.views.columns.get(SIZE)):
            own = {creative.size for creative in bid.creatives}
            taken = map(list_spellings, column.cells)
            fits = np.array([not sizes or not own.isdisjoint(sizes) for sizes in taken])
            matches = matches & fits[column.codes]
        return matches

    def number_windows(self, window: str) -> Ints:
        """Numbers the local hour, day or week of each placement, as frequency caps count them."""
        if window == self._horizon.step:
            return self.period
        day = self.views.time // DAY
        numbers = {"hour": self.views.time // HOUR, "day": day, "week": (day + _THURSDAY) // 7}
        return np.unique(numbers.get(window, np.zeros_like(day)), return_inverse=True)[1]

    @cached_property
    def _rows(self) -> Rows:
        time = self.views.time
        clock = {
            "hour": Column([(str(hour),) for hour in range(DAY_HOURS)], time // HOUR % DAY_HOURS),
            "weekday": Column([(day,) for day in WEEKDAYS], (time // DAY + _THURSDAY) % 7),
        }
        return Rows.from_masses(clock | self.views.columns, np.ones((1, len(self))))

    @cached_property
    def _kinds(self) -> tuple[list[int], list[dict[str, Any]]]:
        """Gives each placement's place in a list of the distinct sets of features."""
        columns = self.views.columns
        kind, members = grouped((column.codes for column in columns.values()), len(self))
        return kind.tolist(), [
            {
                name: cell[0] if len(cell) == 1 else list(cell)
                for name, column in columns.items()
                if (cell := column.cells[column.codes[member]])
            }
            for member in members.tolist()
        ]
