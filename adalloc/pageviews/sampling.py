"""Lays page views over a horizon, and weighs them so that they add up to its forecast."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Floats, Ints, Mask, grouped, quotient, runs_from, summed
from adalloc.clock import DAY, DAY_HOURS, HOUR
from adalloc.compiled import Instance
from adalloc.limits import MAX_PLACEMENTS
from adalloc.schema.horizon import WEEKDAYS
from adalloc.supply.habits import Habits
from adalloc.supply.page_views import PageViews, to_wall_clock
from adalloc.supply.prices import MARKET, levels_of
from adalloc.supply.rows import Column, Rows
from adalloc.supply.source import Source

SIZE = 200_000
"""A replay of so many placements takes some hundredths of a second."""
ASSUMED_SIZE = 60_000
MOST_CELLS = 3e8
"""It bounds placements x bids, and so the memory and time of a large book."""
LEAST_ROWS = 200
"""A bid that matches fewer of the sample gets placements of its own, drawn from the forecast."""
PLACEMENTS_PER_PAGE = 3
PRIOR_ROWS = 20
"""A bid's period is weighed to its forecast only as far as it has more rows than this."""
_THURSDAY = 3
"""It is the weekday of the first day of 1970."""


class Part(NamedTuple):
    views: PageViews
    weight: Floats


@dataclass(frozen=True)
class Sample:
    """The arrays are by placement, with each page's together and its cheapest first."""

    views: PageViews
    first: Ints
    """This is where each page begins, and where the last one ends. Pages are in order of time."""
    kind: Ints
    matches: Mask
    """It is kinds x bids."""
    period: Ints
    weight: Floats
    """Each placement stands for so many, if it renders."""
    is_ahead: Mask
    """The others came before the plan, and only use up frequency caps."""


class Sampler:
    def __init__(self, instance: Instance, source: Source, rows: Rows, start: float) -> None:
        self._instance, self._source, self._rows = instance, source, rows
        problem, zone = instance.problem, instance.problem.horizon.zone
        edges = [start, *(moment.timestamp() for moment in problem.horizon.boundaries)]
        wall = to_wall_clock(np.array(edges, np.int64), zone)
        self._start, self._edges = int(wall[0]), wall[1:]
        self._end = int(self._edges[instance.last.max(initial=0) + 1])
        self._size = int(min(SIZE, MOST_CELLS / max(len(instance.bids), 1)))
        self._per_page = problem.options.placements_per_page or PLACEMENTS_PER_PAGE
        self._random = np.random.default_rng(problem.options.seed)
        self._habits = Habits.of(problem, rows.impressions_per_user, rows.users_by_hours)
        self.forecast: Floats = np.array(
            [rows.by_period(rows.matching(bid.targeting)) for bid in instance.bids]
        ) * instance.open  # fmt: skip

    def draw(self, history: PageViews | None) -> Sample:
        """With no `history`, pages are drawn from the forecast."""
        everything = np.ones(len(self._rows), bool)
        parts = [self._project(history) if history else self._assume(everything, ASSUMED_SIZE)]
        sample = self._arrange(parts)
        counted = self._sum_by_bid(sample, np.ones(len(sample.kind))).sum(axis=1)
        thin = np.flatnonzero((counted < LEAST_ROWS) & (self.forecast.sum(axis=1) > 0))
        sampled = self._sum_by_bid(sample, sample.weight).sum(axis=1)
        for bid in thin.tolist():
            matching = self._rows.matching(self._instance.bids[bid].targeting)
            size = min(LEAST_ROWS, self._size // len(thin))
            views, weight = self._assume(matching, size, self._instance.open[bid])
            # They share the bid's forecast with the few that the sample had.
            wanted = self.forecast[bid].sum()
            parts.append(Part(views, weight * max(1 - sampled[bid] / wanted, 1 / 2)))
        return self._rake(self._arrange(parts) if len(thin) else sample)

    def _project(self, history: PageViews) -> Part:
        """Each day takes a past one of its weekday. They are in a row, so users come back."""
        history = _keep_whole_days(history, self._start)
        days, firsts, sizes = np.unique(history.time // DAY, return_index=True, return_counts=True)
        first = self._edges[0] if self._instance.counts_users.any() else self._start
        wanted = np.arange(max(first // DAY, self._start // DAY - len(days)), -(-self._end // DAY))
        source, lap = np.zeros((2, len(wanted)), np.int64)
        for place, day in enumerate(wanted.tolist()):
            alike = np.flatnonzero((days - day) % 7 == 0)[::-1]
            back = wanted[-1] - day + (days[-1] - wanted[-1]) % 7
            choices, back = (alike, back // 7) if len(alike) else (np.arange(len(days)), back)
            lap[place], source[place] = back // len(choices), choices[back % len(choices)]
            if day in days:  # The file itself holds this day.
                lap[place], source[place] = -1, np.searchsorted(days, day)
        row = runs_from(firsts[source], sizes[source])
        at = np.repeat(np.arange(len(wanted)), sizes[source])
        is_kept = _scatter(history.user[row]) < self._size / max(len(row), 1)
        views, at = history.take(row[is_kept]), at[is_kept]
        views = replace(
            views,
            time=wanted[at] * DAY + views.time % DAY,
            user=grouped([_number(views.user), lap[at] + 1], len(at))[0],
            page=np.where(views.page < 0, -1, views.page * len(wanted) + at),
        )
        views = views.take((self._edges[0] <= views.time) & (views.time < self._end))
        period, is_ahead = self._find_period(views), views.time >= self._start
        rendered = summed(period, is_ahead & (views.rendered != 0), self._instance.periods)
        weight = quotient(self._rows.by_period(), rendered)[period]
        return Part(
            views, np.where(is_ahead, weight, weight[is_ahead].mean() if any(is_ahead) else 0)
        )

    def _assume(self, matching: Mask, size: int, periods: Mask | None = None) -> Part:
        """Draws users from the forecast's rows. Each keeps one row within a period."""
        rows, random, start, end = self._rows, self._random, self._start, self._end
        if periods is not None:
            flown = np.flatnonzero(periods)
            start, end = max(start, self._edges[flown[0]]), self._edges[flown[-1] + 1]
        first, after = start // HOUR, max(-(-end // HOUR), start // HOUR + 1)
        if self._habits:
            shift = _THURSDAY * DAY_HOURS  # The habits' clock starts on a Monday.
            user, hour = self._habits.timelines(first + shift, after + shift, size, random)
            hour -= shift
            # A page's placements come together, in the hour of its first.
            day = grouped([user, hour // DAY_HOURS], len(user))[0]
            place = np.arange(len(user))
            hour = hour[place - (place - np.searchsorted(day, day)) % self._per_page]
        else:
            user = np.arange(size) // self._per_page
            hour = first + user * (after - first) // (user[-1] + 1)
        sitting, _ = grouped([user, hour - first], len(user))
        time = np.clip(hour * HOUR + random.integers(HOUR, size=len(user))[sitting], start, end - 1)
        period = np.searchsorted(self._edges, time, side="right") - 1
        row, weight = np.zeros(len(user), np.int64), np.zeros(len(user))
        shape = self._source.day_shape
        by_hour = np.ones(len(user)) if shape is None else shape[time // HOUR % DAY_HOURS] + 1e-9
        for each in np.unique(period).tolist():
            mass, own = (rows.mass_in(each) * matching).cumsum(), np.flatnonzero(period == each)
            if len(mass) and mass[-1] > 0:
                draws = (random.permutation(n := len(np.unique(user[own]))) + random.random()) / n
                row[own] = np.searchsorted(mass, draws * mass[-1])[_number(user[own])]
                weight[own] = mass[-1] * by_hour[own] / by_hour[own].sum()
        kept = np.flatnonzero(weight)
        row, unknown = row[kept], np.full(len(kept), np.nan)
        cpm = (
            levels_of(rows)[rows.columns[MARKET].codes[row]] if MARKET in rows.columns else unknown
        )
        columns = {
            name: column.take(row)
            for name, column in rows.columns.items()
            if name not in (MARKET, *rows.derived)
        }
        page, is_anonymous = np.full(len(kept), -1), np.zeros(len(kept), bool)
        views = PageViews(
            columns,
            time[kept],
            user[kept],
            is_anonymous,
            page,
            unknown,
            unknown,
            unknown,
            cpm,
            unknown,
        )
        return Part(views, weight[kept])

    def _arrange(self, parts: list[Part]) -> Sample:
        views = PageViews.join([part.views for part in parts])
        weight = np.concatenate([part.weight for part in parts])
        cpm = np.where(np.isnan(views.cpm), self._instance.problem.market_cpm, views.cpm)
        page = self._number_pages(views)
        began = np.full(page.max(initial=0) + 1, np.iinfo(np.int64).max)
        np.minimum.at(began, page, views.time)
        order = np.lexsort((cpm, page, began[page]))
        views = replace(views, time=began[page], user=_number(views.user), cpm=cpm).take(order)
        first = np.flatnonzero(np.diff(page[order], prepend=-1, append=-1))
        kind, matches = self._match(views)
        period, is_ahead = self._find_period(views), views.time >= self._start
        return Sample(views, first, kind, matches, period, weight[order], is_ahead)

    def _number_pages(self, views: PageViews) -> Ints:
        """Where pages are not told apart, a user's impressions of one hour fill them in turn."""
        is_told = views.page >= 0
        within = np.where(is_told, views.page, -1 - views.time // HOUR)
        group = grouped([_number(views.user), _number(within)], len(views))[0]
        order = np.lexsort((views.time, group))
        rank = np.empty(len(views), np.int64)
        rank[order] = np.arange(len(views)) - np.searchsorted(group[order], group[order])
        place = rank // np.where(is_told, MAX_PLACEMENTS, self._per_page)
        return grouped([group, place], len(views))[0]

    def _match(self, views: PageViews) -> tuple[Ints, Mask]:
        distinctions, time = self._source.distinctions, views.time
        clock = {
            "hour": Column([(str(hour),) for hour in range(DAY_HOURS)], time // HOUR % DAY_HOURS),
            "weekday": Column([(day,) for day in WEEKDAYS], (time // DAY + _THURSDAY) % 7),
        }
        columns = views.columns | {name: clock[name] for name in self._rows.derived}
        columns = {name: columns[name] for name in distinctions.tests if name in columns}
        classes = (distinctions.classes(name, c)[c.codes] for name, c in columns.items())
        kind, members = grouped(classes, len(views))
        columns = {name: column.take(members) for name, column in columns.items()}
        kinds = Rows.from_masses(columns, np.ones((1, len(members))))
        return kind, np.stack([kinds.matching(bid.targeting) for bid in self._instance.bids], 1)

    def _rake(self, sample: Sample) -> Sample:
        """Moves the weights towards each bid's forecast, and holds each period's total to its."""
        matches = csr_array(sample.matches).astype(np.float32)
        sharers, weight = np.maximum(matches @ self._instance.open, 1), sample.weight.copy()
        is_counted = sample.is_ahead & (sample.views.rendered != 0)
        counts, supply = self._sum_by_bid(sample, np.ones(len(weight))), self._rows.by_period()
        trust = counts / (counts + PRIOR_ROWS)
        for _ in range(6):
            sampled = self._sum_by_bid(sample, weight)
            overall = quotient(self.forecast.sum(axis=1), sampled.sum(axis=1), 1)[:, None]
            ratio = trust * quotient(self.forecast, sampled, 1) + (1 - trust) * overall
            step = matches @ (np.log(np.maximum(ratio, 1e-3)) * self._instance.open) / sharers
            weight *= np.exp(step[sample.kind, sample.period] * sample.is_ahead)
            total = summed(sample.period, weight * is_counted, len(supply))
            weight *= np.where(sample.is_ahead, quotient(supply, total)[sample.period], 1)
        return replace(sample, weight=weight)

    def _sum_by_bid(self, sample: Sample, weight: Floats) -> Floats:
        """Gives bids x periods: the weight that is still to render, in each bid's flight."""
        weight = weight * (sample.is_ahead & (sample.views.rendered != 0))
        shape = self._instance.periods, len(sample.matches)
        by_kind = csr_array((weight, (sample.period, sample.kind)), shape=shape)
        sums: Floats = (by_kind @ csr_array(sample.matches)).toarray().T * self._instance.open
        return sums

    def _find_period(self, views: PageViews) -> Ints:
        return np.searchsorted(self._edges, views.time, side="right") - 1


def _keep_whole_days(history: PageViews, start: int) -> PageViews:
    """Sorts by time. If no day is whole, each is stretched over all the hours."""
    history = history.take(np.argsort(history.time, kind="stable"))
    time = history.time
    days, firsts, sizes = np.unique(time // DAY, return_index=True, return_counts=True)
    is_whole = time[firsts + sizes - 1] - time[firsts] >= DAY * 2 / 3
    # A book has seen only a part of the day on which it plans.
    is_whole &= (days != start // DAY) | np.isnan(history.rendered[firsts + sizes - 1])
    if is_whole.any():
        return history.take(np.repeat(is_whole, sizes))
    moment = _scatter(history.user * 31 + time // HOUR) * (DAY - HOUR) + time % HOUR
    return replace(history, time=time // DAY * DAY + moment.astype(np.int64))


def _number(values: Ints) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def _scatter(numbers: Ints) -> Floats:
    """Maps whole numbers evenly to [0, 1)."""
    return (numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) / 2.0**64
