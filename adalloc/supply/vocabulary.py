"""Whether the features and values that targetings name occur in the supply."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any

from adalloc.errors import Fault
from adalloc.schema import Problem
from adalloc.schema.notice import warning
from adalloc.schema.parsing import suggestion
from adalloc.schema.supply import MarginalSupply, StoredSupply, TableSupply
from adalloc.supply.clock import CLOCK_VALUES
from adalloc.supply.rows import SupplyFile
from adalloc.targeting import Node, fold, spell, tests_in

Vocabulary = dict[str, set[str]]
"""It maps each folded feature to its folded values."""


def vocabulary_of(problem: Problem, file: SupplyFile | None) -> Vocabulary:
    supply = problem.supply
    held: dict[str, set[Any]] = defaultdict(set)
    if isinstance(supply, TableSupply):
        for row in supply.rows:
            for name, values in row.features.items():
                if isinstance(values, list):
                    held[name].update(values)
                else:
                    held[name].add(values)
    elif isinstance(supply, MarginalSupply):
        held.update({name: set(shares) for name, shares in supply.features.items()})
    elif file is not None:
        held.update({name: set(values) for name, values in file.values().items()})
    found: Vocabulary = defaultdict(set)
    for name, seen in held.items():
        found[fold(name)].update(fold(value) for value in seen if value is not None)
    return {name: set(values) for name, values in CLOCK_VALUES.items()} | found


def unknown_features(problem: Problem, vocabulary: Vocabulary) -> Iterator[Fault]:
    if isinstance(problem.supply, TableSupply) and not problem.supply.rows:
        return  # an empty forecast lacks every feature, and earns a warning instead

    complaint = cache(lambda name: _complaint(name, vocabulary))

    def faults(names: list[str], pointer: str, bid: str | None) -> Iterator[Fault]:
        for name in dict.fromkeys(names):
            if fold(name) not in vocabulary:
                yield Fault(complaint(name), pointer, bid)

    for index, bid in enumerate(problem.bids):
        names = [test["feature"] for test in tests_in(bid.targeting)]
        yield from faults(names, f"/bids/{index}/targeting", bid.id)
        if bid.representative:
            yield from faults(
                bid.representative.features, f"/bids/{index}/representative/features", bid.id
            )
    for index, split in enumerate(problem.options.splits):
        yield from faults(
            [test["feature"] for test in tests_in(split)], f"/options/splits/{index}", None
        )
    for index, adjustment in enumerate(problem.adjustments):
        names = [test["feature"] for test in tests_in(adjustment.targeting)]
        yield from faults(names, f"/adjustments/{index}/targeting", None)


def unknown_in(targeting: Node | None, vocabulary: Vocabulary) -> Iterator[Fault]:
    """Yields the faults of a request whose `targeting` stands alone."""
    for name in dict.fromkeys(test["feature"] for test in tests_in(targeting)):
        if fold(name) not in vocabulary:
            yield Fault(_complaint(name, vocabulary), "/targeting")


def _complaint(name: str, vocabulary: Vocabulary) -> str:
    listed = ", ".join(sorted(vocabulary)[:20]) + (" and more" if len(vocabulary) > 20 else "")
    hint = suggestion(fold(name), vocabulary) or f"; it has {listed}"
    return f"the supply has no feature {name[:200]!r}{hint}"


def unknown_direct_sales(supply: StoredSupply, file: SupplyFile) -> Iterator[Fault]:
    """A mistyped value would leave direct sales among the market's prices, so it is an error."""
    values = file.values()
    for test in tests_in(supply.direct_sales):
        name = fold(test["feature"])
        if name not in values:
            message = f"the file has no feature {name[:200]!r}{suggestion(name, values)}"
            yield Fault(message, "/supply/direct_sales")
        elif "in" in test and (known := set(map(fold, values[name]))).isdisjoint(
            map(fold, test["in"])
        ):
            first = fold(test["in"][0]) if test["in"] else ""
            message = f"{name!r} has no value {first[:60]!r}{suggestion(first, known)}"
            yield Fault(message, "/supply/direct_sales")


def unknown_values(problem: Problem, vocabulary: Vocabulary) -> Iterator[str]:
    for bid in problem.bids:
        yield from lacking_values(f"Bid {bid.id!r}", bid.targeting, vocabulary, bid.id)
    for index, adjustment in enumerate(problem.adjustments):
        yield from lacking_values(adjustment.called(index), adjustment.targeting, vocabulary)


def lacking_values(
    name: str, targeting: Node | None, vocabulary: Vocabulary, *bids: str
) -> Iterator[str]:
    lacking = [
        f"{test['feature']} = {spell(value)[:60]!r}"
        for test in tests_in(targeting)
        if (known := vocabulary.get(fold(test["feature"]))) is not None
        for value in test.get("in", ())
        if fold(value) not in known
    ]
    if lacking:
        more = f" and {len(lacking) - 5} more" if len(lacking) > 5 else ""
        yield warning(
            "unknown_values",
            f"{name} names values that the supply lacks: {', '.join(lacking[:5])}{more}.",
            bids=bids,
        )
