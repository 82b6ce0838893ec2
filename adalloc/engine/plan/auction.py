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
from adalloc.engine.parameters import LIMITS
from adalloc.engine.policy.ends import with_priorities
from adalloc.engine.policy.single import write_single_waterfall
from adalloc.engine.replay.flow import replay
from adalloc.supply.rows import Rows

STEPS = 24
"""The horizon is served in at least this many steps, each with the room that the last one left."""


def highest_price_first(instance: Instance, rows: Rows, known: Sequence[Bitsets] = ()) -> Floats:
    """Returns bids x periods: what it delivers, by the better of ranking with and without bonuses.

    A penalty avoided counts as price. Of campaign terms it sees only budgets.
    """
    inventory = Inventory(rows, lines_of(with_house_bidding(instance), rows), [None], known=known)
    plain, chasing = (worth_of(instance), worth_of(instance, "chased"))
    rankings = [plain] if (plain == chasing).all() else [plain, chasing]
    has_windows = inventory.lines.audience and inventory.lines.audience.windows
    return max(
        (
            _replay(instance, rows, inventory.lines, worth)
            if has_windows
            else _Auction(instance, inventory, worth).run()
            for worth in rankings
        ),
        key=lambda delivered: value_of(instance, delivered, instance.supply_of(rows)).value,
    )


def highest_price_value(instance: Instance, rows: Rows, known: Sequence[Bitsets] = ()) -> float:
    return value_of(
        instance, highest_price_first(instance, rows, known), instance.supply_of(rows)
    ).value


def _replay(instance: Instance, rows: Rows, lines: Lines, worth: Floats) -> Floats:
    """It is slower than `_Auction`, but it remembers users from one period to the next."""
    order = rank_by_worth(instance, worth, np.flatnonzero(~instance.is_level))
    order = order[~instance.is_sponsor[order]]
    policy = write_single_waterfall(instance, worth, order, np.ones(len(order)))
    return replay(
        with_priorities(policy, instance, lines.sponsors), instance, rows, stop_at_caps=True
    )


class _Auction:
    def __init__(self, instance: Instance, inventory: Inventory, worth: Floats) -> None:
        self._instance, self._inventory = instance, inventory
        self._ranked = rank_by_worth(instance, worth, inventory.lines.bid).astype(np.int32)
        self._steps = -(-STEPS // (instance.periods - instance.now))

    def run(self) -> Floats:
        instance, delivered = self._instance, self._instance.past.copy()
        if sponsors := self._inventory.lines.sponsors:
            delivered += sponsors.delivered
        room = Room(instance, delivered)
        for period in np.repeat(np.arange(instance.now, instance.periods), self._steps).tolist():
            room.enter(period)
            wanted = np.where(room.funds[instance.payer] > 0, room.impressions, 0)
            got = self._step(period, wanted, room.funds)
            delivered[:, period] += got
            room.take(got)
        return delivered

    def _step(self, period: int, wanted: Floats, funds: Floats) -> Floats:
        """Returns what each bid gets of one step's traffic.

        Lines that together pass a cap or a budget are cut back, and the step is served again.
        """
        instance, lines, bitsets = self._instance, self._inventory.lines, self._inventory.bitsets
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
        for _ in range(LIMITS.few_passes):
            taken = bitsets.throttled_match(*lists, most / scale, takes.copy(), lines) * scale
            unlimited = taken.copy()
            taken *= _share_within(wanted, summed(bid, taken, len(wanted)))[bid]
            spend = summed(instance.payer[bid], taken * instance.price[bid], len(funds))
            taken *= _share_within(funds, spend)[instance.payer[bid]]
            cut = taken < unlimited * (1 - 1e-9)
            if not cut.any():
                break
            most = np.where(cut, taken, most)
        return summed(bid, taken, len(wanted))


def _share_within(limit: Floats, amount: Floats) -> Floats:
    return quotient(np.minimum(limit, amount), amount, 1)
