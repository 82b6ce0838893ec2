"""A first-order master: it mixes columns by an augmented Lagrangian, one pair at a time.

Each demand's price rises with its unmet need, and within each pool weight moves from columns that
are worth less at those prices to columns that are worth more. A sweep costs one pass over the
columns, where a simplex pivot on their dense basis costs as much and thousands are needed.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from adalloc.arrays import Bits, Floats, Ints, quotient
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.kernels.bits import kernel
from adalloc.engine.parameters import DESCENT
from adalloc.engine.terms.program import Duals, Program

LINE_SEARCH_STEPS = 3
"""Few Newton steps are needed on a piecewise quadratic, and the next sweep corrects the rest."""

LEVEL, STIFF, TOP, SLOPE, MIDDLE = range(5)


@kernel("f8(f8, f8, f8, f8)")
def _price(level: float, top: float, slope: float, middle: float) -> float:
    """Returns a demand's dual: its worth within its bounds, and else what a bound makes it."""
    price = slope * level + middle
    price = price if price > level else level  # unlike `max`, this is vectorised
    price = price if price < level + top else level + top
    return price if price > 0 else 0.0


@kernel("f8(f8[:,::1], f8[::1], f8)")
def _best_step(curves: Floats, change: Floats, most: float) -> float:
    """Returns how far to move along `change`, up to `most`, without passing the best point.

    `curves` has a column for each change, with the stiffness already multiplied by it.
    """
    low, high, step = 0.0, most, 0.0
    for attempt in range(LINE_SEARCH_STEPS + 1):
        gain, curvature = 0.0, 1e-300
        for at in range(len(change)):
            stiffness, top, slope = curves[STIFF, at], curves[TOP, at], curves[SLOPE, at]
            level = curves[LEVEL, at] - stiffness * step
            price = _price(level, top, slope, curves[MIDDLE, at])
            gain += change[at] * price
            bend = slope if price > 0 else 0.0
            bend = 1.0 if (attempt == 0) | (price == level + top) else bend
            curvature += stiffness * change[at] * bend
        if gain >= 0 or attempt == 1:  # the first step assumes full curvature, so it is safe
            low = step
        else:
            high = step
        if low >= high or (attempt < 2 and gain <= 0):
            break
        step += gain / curvature
        if not low <= step < high:
            step = high if high == most and gain > 0 else (low + high) / 2
    return low


@kernel("void(i8[::1], i8[::1], u8[::1], u4[::1], f8[::1], f8[::1], f8[:,::1])")
def _sweep(
    pool_starts: Ints,
    by_pool: Ints,
    starts: Bits,
    demand: NDArray[np.uint32],
    taken: Floats,
    fractions: Floats,
    curve: Floats,
) -> None:
    """In each pool, pairs the best columns with the worst and shifts weight between them.

    Indexes are unsigned, which spares a test for negative ones at each use.
    """
    size = len(curve) + 1
    dense, change, prices = np.zeros(size), np.empty(size), np.empty(size)
    demands, curves = np.empty(size, np.uint32), np.empty((5, size))
    for at in range(len(curve)):
        prices[at] = _price(curve[at, LEVEL], curve[at, TOP], curve[at, SLOPE], curve[at, MIDDLE])
    for pool in range(len(pool_starts) - 1):
        columns = by_pool[pool_starts[pool] : pool_starts[pool + 1]]
        cost = np.zeros(len(columns))
        for index, column in enumerate(columns):
            worth = 0.0
            for entry in range(starts[column], starts[column + 1]):
                worth += taken[entry] * prices[demand[entry]]
            cost[index] = -worth
        ranked, best, worst = columns[np.argsort(cost)], 0, len(columns) - 1
        while best < worst:
            gainer, loser = ranked[best], ranked[worst]
            worst -= 1
            if fractions[loser] <= 0:
                continue
            for column, sign in ((gainer, 1.0), (loser, -1.0)):
                for entry in range(starts[column], starts[column + 1]):
                    dense[demand[entry]] += sign * taken[entry]
            count = np.uint64(0)
            for column in (gainer, loser):
                for entry in range(starts[column], starts[column + 1]):
                    own = demand[entry]
                    demands[count], change[count] = own, dense[own]
                    count += np.uint64(dense[own] != 0)
                    dense[own] = 0
            for index in range(np.int64(count)):
                for part in range(5):
                    curves[part, index] = curve[demands[index], part]
                curves[STIFF, index] *= change[index]
            step = _best_step(curves, change[:count], fractions[loser])
            fractions[loser] -= step
            fractions[gainer] += step
            for index in range(np.int64(count)):
                level = curves[LEVEL, index] - curves[STIFF, index] * step
                curve[demands[index], LEVEL] = level
                prices[demands[index]] = _price(
                    level, curves[TOP, index], curves[SLOPE, index], curves[MIDDLE, index]
                )
            best += fractions[loser] > 0


class Descent:
    """`matching` and `cushion` are by demand. `cushion` is the share of extra delivery to aim for:
    the mixture only nears its need, and hard terms allow no shortfall.
    """

    def __init__(
        self,
        program: Program,
        columns: Columns,
        fractions: Floats,
        prices: Duals,
        matching: Floats,
        cushion: Floats,
    ) -> None:
        self.program, self.columns, self.fractions = program, columns, fractions.copy()
        self.prices = self._anchor = self.mean_duals = prices
        self._idle, self._grown = np.zeros(len(columns), np.int64), 1 + cushion
        demands = program.demands
        self.delivery = columns.delivery(fractions, demands)
        self.z = program.lower.copy()
        self.z[:demands] = np.minimum(self.delivery, program.upper[:demands])
        weights = self.z[:demands] + 1e-3 * program.upper[:demands]
        mean_coefficient = float(
            np.maximum(program.objective_coefficients(), 0) @ weights / (weights.sum() or 1)
        )
        self._least_price = DESCENT.dual_floor * mean_coefficient or 1 / float(program.size.max())
        self._softness = np.sqrt(np.maximum(matching / (DESCENT.ample * program.size[:demands]), 1))
        self._penalty, self._rounds = DESCENT.penalty[0], 0
        self._terms_gap = self._supply_gap = 0.0
        self._stiffen()

    def _stiffen(self) -> None:
        """Sets how sharply each price answers a shortage, in proportion to the prices so far."""
        program, demands, size = self.program, self.program.demands, self.program.size
        magnitude = abs(program.matrix)
        served = np.clip(self.delivery, 0, program.upper[:demands])
        mean = max(float(self._anchor.demand @ served / (served.sum() or 1)), self._least_price)
        scale = np.maximum(self._anchor.demand, mean) / self._softness
        self._stiffness = self._penalty * scale / size[:demands]
        # A row's stiffness is that of the demands in it, taken together.
        row_size, in_demands = magnitude @ size, magnitude[:, :demands]
        weighted = in_demands.power(2) @ size[:demands]
        money = float(abs(program.gain[demands:] * size[demands:]).max(initial=0)) or mean
        row_scale = quotient(
            in_demands @ (scale * size[:demands]), weighted, quotient(money, row_size)
        )
        row_scale = self._penalty * np.maximum(row_scale, abs(self._anchor.row))
        self._row_stiffness = quotient(row_scale, row_size)
        # Damping that makes it safe to move every variable of a row at once.
        self._damping = quotient(magnitude.T @ (self._row_stiffness * np.asarray(row_size)), size)

    def retune(self, best: Columns) -> None:
        """Stiffens while the gap lies more in the terms than in the mixture."""
        paid = float(self.prices.demand @ self.delivery)
        self._supply_gap += max(float(best.worth(self.prices.demand).sum()) - paid, 0)
        self._terms_gap += max(self.program.surplus(self.prices) + paid - self.estimate(), 0)
        self._rounds += 1
        if self._rounds % DESCENT.retune_every == 0:
            total = self._terms_gap + self._supply_gap
            share = np.clip(self._terms_gap / total if total else 0.5, 0.2, 0.8)
            self._penalty = float(
                np.clip(
                    self._penalty * np.sqrt(share / (1 - share)),
                    DESCENT.penalty[0],
                    DESCENT.penalty[1],
                )
            )
            self._terms_gap = self._supply_gap = 0.0
            self._stiffen()

    def add(self, columns: Columns) -> None:
        self._idle = np.where(self.fractions > 0, 0, self._idle + 1)
        kept = self._idle < DESCENT.idle_rounds
        self.columns = self.columns.select(kept) + columns
        self.fractions = np.concatenate([self.fractions[kept], np.zeros(len(columns))])
        self._idle = np.concatenate([self._idle[kept], np.zeros(len(columns), np.int64)])

    def remeasured(self, columns: Columns) -> None:
        """Takes the same columns, with other deliveries."""
        self.columns = columns
        self.delivery = columns.delivery(self.fractions, self.program.demands)

    def improve(self) -> None:
        columns = self.columns
        by_pool = np.argsort(columns.pool, kind="stable")
        pool_starts = np.flatnonzero(np.diff(columns.pool[by_pool], prepend=-1, append=-1))
        for _ in range(DESCENT.sweeps):
            worth = self.program.worth(self._row_duals())
            curve = self._curve(worth)
            before = curve[:, LEVEL].copy()
            _sweep(
                pool_starts,
                by_pool,
                columns.starts.view(np.uint64),
                columns.demand.view(np.uint32),
                columns.taken,
                self.fractions,
                curve,
            )
            self.delivery += (before - curve[:, LEVEL]) / curve[:, STIFF]
            self._respond(worth, curve)
        self.mean_duals = self.mean_duals.toward(self.prices, DESCENT.mean_step)

    @property
    def aim(self) -> Floats:
        """Returns what each demand is to get, its cushion included."""
        return self.z[: self.program.demands] * self._grown

    def estimate(self) -> float:
        """Returns the mixture's value, charging what it lacks at the current prices."""
        program = self.program
        lacking = np.maximum(self.z[: program.demands] - self.delivery, 0)
        broken = np.maximum(self.prices.row * (program.matrix @ self.z - program.limit), 0)
        return program.value(self.z) - float(lacking @ self.prices.demand + broken.sum())

    def breach(self) -> float:
        """Returns the worth of the broken rows, each by the share that it is broken.

        `estimate` overlooks a row for as long as its price has not risen.
        """
        excess = self.program.matrix @ self.z - self.program.limit
        return float(np.where(self.program.equal, abs(excess), excess.clip(0)) @ self._row_worth)

    @cached_property
    def _row_worth(self) -> Floats:
        program, magnitude = self.program, abs(self.program.matrix)
        money = abs(program.gain) * program.size
        return quotient(magnitude @ money, magnitude @ program.size)

    def _row_duals(self) -> Floats:
        program = self.program
        prices: Floats = self._anchor.row + self._row_stiffness * (
            program.matrix @ self.z - program.limit
        )
        return np.where(program.equal, prices, np.maximum(prices, 0))

    def _curve(self, worth: Floats) -> Floats:
        """Returns each demand's dual as a function of its delivery, if the terms respond at
        once."""
        demands, stiffness = self.program.demands, self._stiffness
        damping = self._damping[:demands] / self._grown**2
        curve = np.empty((demands, 5))
        curve[:, LEVEL] = self._anchor.demand - stiffness * self.delivery
        curve[:, STIFF] = stiffness
        curve[:, TOP] = stiffness * self.program.upper[:demands] * self._grown
        curve[:, SLOPE] = slope = damping / (damping + stiffness)
        curve[:, MIDDLE] = (
            slope * stiffness * self.z[:demands] * self._grown
            + (1 - slope) * worth[:demands] / self._grown
        )
        return curve

    def _respond(self, worth: Floats, curve: Floats) -> None:
        """Moves the terms' variables, then the prices, after a sweep."""
        program, demands = self.program, self.program.demands
        level, stiffness, top, slope, middle = curve.T
        price = np.maximum(np.clip(slope * level + middle, level, level + top), 0)
        z = self.z + np.divide(
            worth, self._damping, out=np.sign(worth) * 2 * program.size, where=self._damping > 0
        )
        z[:demands] = np.where(
            price > 0,
            (price - level) / stiffness / self._grown,
            np.minimum(z[:demands], -level / stiffness / self._grown),
        )
        self.z = np.clip(z, program.lower, program.upper)
        self.prices = Duals(price, self._row_duals())
        self._anchor = self._anchor.toward(self.prices, DESCENT.dual_step)
