"""What the publisher would earn without a plan: the highest price wins until its bid is spent."""

from collections.abc import Sequence

import numpy as np

from adalloc.arrays import Floats, quotient, summed
from adalloc.compiled import Instance, value_of
from adalloc.compiled.face_value import rank_by_worth, worth_of
from adalloc.compiled.resolve import with_house_bidding
from adalloc.compiled.room import Room
from adalloc.engine.inventory.bitsets import Bitsets
from adalloc.engine.inventory.lines import Lines, lines_of
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.policy.ends import with_priorities
from adalloc.engine.policy.single import write_single_waterfall
from adalloc.engine.replay.flow import replay
from adalloc.supply.rows import Rows

STEPS = 24
"""The horizon is served in at least this many steps, each with the room that the last one left."""
PASSES = 4
"""Each mends what the last one cut back. What is left over goes to the next step."""


def highest_price_first(book: Instance, rows: Rows, known: Sequence[Bitsets] = ()) -> Floats:
    """Bids x periods: what it delivers, by the better of ranking with and without bonuses.

    A penalty avoided counts as price. Of campaign terms it sees only budgets.
    """
    inventory = Inventory(rows, lines_of(with_house_bidding(book), rows), [None], known=known)
    plain, chasing = (worth_of(book), worth_of(book, "chased"))
    rankings = [plain] if (plain == chasing).all() else [plain, chasing]
    has_windows = inventory.lines.audience and inventory.lines.audience.windows
    return max(
        (
            _replayed(book, rows, inventory.lines, worth)
            if has_windows
            else _Auction(book, inventory, worth).run()
            for worth in rankings
        ),
        key=lambda delivered: value_of(book, delivered, book.supply_of(rows)).value,
    )


def highest_price_value(book: Instance, rows: Rows, known: Sequence[Bitsets] = ()) -> float:
    return value_of(book, highest_price_first(book, rows, known), book.supply_of(rows)).value


def _replayed(book: Instance, rows: Rows, lines: Lines, worth: Floats) -> Floats:
    """Slower than `_Auction`, but it remembers users from one period to the next."""
    order = rank_by_worth(book, worth, np.flatnonzero(~book.is_level))
    order = order[~book.is_sponsor[order]]
    policy = write_single_waterfall(book, worth, order, np.ones(len(order)))
    return replay(with_priorities(policy, book, lines.sponsors), book, rows, stop_at_caps=True)


class _Auction:
    def __init__(self, book: Instance, inventory: Inventory, worth: Floats) -> None:
        self._book, self._inventory = book, inventory
        self._ranked = rank_by_worth(book, worth, inventory.lines.bid).astype(np.int32)
        self._steps = -(-STEPS // (book.periods - book.now))

    def run(self) -> Floats:
        book, delivered = self._book, self._book.past.copy()
        if sponsors := self._inventory.lines.sponsors:
            delivered += sponsors.delivered
        room = Room(book, delivered)
        for period in np.repeat(np.arange(book.now, book.periods), self._steps).tolist():
            room.enter(period)
            wanted = np.where(room.funds[book.payer] > 0, room.impressions, 0)
            got = self._step(period, wanted, room.funds)
            delivered[:, period] += got
            room.take(got)
        return delivered

    def _step(self, period: int, wanted: Floats, funds: Floats) -> Floats:
        """What each bid gets of one step's traffic.

        Lines that together pass a cap or a budget are cut back, and the step is served again.
        """
        book, lines, bitsets = self._book, self._inventory.lines, self._inventory.bitsets
        line = self._ranked[
            ((wanted[lines.bid] > 0) & (bitsets.matching[:, period] > 0))[self._ranked]
        ]
        if not len(line):
            return np.zeros(len(wanted))
        bid, scale = lines.bid[line], bitsets.rows.scale[period] / self._steps
        lists = (
            np.zeros(1, np.int64),
            bitsets.rows.shape_of[[period]],
            np.array([0, len(line)]),
            line,
        )
        most, takes = wanted[bid], np.ones(len(line))
        for _ in range(PASSES):
            taken = bitsets.throttled_match(*lists, most / scale, takes.copy(), lines) * scale
            unlimited = taken.copy()
            taken *= _share_within(wanted, summed(bid, taken, len(wanted)))[bid]
            spend = summed(book.payer[bid], taken * book.price[bid], len(funds))
            taken *= _share_within(funds, spend)[book.payer[bid]]
            cut = taken < unlimited * (1 - 1e-9)
            if not cut.any():
                break
            most = np.where(cut, taken, most)
        return summed(bid, taken, len(wanted))


def _share_within(limit: Floats, amount: Floats) -> Floats:
    return quotient(np.minimum(limit, amount), amount, 1)
