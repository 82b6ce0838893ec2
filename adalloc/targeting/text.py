"""Targeting as text: `geo in (US, CA) and not device = tv`."""

import re
from functools import cache
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken

from adalloc.limits import MAX_TARGETING_TEXT
from adalloc.targeting.evaluation import as_number
from adalloc.targeting.tree import RANGE_OPERATORS, Node, TargetingError, checked, spell

_WORD = r"""[^\s(),=<>!"'\[\]][^\s(),=<>!"\[\]]*"""
_WORD_ENDS = r"""(?=[\s("\[]|$)"""
_KEYWORDS = {"and", "or", "not", "in"}
_OPERATOR_NAMES = {sign: name for name, sign in RANGE_OPERATORS.items()}

_GRAMMAR = rf"""
?start: either
?either: both (_OR both)*
?both: unit (_AND unit)*
?unit: _NOT unit            -> negated
     | "(" either ")"
     | atom _IN values        -> listed
     | atom _NOT _IN values -> unlisted
     | atom ("=" | "==") atom   -> equal
     | atom ("!=" | "<>") atom  -> unequal
     | atom COMPARISON atom     -> compared
values: "(" (atom ("," atom)*)? ")" | "[" (atom ("," atom)*)? "]"
atom: WORD | QUOTED
_OR.2: /or{_WORD_ENDS}/i
_AND.2: /and{_WORD_ENDS}/i
_NOT.2: /not{_WORD_ENDS}/i
_IN.2: /in{_WORD_ENDS}/i
COMPARISON: /<=|>=|<(?!>)|>/
QUOTED: /"(?:[^"\\]|\\.)*"/s | /'(?:[^'\\]|\\.)*'/s
WORD: /{_WORD}/
%ignore /\s+/
"""


class _ToTree(Transformer[Token, Node]):
    def either(self, parts: list[Node]) -> Node:
        return {"any": parts}

    def both(self, parts: list[Node]) -> Node:
        return {"all": parts}

    def negated(self, parts: list[Node]) -> Node:
        return {"not": parts[0]}

    def listed(self, parts: list[Any]) -> Node:
        return {"feature": parts[0], "in": parts[1]}

    def unlisted(self, parts: list[Any]) -> Node:
        return {"not": self.listed(parts)}

    def equal(self, parts: list[str]) -> Node:
        return {"feature": parts[0], "in": [parts[1]]}

    def unequal(self, parts: list[str]) -> Node:
        return {"not": self.equal(parts)}

    def compared(self, parts: list[str]) -> Node:
        feature, sign, text = parts
        number = as_number(text)
        if number != number:
            raise TargetingError(f"`{sign}` takes a number, not {text[:40]!r}")
        return {
            "feature": feature,
            _OPERATOR_NAMES[sign]: int(number) if number.is_integer() else number,
        }

    def values(self, parts: list[str]) -> list[str]:
        return parts

    def atom(self, parts: list[Token]) -> str:
        token = parts[0]
        if token.type == "WORD":
            return str(token)
        return re.sub(r"""\\(["'\\])""", r"\1", token[1:-1])


@cache
def _parser() -> Lark:
    # The contextual lexer lets `in` and `or` be values: India and Oregon are common targets.
    return Lark(_GRAMMAR, parser="lalr", lexer="contextual", transformer=_ToTree())


def parse_text(text: str) -> Node | None:
    """Returns the tree for a text. Blank text matches everything."""
    if len(text) > MAX_TARGETING_TEXT:
        raise TargetingError(
            f"targeting is longer than the limit of {MAX_TARGETING_TEXT:,} characters"
        )
    if not text.strip():
        return None
    try:
        return checked(_parser().parse(text))
    except UnexpectedInput as error:
        raise TargetingError(_explain(error, text)) from None


def _explain(error: UnexpectedInput, text: str) -> str:
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        return (
            f"targeting ends too soon, after {text[-30:]!r}; write it like: geo in (US, CA) and"
            " age >= 18"
        )
    at = error.pos_in_stream or 0
    return (
        f"targeting cannot be read at character {at + 1}, {text[at : at + 20]!r}; join tests with"
        ' `and` or `or`, and quote a value that has spaces or signs: city = "New York"'
    )


def describe(node: Node | None) -> str:
    """Writes a tree in the text syntax. All or nothing has no syntax, and is put in words."""
    if node is None or node.get("all") == []:
        return "everything"
    if node.get("any") == []:
        return "nothing"
    if "feature" in node:
        return _describe_test(node, negated=False)
    if "not" in node:
        inner = node["not"]
        return _describe_test(inner, negated=True) if "in" in inner else f"not ({describe(inner)})"
    joint = "all" if "all" in node else "any"
    words = [
        f"({describe(child)})"
        if len(child.get("any" if joint == "all" else "all", ())) > 0
        else describe(child)
        for child in node[joint]
    ]
    return (" and " if joint == "all" else " or ").join(words)


def _describe_test(test: Node, negated: bool) -> str:
    feature = _quote(test["feature"])
    if "in" not in test:
        bounds = [(sign, test[name]) for name, sign in RANGE_OPERATORS.items() if name in test]
        return " and ".join(f"{feature} {sign} {spell(number)}" for sign, number in bounds)
    values = [_quote(value) for value in test["in"]]
    if len(values) == 1:
        return f"{feature} {'!=' if negated else '='} {values[0]}"
    return f"{feature} {'not in' if negated else 'in'} ({', '.join(values)})"


def _quote(value: object) -> str:
    text = spell(value)
    if re.fullmatch(_WORD, text) and text.casefold() not in _KEYWORDS:
        return text
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
