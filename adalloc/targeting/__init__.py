"""Targeting as text or a tree in; a checked tree, and what it matches, out."""

from adalloc.targeting.evaluation import as_number, evaluate, in_range, matches
from adalloc.targeting.shortening import shortened
from adalloc.targeting.text import describe, parse_text
from adalloc.targeting.tree import (
    RANGE_OPERATORS,
    Node,
    TargetingError,
    all_of,
    any_of,
    checked,
    children_of,
    fold,
    negation,
    simplified,
    spell,
    tests_in,
)

__all__ = [
    "RANGE_OPERATORS",
    "Node",
    "TargetingError",
    "all_of",
    "any_of",
    "as_number",
    "checked",
    "children_of",
    "describe",
    "evaluate",
    "fold",
    "in_range",
    "matches",
    "negation",
    "parse_text",
    "shortened",
    "simplified",
    "spell",
    "tests_in",
]
