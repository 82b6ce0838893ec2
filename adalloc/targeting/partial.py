"""What a targeting can come to when only some of an impression's features are known."""

from collections.abc import Mapping

from adalloc.targeting.evaluation import matches
from adalloc.targeting.tree import Node, children_of, fold


def can_be(wanted: bool, node: Node | None, known: Mapping[str, str]) -> bool:
    """Tells whether the node can come out as wanted, for some values of the other features."""
    if node is None:
        return wanted
    if "feature" in node:
        return fold(node["feature"]) not in known or matches(node, known) == wanted
    if "not" in node:
        return can_be(not wanted, node["not"], known)
    combine = all if ("all" in node) == wanted else any
    return combine(can_be(wanted, child, known) for child in children_of(node))
