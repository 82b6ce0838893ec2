"""The targeting tree: plain JSON, checked once on the way in."""

from collections.abc import Iterator
from typing import Any

from adalloc.limits import MAX_NUMBER, MAX_TARGETING_DEPTH, MAX_TARGETING_SIZE

Node = dict[str, Any]
"""`{"all"|"any": [...]}`, `{"not": ...}` or a test. Where a node is optional, None matches all."""

RANGE_OPERATORS = {"gte": ">=", "gt": ">", "lte": "<=", "lt": "<"}


class TargetingError(ValueError):
    """A targeting is malformed."""


def spell(value: object) -> str:
    """Returns a name or value as trimmed text; a whole number has no decimals."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()


def fold(value: object) -> str:
    """Returns the form in which names and values are compared."""
    return (value.strip() if type(value) is str else spell(value)).casefold()


def children_of(node: Node) -> list[Node]:
    """Returns the parts of an `all` or an `any`."""
    children: list[Node] = node["all" if "all" in node else "any"]
    return children


def all_of(*nodes: Node | None) -> Node | None:
    parts = [part for node in nodes if node is not None for part in node.get("all", [node])]
    if not parts:
        return None
    return parts[0] if len(parts) == 1 else {"all": parts}


def any_of(*nodes: Node | None) -> Node | None:
    if None in nodes:
        return None
    parts = [part for node in nodes if node is not None for part in node.get("any", [node])]
    return parts[0] if len(parts) == 1 else {"any": parts}


def simplified(node: Node | None) -> Node | None:
    """Merges the value tests on one feature, where that changes nothing."""
    if node is None or "feature" in node:
        return node
    if "not" in node:
        return negation(simplified(node["not"]))
    join = all_of if "all" in node else any_of
    joined = join(*map(simplified, children_of(node)))
    joint = "all" if "all" in node else "any"
    if joined is None or joint not in joined:
        return joined
    parts: list[Node] = []
    merged: dict[str, dict[str, object]] = {}
    for part in joined[joint]:
        # "Not in A and not in B", like "in A or in B", is one test on the union.
        test = part.get("not", {}) if joint == "all" else part
        if "in" not in test:
            if not any(_implies(kept, part) for kept in parts):
                parts = [*(kept for kept in parts if not _implies(part, kept)), part]
        else:
            merged.setdefault(fold(test["feature"]), {}).update({fold(v): v for v in test["in"]})
    unions: list[Node] = [
        {"feature": name, "in": list(values.values())} for name, values in merged.items()
    ]
    return join(*parts, *(map(negation, unions) if joint == "all" else unions))


def _implies(node: Node, other: Node) -> bool:
    """Holds for equal nodes, and for a value test whose values the other test lists too."""
    if "in" in node and "in" in other and fold(node["feature"]) == fold(other["feature"]):
        return set(map(fold, node["in"])) <= set(map(fold, other["in"]))
    return node == other


def negation(node: Node | None) -> Node:
    if node is None:
        return {"any": []}
    inner: Node = node.get("not", {"not": node})
    return inner


def tests_in(node: Node | None) -> Iterator[Node]:
    """Yields the leaves of a tree."""
    if node is None:
        return
    if "feature" in node:
        yield node
    elif "not" in node:
        yield from tests_in(node["not"])
    else:
        for child in children_of(node):
            yield from tests_in(child)


def checked(tree: object) -> Node:
    """`tree`, once it is known to be well formed and within the limits."""
    size = _size(tree, "", 1)
    if size > MAX_TARGETING_SIZE:
        raise TargetingError(
            f"targeting has {size:,} tests and values; the limit is {MAX_TARGETING_SIZE:,}"
        )
    assert isinstance(tree, dict)
    return tree


def _size(node: object, path: str, depth: int) -> int:
    if depth > MAX_TARGETING_DEPTH:
        raise TargetingError(f"targeting nests deeper than the limit of {MAX_TARGETING_DEPTH}")
    where = f"at {path}: " if path else ""
    if not isinstance(node, dict):
        raise TargetingError(f"{where}expected an object with `all`, `any`, `not` or `feature`")
    if "feature" in node:
        return _test_size(node, where)
    if len(node) != 1 or next(iter(node)) not in ("all", "any", "not"):
        found = ", ".join(repr(key)[:40] for key in list(node)[:5]) or "nothing"
        raise TargetingError(f"{where}expected one of `all`, `any`, `not`, `feature`; got {found}")
    ((key, inner),) = node.items()
    if key == "not":
        return 1 + _size(inner, f"{path}/not", depth + 1)
    if not isinstance(inner, list):
        raise TargetingError(f"{where}`{key}` takes a list")
    return 1 + sum(_size(child, f"{path}/{key}/{i}", depth + 1) for i, child in enumerate(inner))


def _test_size(test: Node, where: str) -> int:
    if not _is_text(test["feature"]) or not test["feature"].strip():
        raise TargetingError(f"{where}`feature` takes a name")
    operators = test.keys() - {"feature"}
    if operators == {"in"}:
        values = test["in"]
        if not isinstance(values, list):
            raise TargetingError(f"{where}`in` takes a list of values")
        if not all(_is_text(v) or isinstance(v, bool) or _is_number(v) for v in values):
            raise TargetingError(f"{where}`in` takes text, and numbers up to {MAX_NUMBER:g}")
        return 1 + len(values)
    if not operators or not operators <= RANGE_OPERATORS.keys():
        found = ", ".join(sorted(repr(key)[:40] for key in operators)[:5]) or "neither"
        raise TargetingError(f"{where}a test takes `in`, or gte, gt, lte, lt; got {found}")
    for operator in sorted(operators):
        if not _is_number(test[operator]):
            raise TargetingError(f"{where}`{operator}` takes a number up to {MAX_NUMBER:g}")
    return 1


def _is_number(value: object) -> bool:
    return (
        isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= MAX_NUMBER
    )


def _is_text(value: object) -> bool:
    # A lone surrogate is a valid `str` that no JSON encoder will write back.
    return isinstance(value, str) and (
        value.isascii() or not any("\ud800" <= letter <= "\udfff" for letter in value)
    )
