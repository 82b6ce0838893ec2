"""The Pyomo block that holds a book's terms, and the few verbs that terms are written with."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.core.expr.numvalue import is_constant

from adalloc.arrays import Floats, Ints
from adalloc.compiled import Instance
from adalloc.compiled.face_value import worth_of
from adalloc.engine.inventory.lines import Lines
from adalloc.engine.terms.program import Term


@dataclass(frozen=True)
class TermInputs:
    """The terms need to know this much of supply."""

    instance: Instance
    lines: Lines
    matching: Floats
    """It holds what each demand matches."""
    supply: float
    """It is the forecast's impressions, less those already delivered."""
    margin: Floats
    """It holds, by bid, the share by which a threshold is overshot, where supply is sampled."""
    frequency_limit: Floats
    """It holds, by demand, the most that a frequency cap lets through; infinite if none."""


def _top_price(instance: Instance) -> float:
    """Returns the most that a price or a bonus pays for an impression, else the least penalty."""
    bonuses = [
        b.payment / b.impressions for bid in instance.bids for b in bid.bonuses if b.impressions
    ]
    bonuses += [
        b.payment / need
        for c in instance.problem.campaigns
        for b in c.bonuses
        for need in b.thresholds.values()
        if need
    ]
    paid = max(instance.market, float(instance.price.max(initial=0)), *bonuses)
    return paid or float(min(instance.penalty[instance.penalty > 0], default=1e-3))


class Terms:
    def __init__(self, block: Any, market: TermInputs, most: Floats) -> None:
        self.block, self.market, self.instance, self.most = block, market, market.instance, most
        self.earnings: list[Any] = []
        self.per_impression = np.zeros(len(most))
        """It holds each demand's coefficient in the objective."""
        self.warnings: list[str] = []
        self.firm: list[Any] = []
        """These variables add up to what the firm guarantees get of what they are owed."""
        self.top_price = _top_price(self.instance)
        self.demand_bid = market.lines.demand_bid
        self._edges = np.searchsorted(
            self.demand_bid, np.arange(len(self.instance.bids) + 1)
        ).tolist()
        block.delivered = pyo.Var(range(len(most)))
        self.delivered = list(block.delivered.values())
        for variable, upper in zip(self.delivered, most.tolist(), strict=True):
            variable.bounds = (0, upper)
        block.auxiliary = pyo.VarList()
        block.rows = pyo.ConstraintList()
        block.term_of, block.named, block.soft = {}, {}, []

    @cached_property
    def worth(self) -> list[float]:
        """Lists what an impression is worth to each bid, above the market's price."""
        return [worth - self.instance.market for worth in worth_of(self.instance, "open").tolist()]

    @cached_property
    def unbeaten(self) -> float:
        """Returns a worth that beats every price, but not a firm guarantee's premium."""
        rivals = np.array(self.worth)[self.instance.competes & ~self.instance.is_firm]
        return 1.5 * max(float(rivals.max(initial=0)), self.top_price)

    def demands(self, bid: int, first: int = 0, last: int | None = None) -> list[int]:
        """Returns the bid's demands, or those that lie in a span of periods."""
        demands = range(self._edges[bid], self._edges[bid + 1])
        if last is None:
            return list(demands)
        return [
            demand for demand in demands if first <= self.market.lines.demand_first[demand] <= last
        ]

    def demands_by(self, bid: int, group_of: Ints) -> dict[int, list[int]]:
        """Groups the bid's demands, given each period's group."""
        groups: dict[int, list[int]] = {}
        demands = self.demands(bid)
        firsts = self.market.lines.demand_first[demands]
        for demand, group in zip(demands, group_of[firsts].tolist(), strict=True):
            groups.setdefault(group, []).append(demand)
        return groups

    def demands_by_day(self, bid: int) -> dict[int, list[int]]:
        return self.demands_by(bid, self.instance.days.of)

    def total(self, demands: list[int]) -> Any:
        return LinearExpression([self.delivered[demand] for demand in demands]) if demands else 0.0

    def planned(self, bid: int) -> Any:
        """Returns the bid's impressions in the periods still to plan."""
        if (sponsors := self.market.lines.sponsors) and self.instance.is_sponsor[bid]:
            return float(sponsors.delivered[bid].sum())
        return self.total(self.demands(bid))

    def impressions(self, bid: int) -> Any:
        """Returns the bid's impressions that count, the past included."""
        return self.planned(bid) + float(self.instance.counted_past[bid])

    def room(self, bid: int) -> float:
        """Returns the most that the bid could still get."""
        if self.instance.is_sponsor[bid]:
            return float(self.planned(bid))
        left = max(self.instance.cap[bid] - self.instance.counted_past[bid], 0)
        return float(min(left, self.most[self._edges[bid] : self._edges[bid + 1]].sum()))

    def variable(
        self, lower: float, upper: float, *, binary: bool = False, name: Hashable = None
    ) -> Any:
        variable = self.block.auxiliary.add()
        variable.domain, variable.bounds = pyo.Binary if binary else pyo.Reals, (lower, upper)
        if name is not None:
            self.block.named[name] = variable
        return variable

    def earn(self, amount: Any) -> None:
        self.earnings.append(amount)

    def earn_per_impression(self, bid: int, amount: float) -> None:
        self.per_impression[self._edges[bid] : self._edges[bid + 1]] += amount

    def objective(self) -> Any:
        anchor = self.variable(0, 0)  # It keeps the objective an expression when nothing is bid.
        each = zip(self.per_impression.tolist(), self.delivered, strict=True)
        linear = LinearExpression([anchor, *map(MonomialTermExpression, each)])
        return linear + pyo.quicksum(self.earnings) + self.instance.market * self.market.supply

    def forfeit(self, most: float, cost: float) -> Any:
        """Returns the slack of a soft row. Its cost steers the search, and is no money."""
        self.block.soft.append(slack := self.variable(0, most))
        self.earn(-cost * slack)
        return slack

    def at_most(self, amount: Any, limit: Any, term: Term | None = None) -> None:
        excess = amount - limit
        if is_constant(excess):
            if excess <= 1e-9 * max(abs(amount), abs(limit)):
                return
            excess += self.variable(0, 0)  # Pyomo refuses a row with no variable
        self.block.term_of[id(self.block.rows.add(excess <= 0))] = term

    def named_total(self, bid: int) -> Any:
        """`planned` as one variable, which keeps rows short where many refer to it."""
        return self.named(self.planned(bid), self.room(bid))

    def named(self, amount: Any, most: float) -> Any:
        variable = self.variable(0, most)
        self.block.rows.add(variable == amount)
        return variable
