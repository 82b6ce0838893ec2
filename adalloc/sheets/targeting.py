"""Targeting as people write it in a cell: `Country: US, CA; Device: phone`, or `not sport`."""

import re
from collections.abc import Callable
from itertools import chain

from adalloc.limits import MAX_TARGETING_TEXT
from adalloc.schema.horizon import WEEKDAYS
from adalloc.sheets.features import Features, is_country
from adalloc.sheets.words import is_everything
from adalloc.tables.dates import DAY_NAME
from adalloc.tables.notes import show
from adalloc.targeting import (
    Node,
    TargetingError,
    all_of,
    any_of,
    children_of,
    describe,
    fold,
    negation,
    parse_text,
)

_NAME = r"[^\W\d][\w.-]{0,40}(?: (?!(?:and|or|is|not|in)\b)[\w.-]{1,40}){0,2}"
_OPERATOR = (
    r" ?(?:!=|<>|\u2260|<=|>=|==|[=:<>])"
    r"| (?:is not|isn't|not in|is|in|equals|excludes)(?: (?:one|any) of| in)?\b"
)
_TEST = re.compile(rf"(?P<name>{_NAME})(?P<operator>{_OPERATOR})(?P<values>.+)", re.I)
_BEFORE_A_TEST = rf" ?(?=(?!(?:and|or) )(?:{_NAME})(?:{_OPERATOR}))"
_JOINTS = [
    (re.compile(rf"(?:[;|]| /|,(?: and )?){_BEFORE_A_TEST}", re.I), all_of),
    (re.compile(rf" or {_BEFORE_A_TEST}", re.I), any_of),
    (re.compile(rf" (?:and|&|\+) {_BEFORE_A_TEST}", re.I), all_of),
]
"""The loosest comes first. One that no test follows is part of a list of values."""
_EXCEPT = re.compile(
    r"(?:^|,? \(?)(?:but not|except|excluding|excl?\.?|exclude|ex\.?) |^(?:not|no|all but) |, not "
    r"|^(?:!=|<>|!)",
    re.I,
)
_LISTED = re.compile(r'(?:"[^"]*"|[^,;|"])+')
_WORKDAYS = re.compile(r"(?:week|work(?:ing)?|business) ?days?")

_BETWEEN_DAYS = (
    rf"(?i)[/&+]|\b(?:and|or) |(?<=[a-z]{{3}})(?<!thru)(?<!through) (?={DAY_NAME.pattern})"
)
_DAY_RUN = re.compile(r"([a-z]+)\.?(?: ?(?:[-\u2013]| to | through | thru ) ?([a-z]+)\.?)?")


class TargetingReader:
    """Raises `TargetingError`. `note` is told of each word that was read as another."""

    def __init__(self, features: Features, note: Callable[[str], None]) -> None:
        self._features, self._note = features, note

    def text(self, cell: str) -> str | None:
        """Returns a targeting cell in the text syntax: as it was written, if that will do."""
        if is_everything(cell):
            return None
        text = _straighten(cell)
        try:
            written = parse_text(text)
        except TargetingError as error:
            if len(text) > MAX_TARGETING_TEXT or not (loose := self._loose(_one_line(text))):
                raise error from None
            return describe(loose[0]) if loose[0] else None
        meant = self._translate(written)
        return text if meant == written else describe(meant) if meant else None

    def listed(self, feature: str, cell: str) -> Node | None:
        """Returns a feature's wanted values: `US, CA`, `All except sport` or `>= 18`."""
        text = _one_line(_straighten(cell))
        if self._features.value(feature, text) == text:
            return {"feature": feature, "in": [text]}
        if re.fullmatch("[<>]=? ?[0-9.]+", text):
            return parse_text(f"{describe({'feature': feature, 'in': [0]})[:-3]}{text}")
        if fold(text[:4]) == "non-" and self._is_known(feature, text[4:]):
            text = f"not {text[4:]}"
        wanted, *unwanted = _EXCEPT.split(text, maxsplit=1)
        tests = [self._among(feature, wanted)] if wanted.strip() else []
        for rest in unwanted:
            tests.append(negation(self._among(feature, rest.removesuffix(")"))))
        return all_of(*tests)

    def _loose(self, text: str, depth: int = 0) -> list[Node | None]:
        """Returns the tree alone in a list, which is empty if the text cannot be read."""
        if depth == len(_JOINTS):
            return self._test(text.strip())
        joint, join = _JOINTS[depth]
        parts = [self._loose(part, depth + 1) for part in joint.split(text)]
        if not all(parts):
            return []
        nodes = [node for (node,) in parts]
        return [join(*(_unite(nodes) if depth == 0 else nodes))]

    def _test(self, text: str) -> list[Node | None]:
        negated = re.match(r"(?:not|exclude|excluding|except):? ", text, re.I)
        nodes = self._plain_test(text[negated.end() :] if negated else text)
        return [negation(node) for node in nodes] if negated else nodes

    def _plain_test(self, text: str) -> list[Node | None]:
        if not (found := _TEST.fullmatch(text)):
            return self._bare(text)
        feature, operator = self._feature(found["name"]), found["operator"].strip().casefold()
        values = re.sub(r"^[(\[](.*)[)\]]$", r"\1", found["values"].strip())
        if operator in ("<", "<=", ">", ">="):
            is_number = re.fullmatch("[0-9.]+", values)
            return [self.listed(feature, operator + values)] if is_number else []
        is_garbled = re.search(r"[()\[\]=<>:]|,$|^$", re.sub('"[^"]*"', "q", values))
        if values.count('"') % 2 or (
            is_garbled and self._features.value(feature, values) != values
        ):
            return []
        test = self.listed(feature, values)
        return [negation(test) if re.search("!=|<>|\u2260|n[o']t|excl", operator) else test]

    def _bare(self, text: str) -> list[Node | None]:
        """`Sport; US, CA`: values that each belong to just one of the supply's features."""
        wanted, *unwanted = _EXCEPT.split(text, maxsplit=1)
        tests: list[Node | None] = []
        for part, is_wanted in [(wanted, True), *((rest, False) for rest in unwanted)]:
            found: list[Node | None] = []
            whole = self._features.holders(part)
            pieces = [part] if whole else re.split(r"[,;|/+&]| and | - ", part)
            for piece in chain.from_iterable(map(self._apart, pieces)):
                word = _trim(piece)
                if len(holders := self._features.holders(word)) == 1:
                    found.append(self._among(holders[0], word))
                    self._note(f"{show(word)} as a value of {show(holders[0])}")
                elif word and not (is_wanted and is_everything(word)):
                    return []
            tests += _unite(found) if is_wanted else map(negation, found)
        return [all_of(*tests)] if re.search(r"\w", text) else []

    def _apart(self, piece: str) -> list[str]:
        """`US mobile` is two values, and `New York` one."""
        words = _trim(piece).split()
        is_several = not self._features.holders(" ".join(words)) and all(
            map(self._features.holders, words)
        )
        return words if is_several else [piece]

    def _among(self, feature: str, text: str) -> Node | None:
        parts = [part.strip() for part in _LISTED.findall(text) if part.strip()]
        values = [value for part in parts for value in self._values(feature, part)]
        if not values:
            raise TargetingError(f"{show(text)} lists no values; write them like US, CA")
        if len(values) == 1 and self._is_everything(feature, values[0]):
            return None
        return {"feature": feature, "in": list(dict.fromkeys(values))}

    def _values(self, feature: str, part: str) -> list[str]:
        """Returns what one entry of a list stands for: `US/CA` and `Mon-Fri` are several values."""
        if part[0] == part[-1] and part[0] in "\"'" and len(part) > 1:
            return [self._value(feature, part[1:-1])]
        if fold(feature) == "weekday" and not self._features.value(feature, part):
            return self._days(feature, _trim(part))
        if self._is_known(feature, part):
            return [self._value(feature, part)]
        word = _trim(part)
        if fold(feature) == "hour" and not word.isdigit():
            raise TargetingError(f"{show(word)} is not an hour; list them like 9, 10, 11")
        pieces = [p.strip() for p in re.split(r"[/&+]|\b(?:and|or) ", word) if p.strip()]
        if not all(self._is_known(feature, piece) for piece in pieces):
            if " and " in word.casefold() and self._features.are_known:
                raise TargetingError(
                    f"{show(word)} is not a value of {show(feature)}; put commas between values"
                )
            pieces = re.split(" or ", word, flags=re.I)
        for piece in pieces:
            is_foreign = piece.isalpha() and not self._is_known(feature, piece)
            if is_foreign and (holders := self._features.holders(piece)):
                raise TargetingError(
                    f"{show(piece)} is a value of {show(holders[0])}, not of {show(feature)};"
                    " move it there"
                )
        return [self._value(feature, piece) for piece in pieces]

    def _days(self, feature: str, text: str) -> list[str]:
        """The days of the week are all known, so any other word is a mistake."""
        days = []
        for piece in filter(None, map(str.strip, re.split(_BETWEEN_DAYS, text))):
            is_value = self._features.value(feature, piece) or is_everything(piece)
            if not (found := [self._value(feature, piece)] if is_value else _weekdays(piece)):
                raise TargetingError(f"{show(piece)} is no day; write them like Mon-Fri, Sun")
            days += found
        return days

    def _value(self, feature: str, text: str) -> str:
        value = self._features.value(feature, text) or text
        if value != text:
            self._note(f"{show(text)} as {show(value)}")
        return value

    def _feature(self, name: str) -> str:
        feature = self._features.named(name) or name
        if feature != name:
            self._note(f"{show(name)} as {show(feature)}")
        return feature

    def _is_known(self, feature: str, text: str) -> bool:
        return bool(self._features.value(feature, text)) or is_country(text)

    def _is_everything(self, feature: str, value: str) -> bool:
        return is_everything(value) and self._features.value(feature, value) != value

    def _translate(self, node: Node | None) -> Node | None:
        """Puts in the supply's own words for the features and values that it lacks."""
        if node is None or not self._features.are_known:
            return node
        if "not" in node:
            inner = self._translate(node["not"])
            return node if inner is None else {"not": inner}
        if "feature" not in node:
            parts = list(map(self._translate, children_of(node)))
            join = all_of if "all" in node else any_of
            return node if parts == children_of(node) else join(*parts)
        feature = self._feature(node["feature"])
        if "in" not in node:
            return node | {"feature": feature}
        if [fold(value) for value in node["in"]] in (["all"], ["any"]):
            return self._among(feature, node["in"][0])
        return {"feature": feature, "in": [self._value(feature, value) for value in node["in"]]}


def _unite(nodes: list[Node | None]) -> list[Node | None]:
    """`Country: US; Country: CA` wants either."""
    lists: dict[str, Node] = {}
    others = []
    for node in nodes:
        if node and "in" in node:
            lists.setdefault(fold(node["feature"]), node | {"in": []})["in"] += node["in"]
        else:
            others.append(node)
    return [*lists.values(), *others]


def _weekdays(text: str) -> list[str]:
    """Reads a day or a run of days, however short, if only one day begins so: `Th`, `M-F`."""
    text = re.sub("weekends?", "sat-sun", _WORKDAYS.sub("mon-fri", fold(text)))
    if not (run := _DAY_RUN.fullmatch(text)):
        return []
    ends = [
        [number for number, day in enumerate(WEEKDAYS) if day.startswith(end[:3])]
        for end in filter(None, run.groups())
    ]
    if any(len(end) != 1 for end in ends):
        return []
    (first,), (last,) = ends[0], ends[-1]
    return [WEEKDAYS[(first + day) % 7] for day in range((last - first) % 7 + 1)]


def _trim(word: str) -> str:
    return re.sub(r"^only | only$", "", word.strip(), flags=re.I)


def _one_line(text: str) -> str:
    """A line break is a semicolon, unless a joining word stands beside it."""
    joined = "; ".join(
        filter(None, (" ".join(line.split()).rstrip(";") for line in text.splitlines()))
    )
    return re.sub(r"(?:(?<=[,:])|(?<= and)|(?<= or));|;(?= (?:and|or) )", "", joined, flags=re.I)


def _straighten(targeting: str) -> str:
    """Straightens the curly quotes that autocorrect puts around values."""
    targeting = re.sub('[\u201c\u201e]([^\u201c\u201d"]*)[\u201d\u201c]', r'"\1"', targeting)
    return re.sub("\u2018([^\u2018\u2019']*)\u2019", r"'\1'", targeting)
