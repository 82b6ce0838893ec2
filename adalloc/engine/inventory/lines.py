"""Lines and demands: the units in which delivery is planned."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, summed
from adalloc.compiled import Instance
from adalloc.engine.inventory.audience import Audience
from adalloc.engine.inventory.sponsors import Sponsors
from adalloc.engine.kernels.bits import Indexes
from adalloc.errors import Fault, TooLargeError
from adalloc.limits import MAX_MIX_GROUPS
from adalloc.schema import Bid
from adalloc.supply.rows import Column, Rows
from adalloc.targeting import Node, all_of, fold, negation


class Reserves(NamedTuple):
    """It says how much of its later days a cautious plan lets a goal count on."""

    tomorrow: int
    """It is the first period of those days."""
    tiers: list[tuple[float, float, float]]
    """Each has a share of the goal's supply, one of its pace, and the chance of losing more."""
    mean_price: float


@dataclass(frozen=True)
class Lines:
    """A line is a bid, or one group of a bid that wants a representative mix.

    A demand is a line in a run of periods that no term tells apart: most lines have one.
    """

    bid: Ints
    """It ascends, so that each bid's lines, and their demands, lie together."""
    targeting: list[Node | None]
    demand_of: Indexes
    """It holds lines x periods; -1 where the line is not open."""
    demand_line: Ints
    demand_first: Ints
    """It holds each demand's first period."""
    is_level: Mask
    """It marks the lines that stand for the market's price levels."""
    sponsors: Sponsors | None = field(default=None, kw_only=True)
    """They are no lines: their shares come off the supply."""
    mix: Floats | None = field(default=None, kw_only=True)
    """It holds what a demand with a mix or a frequency cap matches before sponsors take any."""
    risk: Floats | None = None
    """In a cautious plan, an impression loses so much by being left until each demand."""
    reserves: Reserves | None = field(default=None, kw_only=True)
    audience: Audience | None = None
    """It is set where any bid has a frequency cap."""

    def __len__(self) -> int:
        return len(self.bid)

    @property
    def demands(self) -> int:
        return len(self.demand_line)

    @cached_property
    def demand_bid(self) -> Ints:
        return self.bid[self.demand_line]

    @property
    def is_noisy(self) -> bool:
        """Tells whether deliveries will stray from the search's, by forecast error or by users."""
        return self.risk is not None or self.audience is not None

    @cached_property
    def levels(self) -> Ints:
        return np.flatnonzero(self.is_level)

    @cached_property
    def untargeted(self) -> Ints:
        return np.flatnonzero([targeting is None for targeting in self.targeting])

    @cached_property
    def cap(self) -> Ints:
        """Returns, by line, the most that a user sees of its bid in a period, or 0."""
        return self.audience.cap[self.bid] if self.audience else np.zeros(len(self), np.int64)

    def by_demand(self, amounts: Floats) -> Floats:
        """Sums a lines x periods array."""
        is_open = self.demand_of >= 0
        return summed(self.demand_of[is_open], amounts[is_open], self.demands)


def lines_of(instance: Instance, rows: Rows, risk: Floats | None = None) -> Lines:
    """`risk` is bids x periods."""
    if (sponsors := Sponsors.of(instance, rows)) is None:
        return _competing(instance, rows, risk)
    lines = _competing(instance, replace(rows, impressions_per_user=sponsors.per_user), risk)
    if lines.audience and sponsors.relaxed_users:
        per_user, leverage = sponsors.relaxed_users
        relaxed = Audience.of(instance, replace(rows, impressions_per_user=per_user))
        relaxed = relaxed and replace(
            relaxed, leverage=leverage, unsponsored=Audience.of(instance, rows)
        )
        lines = replace(lines, audience=replace(lines.audience, relaxed=relaxed))
    matching = np.zeros(lines.demand_of.shape)
    for line, bid in enumerate(lines.bid.tolist()):
        if instance.bids[bid].representative or instance.counts_users[bid]:
            matching[line] = rows.by_period(rows.matching(lines.targeting[line]))
    return replace(lines, sponsors=sponsors, mix=lines.by_demand(matching))


def _competing(instance: Instance, rows: Rows, risk: Floats | None) -> Lines:
    parts = [
        (index, targeting)
        for index in np.flatnonzero(instance.competes)
        for targeting in _parts(instance.bids[index], int(index), rows, instance.open[index])
    ]
    bid = np.array([index for index, _ in parts], np.int64)
    is_open = instance.open[bid]
    breaks = _breaks(instance) | (risk is not None and np.diff(risk, prepend=0) != 0)
    if (audience := Audience.of(instance, rows)) and audience.windows:
        breaks[audience.cap > 0] = True  # each period leaves the next other users
    starts = is_open & (breaks[bid] | (is_open.cumsum(axis=1) == 1))
    demand_of = np.where(is_open, starts.cumsum().reshape(starts.shape) - 1, -1).astype(np.int32)
    demand_line, demand_first = np.nonzero(starts)
    targetings = [targeting for _, targeting in parts]
    by_demand = None if risk is None else risk[bid[demand_line], demand_first]
    is_level = instance.is_level[bid]
    return Lines(
        bid, targetings, demand_of, demand_line, demand_first, is_level, by_demand, audience
    )


def _breaks(instance: Instance) -> Mask:
    """Returns bids x periods: where some term tells a period from the one before."""
    breaks = np.zeros((len(instance.bids), instance.periods + 1), bool)
    for campaign in instance.problem.campaigns:
        for addend in (addend for constraint in campaign.constraints for addend in constraint.sum):
            if addend.bid is not None and addend.periods is not None:
                breaks[instance.index[addend.bid], [addend.periods[0], addend.periods[1] + 1]] = (
                    True
                )
    return breaks[:, :-1] | instance.breaks


def _parts(bid: Bid, index: int, rows: Rows, is_open: Mask) -> list[Node | None]:
    if bid.representative is None:
        return [bid.targeting]
    flown = np.zeros(rows.shapes.shape[0])
    np.add.at(flown, rows.shape_of[is_open], rows.scale[is_open])
    matching = np.flatnonzero(rows.matching(bid.targeting) & (rows.overall(flown) > 0))
    columns = {
        name: rows.columns[name]
        for name in map(fold, bid.representative.features)
        if name in rows.columns
    }
    if not columns or not len(matching):
        return [bid.targeting]
    combinations = np.unique(
        np.stack([c.codes[matching] for c in columns.values()], axis=1), axis=0
    )
    groups = dict.fromkeys(
        tuple(
            frozenset(map(fold, column.cells[code]))
            for column, code in zip(columns.values(), codes, strict=True)
        )
        for codes in combinations
    )
    if len(groups) > MAX_MIX_GROUPS:
        message = (
            f"the mix has {len(groups):,} groups; the limit is {MAX_MIX_GROUPS:,}. Name fewer"
            " features"
        )
        raise TooLargeError([Fault(message, f"/bids/{index}/representative/features", bid.id)])
    return [
        all_of(
            bid.targeting,
            *(
                _exactly(name, columns[name], values)
                for name, values in zip(columns, group, strict=True)
            ),
        )
        for group in groups
    ]


def _exactly(feature: str, column: Column, values: frozenset[str]) -> Node | None:
    """Matches the rows that have just these values, naming no more rivals than it must."""
    holding = set(range(len(column.cells))).intersection(
        *(column.cells_with[value] for value in values)
    )
    rivals = {fold(value) for cell in holding for value in column.cells[cell]} - values
    tests: list[Node] = [{"feature": feature, "in": [value]} for value in sorted(values)]
    if rivals:
        tests.append(negation({"feature": feature, "in": sorted(rivals)}))
    return all_of(*tests)
