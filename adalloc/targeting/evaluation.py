"""What a targeting matches: one impression, or many rows at once."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import NDArray

from adalloc.targeting.tree import Node, fold

_DECIMAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")


def as_number(value: str) -> float:
    """Returns a value read as a decimal number; NaN, which fails every range, if it is none."""
    return float(value) if _DECIMAL.fullmatch(value) else math.nan


def in_range(test: Node, number: Any) -> Any:
    """Tells whether a number, or each in an array, passes a range test."""
    return (
        (number >= test.get("gte", -math.inf))
        & (number > test.get("gt", -math.inf))
        & (number <= test.get("lte", math.inf))
        & (number < test.get("lt", math.inf))
    )


def evaluate(
    node: Node | None, test: Callable[[Node], NDArray[Any]], everything: NDArray[Any]
) -> NDArray[Any]:
    """Returns the rows that `node` matches, from `test`'s masks or bitsets for its leaves.

    The result may be one of the inputs: do not write to it.
    """
    if node is None:
        return everything
    if "feature" in node:
        return test(node)
    if "not" in node:
        return everything ^ evaluate(node["not"], test, everything)  # type: ignore[no-any-return]
    if "all" in node:
        found = everything.copy()
        for child in node["all"]:
            found &= evaluate(child, test, everything)
    else:
        found = everything ^ everything
        for child in node["any"]:
            found |= evaluate(child, test, everything)
    return found


def matches(node: Node | None, features: Mapping[str, Any]) -> bool:
    """Tells whether one impression matches. This is the plain definition, not a fast path."""
    if node is None:
        return True
    if "not" in node:
        return not matches(node["not"], features)
    if "all" in node:
        return all(matches(child, features) for child in node["all"])
    if "any" in node:
        return any(matches(child, features) for child in node["any"])
    values = {
        fold(value)
        for name, held in features.items()
        if fold(name) == fold(node["feature"])
        for value in (held if isinstance(held, list | tuple) else [held])
        if value is not None
    } - {""}
    if "in" in node:
        return not values.isdisjoint(map(fold, node["in"]))
    return any(in_range(node, as_number(value)) for value in values)
