"""What the quoted bid's impressions cost at given prices: who holds them, and for how much."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, Ints, summed
from adalloc.engine.deadline import Deadline
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import TIME
from adalloc.engine.quoting.searching import at_least
from adalloc.engine.terms.program import Program
from adalloc.engine.waterfalls.highs import Solver

UNSOLD = -1


@dataclass(frozen=True)
class Offers:
    """Each lot of impressions would go from one holder to one of the quoted bid's demands."""

    demand: Ints
    holder: Ints
    """It holds a demand, or `UNSOLD`."""
    impressions: Floats
    price: Floats
    """It is above the market's lowest."""

    @classmethod
    def at(cls, prices: Floats, inventory: Inventory, own: Ints) -> Self:
        """The holders are those who lose when one of the bid's lines comes first."""
        lines, prices = inventory.lines, prices.copy()
        prices[own] = 0
        held, width = inventory.best(prices), lines.demands + 1
        keys, amounts = [np.zeros(0, np.int64)], [np.zeros(0)]
        for line in np.unique(lines.demand_line[own]):
            first = np.where(lines.demand_line == line, 2 * prices.max() + 1, prices)
            for columns, sign in ((held, 1), (inventory.best(first), -1)):
                epoch = np.repeat(columns.pool % inventory.epochs, columns.sizes)
                taker = inventory.epoch_demands[epoch, line].astype(np.int64)
                is_other, taken = (taker >= 0) & (columns.line != line), sign * columns.taken
                keys += [(taker * width + columns.demand + 1)[is_other], taker[taker >= 0] * width]
                amounts += [taken[is_other], -taken[taker >= 0]]
        lots, lot = np.unique(np.concatenate(keys), return_inverse=True)
        impressions = summed(lot, np.concatenate(amounts))
        demand, place = np.divmod(lots, width)
        real = impressions > 1e-9 * inventory.demand_matching[demand]
        return cls(
            demand[real], place[real] - 1, impressions[real], np.append(0, prices)[place[real]]
        )

    def cheapest(self, program: Program, own: Ints, impressions: float) -> Self | None:
        """Returns the lots that the bid would buy under its own terms; None if they are too few."""
        is_own = np.isin(np.arange(len(program.gain)), own)
        rows = np.flatnonzero(abs(program.matrix) @ is_own)
        is_own |= abs(program.matrix[rows]).sum(axis=0) > 0
        rows = np.flatnonzero(abs(program.matrix) @ is_own)
        kept, count = np.flatnonzero(is_own), len(self.demand)
        alone = Program(
            demands=len(own),
            gain=np.zeros(len(kept)),
            constant=0,
            lower=program.lower[kept],
            upper=program.upper[kept],
            binary=np.zeros(len(kept), bool),
            matrix=sparse.csr_array(program.matrix[rows][:, kept]),
            limit=program.limit[rows],
            equal=program.equal[rows],
            terms=[None] * len(rows),
        ).with_variables(np.minimum(self.impressions, impressions))
        feeds = sparse.csr_array(
            (np.ones(count), (self.demand - own[0], np.arange(count))), shape=(len(own), count)
        )
        links = sparse.hstack([sparse.eye_array(len(own), len(kept)), -feeds])
        alone = alone.with_rows(links, np.zeros(len(own)))
        alone = at_least(alone, own - own[0], 0 * own, np.array([impressions]))
        charges = program.gain[kept] * np.isin(kept, program.soft)
        alone = alone.with_objective(np.concatenate([charges, -self.price - 1e-9]))
        z = Solver(alone).solve(Deadline(TIME.stall)).z
        return None if z is None else replace(self, impressions=z[len(kept) :])

    @property
    def premium(self) -> float:
        return float(self.impressions @ self.price)
