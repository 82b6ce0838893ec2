"""A targeting that is a record of splits repeats itself. This finds a shorter one for people."""

import math
from collections.abc import Callable, Container

from adalloc.targeting.evaluation import as_number, in_range
from adalloc.targeting.tree import Node, all_of, any_of, children_of, fold, negation, simplified

PASSES = 3
"""Each uses what the one before narrowed. Channels are too shallow to gain from more."""
MAX_PARTS = 200
"""Each part is compared with every other, and nobody reads a longer list to its end."""

Fact = tuple[Node, bool]
"""A test, and whether it is known to pass or to fail."""


def shortened(node: Node | None, single: Container[str]) -> Node | None:
    """Matches as `node` does wherever the (folded) features in `single` have at most one value."""
    for _ in range(PASSES):
        if (node := simplified(node)) is None:
            break
        found = _given(node, [], single)
        node = None if found is True else found or {"any": []}
    return node


def _given(node: Node, facts: list[Fact], single: Container[str]) -> Node | bool:
    if "feature" in node:
        feature = fold(node["feature"])
        own = [fact for fact in facts if fold(fact[0]["feature"]) == feature]
        return (_values if "in" in node else _range)(node, own, feature in single)
    if "not" in node:
        inner = _given(node["not"], facts, single)
        return not inner if isinstance(inner, bool) else negation(inner)
    is_all, waiting = "all" in node, list(children_of(node))
    if len(waiting) > MAX_PARTS:
        return node
    kept: list[Node] = []
    while waiting:
        part = waiting.pop(0)
        # A part of an `all` matters only where the others pass; of an `any`, where they fail.
        others = [
            (test, (test is other) == is_all)
            for other in kept + waiting
            if "feature" in (test := other.get("not", other))
        ]
        found = _given(part, facts + others, single)
        if not isinstance(found, bool):
            kept.append(found)
        elif found != is_all:
            return found
    return ((all_of if is_all else any_of)(*kept) or True) if kept else is_all


def _values(test: Node, facts: list[Fact], is_single: bool) -> Node | bool:
    deciding = [(_passing(fact), passed) for fact, passed in facts if is_single or not passed]

    def is_possible(value: str) -> bool:
        return all(passes(value) == passed for passes, passed in deciding)

    values = {fold(value): value for value in test["in"] if is_possible(fold(value))}
    if not values:
        return False
    for fact, passed in facts:
        if passed and "in" in fact:
            rest = set(map(fold, fact["in"])) - values.keys()
            if not any(map(is_possible, rest)):
                return True
    return {"feature": test["feature"], "in": list(values.values())}


def _range(test: Node, facts: list[Fact], is_single: bool) -> Node | bool:
    low, high = _ends(test)
    for fact, passed in facts:
        if "in" in fact:
            inside = set(map(_passing(test), map(fold, fact["in"])))
            is_within, is_apart, is_around = inside == {True}, inside == {False}, False
        else:
            first, last = _ends(fact)
            is_within, is_around = low <= first and last <= high, first <= low and high <= last
            is_apart = last < low or high < first
        if passed and is_within:
            return True
        if is_apart and is_single if passed else is_around:
            return False
    return test


def _passing(test: Node) -> Callable[[str], bool]:
    if "in" in test:
        return set(map(fold, test["in"])).__contains__
    return lambda value: bool(in_range(test, as_number(value)))


def _ends(test: Node) -> tuple[float, float]:
    """Returns the least and the greatest number that pass."""
    return (
        max(test.get("gte", -math.inf), math.nextafter(test.get("gt", -math.inf), math.inf)),
        min(test.get("lte", math.inf), math.nextafter(test.get("lt", math.inf), -math.inf)),
    )
