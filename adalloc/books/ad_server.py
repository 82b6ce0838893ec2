"""The library's face on a book that serves whole pages in the caller's own process."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

from adalloc.books.local import LocalBook
from adalloc.books.periods import itemise
from adalloc.books.terms import Terms
from adalloc.compiled.validation import admit
from adalloc.errors import InvalidInputError
from adalloc.schema import Plan, Problem, parse, parse_problem
from adalloc.schema.ad_requests import AdRequests, Events
from adalloc.supply.rows import SupplyFile


class AdServer:
    """An ad server plans, answers ad requests and counts their events, all in memory.

    `supply` is the file that a `stored` supply stands for. Threads that share one need a lock.
    """

    def __init__(
        self,
        problem: Problem | Mapping[str, Any],
        *,
        supply: SupplyFile | None = None,
        serve_capped_without_user: bool = False,
    ) -> None:
        parsed = parse_problem(problem, has_file=supply is not None)
        settings: dict[str, Any] = {"counts": "events", "dispatch": "waterfall"}
        settings["serve_capped_without_user"] = serve_capped_without_user
        options = parsed.options.model_copy(update=settings)
        instance, _ = admit(parsed := parsed.model_copy(update={"options": options}), supply)
        terms = Terms(
            problem=parsed.model_dump(mode="json", exclude_none=True, exclude={"progress"})
        )
        edges = [moment.timestamp() for moment in parsed.horizon.boundaries]
        past = itemise(instance.past, instance.index, edges)
        self._book = LocalBook(terms, supply, past, counting="events", follows_wall_clock=True)
        self._periods = terms.periods

    def plan(self, at: datetime | str | None = None) -> Plan:
        """Plans from a moment, which is now by default, with all that was counted and learned."""
        moment = at.isoformat() if isinstance(at, datetime) else at
        return self._book.plan(self._periods.seconds(moment) if moment else self._book.present).plan

    def request_ads(self, requests: Iterable[Mapping[str, Any]]) -> list[list[dict[str, Any]]]:
        """Takes the route's `requests`, and gives each one's `placements` as the route does."""
        if self._book.session is None:
            raise InvalidInputError("there is no plan yet; call `plan` first")
        return self._book.serve(parse(AdRequests, {"requests": list(requests)}).requests)

    def count_events(self, events: Iterable[Mapping[str, Any]]) -> dict[str, int]:
        """Takes the route's `events`, and tells how many were counted, repeated, and so on."""
        return dict(self._book.count(parse(Events, {"events": list(events)}).events))

    @property
    def counts(self) -> dict[str, dict[str, float]]:
        """This maps each bid's id to its `delivered`, `viewable` and `clicks`."""
        return {
            bid: {
                "delivered": totals.impressions,
                "viewable": totals.viewable,
                "clicks": totals.clicks,
            }
            for bid, totals in self._book.delivery.totals.items()
        }
