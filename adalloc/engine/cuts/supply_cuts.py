"""The optimistic MIP: every impression counts, until a supply cut says that it cannot."""

import numpy as np
from scipy import sparse

from adalloc.arrays import Bits, Floats, Ints, Mask, summed
from adalloc.engine.deadline import Deadline
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.kernels.bits import Indexes, kernel
from adalloc.engine.kernels.stock import BLOCK
from adalloc.engine.parameters import SEARCH
from adalloc.engine.terms.program import Program
from adalloc.engine.waterfalls.highs import Answer, Solver


@kernel("i8[::1](u8[:,::1], u8[::1], i4[::1], i8[::1], b1[::1])")
def _first_inside(bits: Bits, present: Bits, order: Indexes, ends: Ints, is_open: Mask) -> Ints:
    """Finds the first prefix of `order` whose supply holds all of each open line's."""
    left, checked = present.copy(), np.zeros(len(bits), np.int64)
    first, done = np.where(is_open, len(ends), 0), 0
    for prefix, end in enumerate(ends):
        for line in order[done:end]:
            taken = bits[line]
            for word in range(len(left)):
                left[word] &= ~taken[word]
            first[line] = min(first[line], prefix)
        done = end
        for line in np.flatnonzero(first == len(ends)):
            while checked[line] < len(left):
                rest, wanted = left[checked[line] :][:BLOCK], bits[line, checked[line] :][:BLOCK]
                outside = np.uint64(0)
                for word in range(len(rest)):
                    outside |= rest[word] & wanted[word]
                if outside:
                    break
                checked[line] += BLOCK
            if checked[line] >= len(left):
                first[line] = prefix
    return first


class Cuts:
    """A cut limits what demands are served in a span of epochs, and holds for any terms."""

    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._spans = min(SEARCH.cut_spans, inventory.epochs)
        self._span_of = np.arange(inventory.epochs) * self._spans // inventory.epochs
        line, period = np.nonzero(inventory.matching)
        keys = self._key(inventory.lines.demand_of[line, period], inventory.epoch_of[period])
        self._served, place = np.unique(keys, return_inverse=True)
        self.most = summed(place, inventory.matching[line, period])
        self.demand = self._served % max(inventory.lines.demands, 1)
        self.rows: list[sparse.csr_array[np.float64]] = []
        self.limits: list[float] = []
        self._seen: set[bytes] = set()

    def __len__(self) -> int:
        return len(self.limits)

    def add(self, prices: Floats) -> None:
        """Each prefix of a price-ordered waterfall takes all that any of its lines matches."""
        inventory = self._inventory
        columns = inventory.best(prices)
        epoch = np.repeat(columns.pool, columns.sizes) % inventory.epochs
        place = np.searchsorted(self._served, self._key(columns.demand, epoch))
        taken = summed(place, columns.taken, len(self._served))
        edges = np.searchsorted(self._served, np.arange(self._spans + 1) * inventory.lines.demands)
        for span in range(self._spans):
            served = np.arange(edges[span], edges[span + 1])
            order = served[np.argsort(-prices[self.demand[served]], kind="stable")]
            order = order[prices[self.demand[order]] > 0]
            if not len(order):
                continue
            price, supply = prices[self.demand[order]], taken[order].cumsum()
            ends = _steepest(price, supply)
            inside = self._first_inside(span, self.demand[order], ends)[self.demand[served]]
            inside[order - edges[span]] = np.minimum(
                inside[order - edges[span]],
                np.searchsorted(ends, np.arange(len(order)), side="right"),
            )
            for prefix, end in enumerate(ends):
                members = served[inside <= prefix]
                self._append(members, np.ones(len(members)), supply[end - 1])
            # The sum of all prefixes, weighted by their drop in price. It rules out this solution
            # even where the few prefixes above do not.
            self._append(order, price / price[0], float(price @ taken[order] / price[0]))

    def _first_inside(self, span: int, demands: Ints, ends: Ints) -> Ints:
        """Finds each demand's first cut. As in the paper, that holds all lines that lie in it."""
        inventory = self._inventory
        first = np.zeros(inventory.lines.demands + 1, np.int64)
        line = inventory.lines.demand_line[demands]
        takes_all = inventory.lines.cap[line] == 0
        for epoch in np.flatnonzero(self._span_of == span):
            demand_of = inventory.epoch_demands[epoch]
            covering = (demand_of[line] == demands) & takes_all
            present = inventory.bitsets.traffic[0][inventory.epoch_shape[epoch]]
            order, stops = line[covering].astype(np.int32), covering.cumsum()[ends - 1]
            first[demand_of] = np.maximum(
                first[demand_of],
                _first_inside(inventory.bitsets.bits, present, order, stops, demand_of >= 0),
            )
        return first

    def _append(self, served: Ints, weights: Floats, limit: float) -> None:
        key = served.tobytes() + weights.tobytes()
        if key not in self._seen and self.most[served] @ weights > limit * (1 + 1e-9):
            self._seen.add(key)
            self.rows.append(
                sparse.csr_array((weights, served, [0, len(served)]), shape=(1, len(self._served)))
            )
            self.limits.append(limit * (1 + 1e-10))

    def _key(self, demand: np.typing.NDArray[np.integer], epoch: Ints) -> Ints:
        key: Ints = self._span_of[epoch] * self._inventory.lines.demands + demand
        return key


def _steepest(price: Floats, supply: Floats) -> Ints:
    """Returns the prefixes worth a cut, by length: the steepest drop in each share of the value."""
    weight = (price - np.append(price[1:], 0)) * supply
    share = np.minimum(
        ((weight.cumsum() - weight / 2) / (weight.sum() or 1) * SEARCH.cuts_per_span).astype(int),
        SEARCH.cuts_per_span,
    )
    by_share = np.lexsort((weight, share))
    return np.unique(np.append(by_share[np.diff(share[by_share], append=-1) != 0] + 1, len(price)))


class Optimistic:
    def __init__(self, program: Program, cuts: Cuts) -> None:
        self._program, self._cuts, self._posted = program, cuts, 0
        most = np.minimum(cuts.most, program.upper[cuts.demand])
        served = sparse.csr_array(
            (-np.ones(len(most)), (cuts.demand, np.arange(len(most)))),
            shape=(program.demands, len(most)),
        )
        links = sparse.hstack([sparse.eye_array(program.demands, len(program.gain)), served])
        self.solver = Solver(
            program.with_variables(most).with_rows(links, np.zeros(program.demands)), integer=True
        )

    def solve(self, deadline: Deadline, gap: float, start: Floats | None = None) -> Answer:
        cuts, program = self._cuts, self._program
        if rows := cuts.rows[self._posted :]:
            blank = sparse.csr_array((len(rows), len(program.gain)))
            self.solver.add_rows(
                sparse.hstack([blank, sparse.vstack(rows)]), np.array(cuts.limits[self._posted :])
            )
            self._posted = len(cuts)
        if start is not None and len(binaries := np.flatnonzero(program.open_binaries)):
            self.solver.start_from(binaries, np.round(start[binaries]))
        return self.solver.solve(deadline, gap=gap)
