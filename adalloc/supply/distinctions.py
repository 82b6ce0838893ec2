"""The distinctions that a problem draws between impressions. All others can be merged away."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Ints
from adalloc.schema import Horizon, Problem
from adalloc.schema.adjustment import Adjustment
from adalloc.schema.horizon import WEEKDAYS
from adalloc.supply.prices import MARKET, has_prices
from adalloc.supply.rows import Column, Rows
from adalloc.targeting import RANGE_OPERATORS, Node, fold, tests_in

TestKey = tuple[object, ...]


def key_of(test: Node) -> TestKey:
    """Equal for tests that mean the same."""
    if "in" in test:
        return (fold(test["feature"]), frozenset(map(fold, test["in"])))
    return (fold(test["feature"]), *(test.get(operator) for operator in RANGE_OPERATORS))


def drawn_by(adjustments: Sequence[Adjustment], horizon: Horizon) -> Iterator[Node | None]:
    """Their targetings; and where their dates cut a period, the days and hours on either side."""
    edges = horizon.boundaries
    for adjustment in adjustments:
        yield adjustment.targeting
        for moment in adjustment.span(horizon.zone):
            if moment is None or not edges[0] < moment < edges[-1] or horizon.step == "hour":
                continue
            local = moment.astimezone(horizon.zone)
            if local.hour:
                yield {"feature": "hour", "gte": local.hour}
            if horizon.step == "week" and moment not in edges:
                yield from ({"feature": "weekday", "in": [day]} for day in WEEKDAYS)


@dataclass(frozen=True)
class Distinctions:
    tests: dict[str, list[Node]]
    """Folded feature -> its distinct tests. The features used most come first."""
    whole: frozenset[str]
    """Features of which every value matters: market prices, and those of a bid's mix."""

    @classmethod
    def of(cls, problem: Problem, also: list[Node | None] | None = None) -> "Distinctions":
        targetings = [bid.targeting for bid in problem.bids] + problem.options.splits + (also or [])
        targetings += drawn_by(problem.adjustments, problem.horizon)
        found: dict[str, dict[TestKey, Node]] = defaultdict(dict)
        uses: Counter[str] = Counter()
        for targeting in targetings:
            for test in tests_in(targeting):
                feature = fold(test["feature"])
                found[feature].setdefault(key_of(test), test)
                uses[feature] += 1
        whole = [
            fold(f)
            for bid in problem.bids
            if bid.representative
            for f in bid.representative.features
        ]
        whole += [MARKET] * has_prices(problem)
        uses.update(whole)
        return cls(
            {name: list(found[name].values()) for name, _ in uses.most_common()}, frozenset(whole)
        )

    def classes(self, feature: str, column: Column) -> Ints:
        """Numbers the column's cells from 0, giving cells that nothing tells apart one number."""
        if feature in self.whole:
            seen: dict[frozenset[str], int] = {}
            numbers = [
                seen.setdefault(frozenset(map(fold, cell)), len(seen)) for cell in column.cells
            ]
            return np.array(numbers, np.int64)
        classes = np.zeros(len(column.cells), np.int64)
        unused = 1
        for test in self.tests[feature]:
            passing = column.cells_passing(test)
            split, part = np.unique(classes[passing], return_inverse=True)
            classes[passing] = unused + part
            unused += len(split)
        return np.unique(classes, return_inverse=True)[1]

    def merged(self, rows: Rows) -> Rows:
        """One row for each set of rows that nothing tells apart; none without traffic."""
        columns = {name: rows.columns[name] for name in self.tests if name in rows.columns}
        live = np.flatnonzero(np.bincount(rows.shapes.indices, minlength=len(rows)))
        group, groups = np.zeros(len(live), np.int64), 1
        # Time goes first, which keeps the rows of one hour together.
        for name in sorted(columns, key=lambda name: name not in rows.derived):
            classes = self.classes(name, columns[name])
            count = int(classes.max(initial=0)) + 1
            if groups * count >= 2**62:
                group, groups = np.unique(group, return_inverse=True)[1], len(live)
            group, groups = group * count + classes[columns[name].codes[live]], groups * count
        _, firsts, group = np.unique(group, return_index=True, return_inverse=True)
        gather = csr_array((np.ones(len(live)), (live, group)), shape=(len(rows), len(firsts)))
        kept = {name: column.take(live[firsts]) for name, column in columns.items()}
        return replace(rows, columns=kept, shapes=csr_array(rows.shapes @ gather))
