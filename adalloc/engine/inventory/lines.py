"""Lines and slots: the units in which delivery is planned."""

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
    """How much of its later days a cautious plan lets a goal count on."""

    tomorrow: int
    """The first period of those days."""
    tiers: list[tuple[float, float, float]]
    """A share of the goal's supply, one of its pace, and the chance of losing what lies beyond."""
    mean_price: float


@dataclass(frozen=True)
class Lines:
    """A line is a bid, or one group of a bid that wants a representative mix.

    A slot is a line in a run of periods that no term tells apart: most lines have one.
    """

    bid: Ints
    """Ascending, so that each bid's lines, and their slots, lie together."""
    targeting: list[Node | None]
    slot_of: Indexes
    """Lines x periods; -1 where the line is not open."""
    slot_line: Ints
    slot_first: Ints
    """Each slot's first period."""
    is_level: Mask
    """By line: whether it stands for one of the market's price levels."""
    sponsors: Sponsors | None = field(default=None, kw_only=True)
    """They are no lines: their shares come off the supply."""
    mix: Floats | None = field(default=None, kw_only=True)
    """It holds what a slot with a mix or a frequency cap matches before sponsors take any."""
    risk: Floats | None = None
    """By slot, in a cautious plan: what an impression loses by being left until then."""
    reserves: Reserves | None = field(default=None, kw_only=True)
    audience: Audience | None = None
    """Where any bid has a frequency cap."""

    def __len__(self) -> int:
        return len(self.bid)

    @property
    def slots(self) -> int:
        return len(self.slot_line)

    @cached_property
    def slot_bid(self) -> Ints:
        return self.bid[self.slot_line]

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
        """By line: the most that a user sees of its bid in a period, or 0."""
        return self.audience.cap[self.bid] if self.audience else np.zeros(len(self), np.int64)

    def by_slot(self, amounts: Floats) -> Floats:
        """Sums a lines x periods array."""
        is_open = self.slot_of >= 0
        return summed(self.slot_of[is_open], amounts[is_open], self.slots)


def lines_of(book: Instance, rows: Rows, risk: Floats | None = None) -> Lines:
    """`risk` is bids x periods."""
    if (sponsors := Sponsors.of(book, rows)) is None:
        return _competing(book, rows, risk)
    lines = _competing(book, replace(rows, impressions_per_user=sponsors.per_user), risk)
    if lines.audience and sponsors.relaxed_users:
        per_user, leverage = sponsors.relaxed_users
        relaxed = Audience.of(book, replace(rows, impressions_per_user=per_user))
        relaxed = relaxed and replace(
            relaxed, leverage=leverage, unsponsored=Audience.of(book, rows)
        )
        lines = replace(lines, audience=replace(lines.audience, relaxed=relaxed))
    matching = np.zeros(lines.slot_of.shape)
    for line, bid in enumerate(lines.bid.tolist()):
        if book.bids[bid].representative or book.counts_users[bid]:
            matching[line] = rows.by_period(rows.matching(lines.targeting[line]))
    return replace(lines, sponsors=sponsors, mix=lines.by_slot(matching))


def _competing(book: Instance, rows: Rows, risk: Floats | None) -> Lines:
    parts = [
        (index, targeting)
        for index in np.flatnonzero(book.competes)
        for targeting in _parts(book.bids[index], int(index), rows, book.open[index])
    ]
    bid = np.array([index for index, _ in parts], np.int64)
    is_open = book.open[bid]
    breaks = _breaks(book) | (risk is not None and np.diff(risk, prepend=0) != 0)
    if (audience := Audience.of(book, rows)) and audience.windows:
        breaks[audience.cap > 0] = True  # each period leaves the next other users
    starts = is_open & (breaks[bid] | (is_open.cumsum(axis=1) == 1))
    slot_of = np.where(is_open, starts.cumsum().reshape(starts.shape) - 1, -1).astype(np.int32)
    slot_line, slot_first = np.nonzero(starts)
    targetings = [targeting for _, targeting in parts]
    by_slot = None if risk is None else risk[bid[slot_line], slot_first]
    is_level = book.is_level[bid]
    return Lines(bid, targetings, slot_of, slot_line, slot_first, is_level, by_slot, audience)


def _breaks(book: Instance) -> Mask:
    """Bids x periods: where some term tells a period from the one before."""
    breaks = np.zeros((len(book.bids), book.periods + 1), bool)
    for campaign in book.problem.campaigns:
        for addend in (addend for constraint in campaign.constraints for addend in constraint.sum):
            if addend.bid is not None and addend.periods is not None:
                breaks[book.index[addend.bid], [addend.periods[0], addend.periods[1] + 1]] = True
    return breaks[:, :-1] | book.breaks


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
