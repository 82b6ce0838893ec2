"""A backtest runs a real book through a log: it plans again, and steers in between."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Literal

import numpy as np

from adalloc.arrays import Floats, quotient
from adalloc.books.local import LocalBook
from adalloc.books.periods import itemise, tabulate
from adalloc.books.terms import Terms
from adalloc.compiled import Instance
from adalloc.compiled.flights import flight_of
from adalloc.errors import InfeasibleError
from adalloc.schema import Bid, Problem
from adalloc.schema.notice import WarningList
from adalloc.serving.frequency import Seen
from adalloc.simulation.pacer import use_pacer
from adalloc.simulation.stream import Stream
from adalloc.supply.rows import Rows, SupplyFile


class Backtest:
    """`instance` has one market price."""

    def __init__(self, instance: Instance, supply: SupplyFile | None, stream: Stream) -> None:
        self._instance, self._supply, self._stream = instance, supply, stream
        self.warnings = WarningList()
        if stream.weight > 1:
            self.warnings.add(
                "log_sampled",
                f"The book and the pacer decided one impression in {stream.weight:,}, so their"
                " values may be off by about 0.1%.",
            )

    def run(self, problem: Problem, plans_a_day: int) -> 'dict[Literal["book", "pacer"], Run]':
        instance, problem = self._instance, fit_to_horizon(problem, self._instance)
        terms = Terms(
            problem=problem.model_dump(mode="json", exclude_none=True, exclude={"progress"})
        )
        steered, paced = (Run(terms, self._supply, instance, self._stream) for _ in range(2))
        moments = list(list_moments(instance, plans_a_day))
        use_pacer(paced.book.adopt(steered.book.plan(moments[0].timestamp())).server, instance)
        paced.serve(moments[0], moments[-1])
        for start, end in pairwise(moments):
            if start > moments[0]:
                plan_on_the_way(steered.book, start, self.warnings)
            steered.serve(start, end)
        return {"book": steered, "pacer": paced}


def plan_on_the_way(book: LocalBook, moment: datetime, warnings: WarningList) -> None:
    try:
        book.plan(moment.timestamp())
    except InfeasibleError as error:
        warnings.add("plan_failed", f"A plan on the way failed, and the last one served: {error}")


def find_start(instance: Instance) -> datetime:
    horizon, at = (
        instance.problem.horizon,
        instance.problem.progress and instance.problem.progress.at,
    )
    return horizon.instant(at) if at else horizon.boundaries[instance.now]


def list_moments(instance: Instance, plans_a_day: int) -> Iterator[datetime]:
    """Yields the times of plans, then the end. A daily one stays at midnight when clocks change."""
    horizon = instance.problem.horizon
    yield (start := find_start(instance))
    local, end = start.astimezone(horizon.zone), horizon.boundaries[-1]
    moment = local.replace(hour=0, minute=0, second=0, microsecond=0)
    while (moment := moment + timedelta(days=1) / plans_a_day) < end:
        if moment > local:
            yield moment.astimezone(end.tzinfo)
    yield end


def fit_to_horizon(problem: Problem, instance: Instance) -> Problem:
    """The instance has had opening balances taken off its bids and its campaigns."""
    bids, campaigns = list(_end_inside(instance)), instance.problem.campaigns
    return problem.model_copy(update={"bids": bids, "campaigns": campaigns})


def _end_inside(instance: Instance) -> Iterator[Bid]:
    """Each plan would prorate a longer flight anew, and so move the goals that it is judged by."""
    horizon = instance.problem.horizon
    for index, bid in enumerate(instance.bids):
        changes: dict[str, object] = {}
        if instance.last[index] == instance.periods - 1:
            periods = int(instance.first[index]), instance.periods - 1
            changes = {"start": None, "end": None, "periods": periods}
        if changes and flight_of(bid, horizon, instance.now).share_inside < 1:
            if np.isfinite(instance.cap[index]):
                changes["max_impressions"] = instance.cap[index]
            if bid.guarantee:
                owed = {"impressions": instance.owed[index]}
                if bid.guarantee.clicks is not None and bid.ctr:
                    owed["clicks"] = instance.owed[index] * bid.ctr
                changes["guarantee"] = bid.guarantee.model_copy(update=owed)
        yield bid.model_copy(update=changes)


class Run:
    """It keeps what its book has delivered, and what the market would have paid for that."""

    def __init__(
        self, terms: Terms, supply: SupplyFile | None, instance: Instance, stream: Stream
    ) -> None:
        self._stream, self._bids, self._step = stream, instance.index, instance.problem.horizon.step
        self._edges = [moment.timestamp() for moment in instance.problem.horizon.boundaries]
        past = itemise(instance.past, instance.index, self._edges)
        self.book = LocalBook(terms, supply, past, stream.weight)
        self._capped = {bid.id for bid in instance.bids if bid.frequency_cap or bid.frequency_caps}
        self._wins: dict[int, list[tuple[str, dict[str, int]]]] = defaultdict(list)
        """Each user saw these capped bids, in these windows."""
        self._sold_at: dict[float | None, float] = defaultdict(float)
        """So many impressions were sold at each market price."""

    def serve(self, start: datetime, end: datetime) -> None:
        stream = self._stream
        for time, row, user in stream.between(start, end):
            cpm, seen = stream.cpm[row], self._seen(user, time) if user in self._wins else None
            impression = {"features": stream.features[row], "time": time, "seen": seen}
            if (bid := self.book.decide([impression | {"market_cpm": cpm}])[0].bid) is not None:
                self._sold_at[cpm] += stream.weight
                if bid in self._capped:
                    self._wins[user].append((bid, stream.windows(time, self._step)))

    def _seen(self, user: int, time: datetime) -> Seen:
        now = self._stream.windows(time, self._step)
        seen: dict[str, Counter[str]] = defaultdict(Counter)
        for bid, then in self._wins[user]:
            seen[bid].update(window for window, number in now.items() if then[window] == number)
        return seen

    def add_levels(self, instance: Instance, rows: Rows) -> Floats:
        """Gives the delivery with the price levels of `rows`, each of which gets what is unsold."""
        delivered = instance.past.copy()
        delivered[~instance.is_level] = tabulate(self.book.counts, self._bids, self._edges)
        sold = (delivered - instance.past).sum() / (sum(self._sold_at.values()) or 1)
        unsold = instance.unsold(rows.by_period(), delivered - instance.past)[instance.now :]
        for level in np.flatnonzero(instance.is_level):
            bid = instance.bids[level]
            came = rows.by_period(rows.matching(bid.targeting))[instance.now :].sum()
            left = max(came - sold * self._sold_at[bid.cpm], 0)
            delivered[level, instance.now :] += left * quotient(unsold, unsold.sum())
        return delivered
