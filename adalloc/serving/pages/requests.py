"""Reading ad requests against a policy. A call is read whole before any of it is decided."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from adalloc.errors import Fault, InvalidInputError, TooLargeError, pointer_to
from adalloc.limits import MAX_EVENTS
from adalloc.schema.ad_requests import AdRequest
from adalloc.schema.ad_requests import Placement as Asked
from adalloc.serving.pages.estimates import PLACEMENT_ID, Estimate, estimate
from adalloc.serving.pages.terms import SIZE, PageRules, list_spellings
from adalloc.serving.requests import Request
from adalloc.serving.waterfalls import CompiledPolicy
from adalloc.targeting import fold


class BrowserRequest(AdRequest):
    """A browser can draw only the book's own creatives, so a bid with none cannot win it."""

    trace: list[Any]
    """A `Trace` is added each time that it is decided."""


class Placement(NamedTuple):
    id: str
    request: Request
    sizes: tuple[str, ...] | None
    """None takes any size."""
    features: dict[str, Any]
    """Their names are folded."""
    expected: Estimate


class Page(NamedTuple):
    time: float
    user: str | None
    placements: list[Placement]
    trace: list[Any] | None = None
    """Only a browser's page has one."""


class PageReader:
    def __init__(self, policy: CompiledPolicy, rules: PageRules) -> None:
        self._policy, self._rules = policy, rules
        tested = policy.reader.tests.features.get(SIZE)
        self._spellings = list_spellings(tested.listing if tested else ())

    def read(self, requests: list[AdRequest], present: float) -> list[Page]:
        if (count := sum(len(request.placements) for request in requests)) > MAX_EVENTS:
            message = f"{count:,} placements are more than the limit of {MAX_EVENTS:,} in one call"
            raise TooLargeError([Fault(message, "/requests")])
        pages = []
        for number, request in enumerate(requests):
            time = present if request.time is None else self._policy.calendar.seconds(request.time)
            shared, placements = _fold_names(request.features), list[Placement]()
            try:
                for asked in request.placements:
                    placements.append(self._read_placement(asked, shared, time))
            except InvalidInputError as error:
                raise _point_into(error, request, number, len(placements)) from None
            user = None if request.user is None else str(request.user).strip()
            trace = request.trace if type(request) is BrowserRequest else None
            pages.append(Page(time, user or None, placements, trace))
        return pages

    def _read_placement(self, asked: Asked, shared: dict[str, Any], time: float) -> Placement:
        features, sizes = shared | _fold_names(asked.features), asked.sizes
        if sizes:
            # The supply's own spelling of a size comes first, and is the one to learn.
            spelt = [self._spellings.get(size, [size])[0] for size in sizes]
            features[SIZE] = spelt if len(spelt) > 1 else spelt[0]
        elif (held := features.get(SIZE)) is not None:
            sizes = list(list_spellings(map(str, held if isinstance(held, list) else [held])))
        matched = features
        if self._spellings and (sizes or SIZE not in features):
            matched = features | {SIZE: self._spell(sizes or self._rules.all_sizes)}
        request = self._policy.reader.read(matched, time, None, None, asked.market_cpm)
        features[PLACEMENT_ID] = asked.id
        expected = estimate(self._rules.model, features)
        return Placement(asked.id, request, tuple(sizes) if sizes else None, features, expected)

    def _spell(self, sizes: Iterable[str]) -> str | list[str]:
        values = [value for size in sizes for value in self._spellings.get(size, [size])]
        return values[0] if len(values) == 1 else values


def _fold_names(features: dict[str, Any]) -> dict[str, Any]:
    return {fold(name): held for name, held in features.items()}


def _point_into(
    error: InvalidInputError, request: AdRequest, number: int, place: int
) -> InvalidInputError:
    """A faulty feature was given by the placement, or else by its request."""
    owners = (
        (request.features, ["requests", number]),
        (request.placements[place].features, ["requests", number, "placements", place]),
    )
    given = {
        pointer_to(["features", fold(name)]): pointer_to([*path, "features", name])  # type: ignore[list-item]
        for features, path in owners
        for name in features
    }
    return InvalidInputError([replace(f, pointer=given.get(f.pointer, "")) for f in error.faults])
