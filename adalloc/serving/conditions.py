"""Targeting for one impression at a time.

Each distinct test is one bit of an integer. An impression's features are read once, into the
bits of the tests that it passes; after that a conjunction costs one `&` and one `==`.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from operator import getitem, itemgetter
from typing import Any, NamedTuple

import numpy as np

from adalloc.errors import Fault, InvalidInputError, pointer_to
from adalloc.targeting import RANGE_OPERATORS, Node, as_number, fold, in_range

REMEMBERED_VALUES = 4096
REMEMBERED_LAYOUTS = 256
REMEMBERED_LENGTH = 500
"""What callers send is remembered only up to these limits, so that memory stays bounded."""


class Condition(NamedTuple):
    """Holds where `passed & mask == want` and none of the vetoes holds."""

    mask: int
    want: int
    vetoes: tuple["Condition", ...] = ()

    def tests(self) -> Iterator[int]:
        """The numbers of the tests in `mask`."""
        mask = self.mask
        while mask:
            test = mask.bit_length() - 1
            mask ^= 1 << test
            yield test


ALWAYS = Condition(0, 0)
NEVER = Condition(0, 1)


def any_holds(conditions: tuple[Condition, ...], passed: int) -> bool:
    for mask, want, vetoes in conditions:
        if passed & mask == want and not (vetoes and any_holds(vetoes, passed)):
            return True
    return False


def _conjunction(parts: list[Condition]) -> Condition:
    mask = want = 0
    vetoes: list[Condition] = []
    for part in parts:
        if part is NEVER or (want ^ part.want) & mask & part.mask:
            return NEVER
        mask |= part.mask
        want |= part.want
        vetoes += part.vetoes
    return Condition(mask, want, tuple(vetoes))


def _negation(condition: Condition) -> Condition:
    mask, want, vetoes = condition
    if not vetoes and mask.bit_count() == 1:
        return Condition(mask, want ^ mask)
    if not mask and len(vetoes) == 1:
        return vetoes[0]
    return Condition(0, 0, (condition,))


class Feature:
    """The tests on one feature, by their numbers."""

    def __init__(self) -> None:
        self.listing: dict[str, list[int]] = {}
        self.ranges: list[tuple[Node, int]] = []
        self.remembered: dict[object, int] = {None: 0}

    def tests_passed(self, held: object) -> list[int]:
        """Raises ValueError for what is neither a value nor a list of values."""
        values = held if isinstance(held, list | tuple | set | frozenset | np.ndarray) else (held,)
        passed: list[int] = []
        for value in values:
            plain = value.item() if isinstance(value, np.generic) else value
            if not isinstance(plain, str | int | float | None):
                raise ValueError(f"expected text, a number or a list of those, not {value!r:.60}")
            if plain is not None and (text := fold(plain)):
                passed += self.listing.get(text, ())
                if self.ranges:
                    number = as_number(text)
                    passed += [index for test, index in self.ranges if in_range(test, number)]
        return passed

    def bits(self, held: object) -> int:
        # As keys True and 1 are the same, and as values they are not.
        simple = (type(held) is str and len(held) <= REMEMBERED_LENGTH) or (
            type(held) is int and held > 1
        )
        if simple and (known := self.remembered.get(held)) is not None:
            return known
        bits = 0
        for index in self.tests_passed(held):
            bits |= 1 << index
        if simple and len(self.remembered) < REMEMBERED_VALUES:
            self.remembered[held] = bits
        return bits


class _Layout(NamedTuple):
    """How to read the impressions that have one sequence of feature names."""

    names: list[Any]
    features: list[Feature]
    remembered: list[dict[object, int]]
    values_of: Callable[[Any], Any] | None
    """Picks the values of `names`. None where only the general way of reading will do."""


class Tests:
    """The distinct tests of a policy. `derived` features are never taken from the caller."""

    def __init__(self, derived: Collection[str]) -> None:
        self.features: dict[str, Feature] = {}
        self._derived = derived
        self._conditions: dict[tuple[object, ...], Condition] = {}
        self._layouts: dict[tuple[object, ...], _Layout] = {}

    def __len__(self) -> int:
        return len(self._conditions)

    def condition(self, targeting: Node | None, pointer: str) -> Condition:
        try:
            return ALWAYS if targeting is None else self._compiled(targeting)
        except (TypeError, KeyError, ValueError, RecursionError):
            message = "expected a tree of `all`, `any`, `not`, and tests with `in` or a range"
            raise InvalidInputError([Fault(message, pointer)]) from None

    def _compiled(self, node: Node) -> Condition:
        if "feature" in node:
            return self._test(node)
        if "not" in node:
            return _negation(self._compiled(node["not"]))
        if "all" in node:
            return _conjunction([self._compiled(child) for child in node["all"]])
        return _negation(_conjunction([_negation(self._compiled(child)) for child in node["any"]]))

    def _test(self, test: Node) -> Condition:
        name = fold(test["feature"])
        if "in" in test:
            if not isinstance(test["in"], list):
                raise TypeError
            values, bounds = frozenset(map(fold, test["in"])), {}
        else:
            values, bounds = frozenset(), {op: test[op] for op in RANGE_OPERATORS if op in test}
            if not bounds or not all(isinstance(bound, int | float) for bound in bounds.values()):
                raise TypeError
        key = (name, values, *bounds.items())
        if key not in self._conditions:
            index = len(self._conditions)
            bit = 1 << index
            self._conditions[key] = Condition(bit, bit)
            feature = self.features.setdefault(name, Feature())
            for value in values:
                feature.listing.setdefault(value, []).append(index)
            if bounds:
                feature.ranges.append((bounds, index))
        return self._conditions[key]

    def sent_as(self, name: object) -> Feature | None:
        """The feature that a caller's name stands for, if the policy reads it."""
        folded = fold(name)
        return None if folded in self._derived else self.features.get(folded)

    def passed_by(self, features: Mapping[str, Any]) -> int:
        sent = tuple(features)
        names, tested, remembered, values_of = self._layouts.get(sent) or self._layout(sent)
        if values_of:
            try:  # features share no bits, so a sum is a union, and this loop runs in C
                return sum(map(getitem, remembered, values_of(features)))
            except (KeyError, TypeError):  # a new value, or a list
                pass
        passed = 0
        for name, feature in zip(names, tested, strict=True):
            try:
                passed |= feature.bits(features[name])
            except ValueError as error:
                fault = Fault(str(error), pointer_to(["features", name]))
                raise InvalidInputError([fault]) from None
        return passed

    def _layout(self, sent: tuple[Any, ...]) -> _Layout:
        read = {name: feature for name in sent if (feature := self.sent_as(name))}
        features = list(read.values())
        values_of = itemgetter(*read) if len(set(features)) == len(features) > 1 else None
        layout = _Layout(list(read), features, [f.remembered for f in features], values_of)
        if sum(len(str(name)) + 8 for name in sent) <= 20 * REMEMBERED_LENGTH:
            if len(self._layouts) >= REMEMBERED_LAYOUTS:
                self._layouts.clear()
            self._layouts[sent] = layout
        return layout
