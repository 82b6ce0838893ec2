"""A book run through a log as the service would run it: planned again, and steered between."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from adalloc import engine
from adalloc.arrays import Floats, quotient
from adalloc.compiled import Instance
from adalloc.errors import InfeasibleError
from adalloc.schema import Bid, Problem, Result
from adalloc.schema.problem import Delivered
from adalloc.serving import Steerer
from adalloc.serving.frequency import Seen
from adalloc.simulation.pacer import Pacer
from adalloc.simulation.stream import Stream
from adalloc.supply.rows import Rows, SupplyFile
from adalloc.supply.stored.uploaded import UploadedSupply


class Season:
    """`book` has one market price."""

    def __init__(self, book: Instance, supply: SupplyFile | None, stream: Stream) -> None:
        self._book, self._supply, self._stream = book, supply, stream
        self._horizon = book.problem.horizon
        at = book.problem.progress and book.problem.progress.at
        self._start = self._horizon.instant(at) if at else self._horizon.boundaries[book.now]
        self.warnings: list[str] = []
        if stream.weight > 1:
            self.warnings.append(
                f"The book and the pacer decided one impression in {stream.weight:,}, so their"
                " values may be off by about 0.1%."
            )

    def run(self, problem: Problem, plans_a_day: int) -> tuple["Tally", "Tally"]:
        """The book, and the pacer."""
        problem = problem.model_copy(update={"bids": list(_ending_inside(self._book))})
        steered, result, steerer, paced = Tally(self._book, self._stream), None, None, None
        for start, end in pairwise(self._moments(plans_a_day)):
            try:
                result = self._plan(problem, start, steerer, result)
            except InfeasibleError as error:
                if steerer is None:
                    raise
                self.warnings.append(f"A plan on the way failed, and the last one served: {error}")
            else:
                steerer = Steerer(result.policy, after=steerer, seed=0, weight=self._stream.weight)
                if paced is None:
                    paced = Tally(self._book, self._stream)
                    pacer = Pacer(result.policy, self._book, self._stream.weight)
                    paced.serve(pacer, start, self._horizon.boundaries[-1])
            steered.serve(steerer, start, end)
        assert paced is not None
        return steered, paced

    def _moments(self, plans_a_day: int) -> Iterator[datetime]:
        """By the local clock, so that a daily plan stays at midnight when clocks change."""
        local, end = self._start.astimezone(self._horizon.zone), self._horizon.boundaries[-1]
        yield self._start
        moment = local.replace(hour=0, minute=0, second=0, microsecond=0)
        while (moment := moment + timedelta(days=1) / plans_a_day) < end:
            if moment > local:
                yield moment.astimezone(end.tzinfo)
        yield end

    def _plan(
        self, problem: Problem, at: datetime, steerer: Steerer | None, last: Result | None
    ) -> Result:
        changes = {"options": problem.options.model_copy(update={"counts": "decisions"})}
        supply = self._supply
        if steerer is not None:
            period = bisect_right(self._horizon.boundaries, at) - 1
            progress = Delivered(
                period=period, at=at.isoformat(), delivered=dict(steerer.delivered)
            )
            problem = problem.model_copy(update={"progress": progress})
            if isinstance(supply, UploadedSupply):
                supply = supply.joined(self._stream.seen(at), self._horizon, at)
        return engine.solve(problem.model_copy(update=changes), supply=supply, warm_start=last)


def _ending_inside(book: Instance) -> Iterator[Bid]:
    """Each plan would prorate a longer flight anew, and so move the goals that it is judged by."""
    for index, bid in enumerate(book.bids):
        changes: dict[str, object] = {}
        if book.last[index] == book.periods - 1:
            changes = {
                "start": None,
                "end": None,
                "periods": (int(book.first[index]), book.periods - 1),
            }
            if np.isfinite(book.cap[index]):
                changes["max_impressions"] = book.cap[index]
            if bid.guarantee:
                owed = {"impressions": book.owed[index]}
                changes["guarantee"] = bid.guarantee.model_copy(update=owed)
        yield bid.model_copy(update=changes)


class Tally:
    """What one contender has delivered, and what the market would have paid for that."""

    def __init__(self, book: Instance, stream: Stream) -> None:
        self._stream, self.delivered = stream, book.past.copy()
        self._capped = {bid.id for bid in book.bids if bid.frequency_cap or bid.frequency_caps}
        self._step = book.problem.horizon.step
        self._wins: dict[int, list[tuple[str, dict[str, int]]]] = defaultdict(list)
        """User -> each capped bid that they saw, and in which windows."""
        self.sold_at: dict[float | None, float] = defaultdict(float)
        """Market CPM -> impressions."""

    def serve(self, steerer: Steerer, start: datetime, end: datetime) -> None:
        stream = self._stream
        for time, row, user in stream.between(start, end):
            cpm = stream.cpm[row]
            seen = self._seen(user, time) if user in self._wins else None
            bid = steerer.decide(stream.features[row], time, None, seen, cpm).bid
            if bid is not None:
                self.sold_at[cpm] += stream.weight
                if bid in self._capped:
                    self._wins[user].append((bid, stream.windows(time, self._step)))
        self.delivered = np.array(list(steerer.delivered.values())).reshape(self.delivered.shape)

    def _seen(self, user: int, time: datetime) -> Seen:
        now = self._stream.windows(time, self._step)
        seen: dict[str, Counter[str]] = defaultdict(Counter)
        for bid, then in self._wins[user]:
            seen[bid].update(window for window, number in now.items() if then[window] == number)
        return seen

    def with_levels(self, book: Instance, rows: Rows) -> Floats:
        """For a book with the levels of `rows`: each gets what was not sold, in any period."""
        delivered = book.past.copy()
        delivered[~book.is_level] = self.delivered
        sold = (self.delivered - book.past[~book.is_level]).sum() / (
            sum(self.sold_at.values()) or 1
        )
        unsold = book.unsold(rows.by_period(), delivered - book.past)[book.now :]
        for level in np.flatnonzero(book.is_level):
            bid = book.bids[level]
            came = rows.by_period(rows.matching(bid.targeting))[book.now :].sum()
            left = max(came - sold * self.sold_at[bid.cpm], 0)
            delivered[level, book.now :] += left * quotient(unsold, unsold.sum())
        return delivered
