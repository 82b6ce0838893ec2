"""Which line a newer bid continues, and which line a count belongs to."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from itertools import count

from adalloc.books import campaigns
from adalloc.books.terms import NEVER, Json, Terms
from adalloc.limits import MAX_NAME_LENGTH
from adalloc.targeting import fold

_IDENTITIES: tuple[Callable[[Json], object], ...] = (
    lambda bid: bid.get("external_id") and (bid["external_id"], bid["id"]),
    lambda bid: bid.get("external_id"),
    lambda bid: bid["id"],
    lambda bid: bid.get("name") or bid["id"],
)
"""Bids are matched by each of these in turn."""


def match_bids(earlier: Terms, newer: Terms, served: Mapping[str, float]) -> dict[str, str]:
    """Maps the id of each earlier bid that a newer one continues to that one's id.

    `served` gives the end of the first slot in which each earlier bid delivered.
    """

    def continues(was: str, now: str) -> bool:
        one, other = (bid.get("external_id") for bid in (earlier.all_bids[was], newer.bids[now]))
        if one and other and one != other:
            return False
        (start, end), (since, until) = earlier.flight(was), newer.read_flight(newer.bids[now])
        if was != now and not (one and other) and since >= served.get(was, NEVER):
            return False  # A name alone cannot take a line's delivery out of its flight.
        # To move a flight that has not delivered is no renewal.
        return (start < until and since < end) or (was == now and was not in served)

    matches, taken = dict[str, str](), set[str]()
    for identify in _IDENTITIES:
        waiting: dict[object, list[str]] = {}
        for was, bid in earlier.all_bids.items():
            if was not in matches and (identity := identify(bid)):
                waiting.setdefault(identity, []).append(was)
        for now, bid in newer.bids.items():
            for was in () if now in taken else waiting.get(identify(bid), ()):
                if was not in matches and continues(was, now):
                    matches[was] = now
                    taken.add(now)
                    break
    return matches


def align_ids(earlier: Terms, newer: Terms, matches: Mapping[str, str]) -> Terms:
    """Gives the earlier terms with the newer ids. A line that has lost its id gets a free one."""
    ids, used = {was: now for was, now in matches.items() if was != now}, {*earlier.all_bids}
    used.update(newer.bids)
    for was, bid in earlier.all_bids.items():
        if was in newer.bids and was not in matches:
            start = earlier.flight(was)[0] or earlier.periods.start(0)
            mark = (bid.get("external_id") or earlier.periods.isoformat(start)[:10])[:40]
            ids[was] = find_free(f"{was[: MAX_NAME_LENGTH - 50]} ({mark})", used)
            used.add(ids[was])
    if not ids:
        return earlier

    def move(bid: Json) -> Json:
        was = bid["id"]
        name = {"name": bid.get("name") or was} if was in ids and was not in matches else {}
        return bid | {"id": ids.get(was, was)} | name

    problem = earlier.problem | {"bids": list(map(move, earlier.bids.values()))}
    if "campaigns" in problem:
        problem["campaigns"] = [campaigns.rename(each, ids) for each in problem["campaigns"]]
    return earlier.change(
        problem=problem,
        paused=[ids.get(bid, bid) for bid in earlier.paused],
        removed={ids.get(bid, bid): move(said) for bid, said in earlier.removed.items()},
        since={ids.get(bid, bid): period for bid, period in earlier.since.items()},
        idle={ids.get(bid, bid): spans for bid, spans in earlier.idle.items()},
        lines={bid: line for bid, line in earlier.lines.items() if bid not in ids}
        | {now: earlier.line(was).remember(was) for was, now in ids.items()},
    )


def find_free(name: str, used: Collection[str]) -> str:
    return next(each for n in count(1) if (each := name + f" {n}" * (n > 1)) not in used)


class LineFinder:
    """Finds a line by the ad server's id, and else by name and flight."""

    def __init__(self, terms: Terms) -> None:
        self._terms, self._flight = terms, cache(terms.flight)
        self._by_id: dict[str, list[str]] = {}
        self._by_name: dict[str, list[str]] = {}
        self._by_folded: dict[str, list[str]] = {}
        for bid, said in terms.all_bids.items():
            if external_id := said.get("external_id"):
                self._by_id.setdefault(external_id, []).append(bid)
            names = {bid, said.get("name") or bid, *terms.line(bid).former_names}
            for name in names:
                self._by_name.setdefault(name, []).append(bid)
            for name in set(map(fold, names)):
                self._by_folded.setdefault(name, []).append(bid)
        self.list_named = cache(self._list_named)

    def find(self, name: str | None, external_id: str | None, start: int, end: int) -> list[str]:
        """Gives the lines that a count over this span may belong to: one, unless it is in doubt."""
        bids = self.list_named(name, external_id)
        if len(bids) <= 1:
            return bids
        gaps = {
            bid: max(flight[0] - end + 1, start - flight[1] + 1, 0)
            for bid in bids
            for flight in [self._flight(bid)]
        }
        nearest = [bid for bid in bids if gaps[bid] == min(gaps.values())]
        return self._prefer_holder(nearest, end)

    def find_by_id(self, bid: str, start: int, end: int) -> str | None:
        """An id means the bid that has it, unless another line had it then."""
        terms = self._terms
        bids = [
            each
            for each in self.find(bid, None, start, end)
            if bid in terms.line(each).former_names
        ]
        if bid in terms.all_bids and (not bids or bid in self.find(bid, None, start, end)):
            return bid
        return bids[0] if bids else None

    def _prefer_holder(self, bids: Sequence[str], end: int) -> list[str]:
        """Of lines in flight at once, a removed one held the name until it was removed."""
        terms = self._terms
        held = [bid for bid in bids if (terms.line(bid).removed_at or 0) >= end]
        if held:
            return [min(held, key=lambda bid: terms.line(bid).removed_at or 0)]
        return [bid for bid in bids if bid in terms.bids] or list(bids[-1:])

    def _list_named(self, name: str | None, external_id: str | None) -> list[str]:
        if external_id in self._by_id:
            return self._by_id[external_id or ""]
        said = name or external_id or ""
        bids = self._by_name.get(said) or self._by_folded.get(fold(said)) or []
        if external_id is None:
            return bids or self._by_id.get(said, [])
        # A line that has another id is another line, whatever its name.
        bids = bids or self._by_name.get(external_id, [])
        return [bid for bid in bids if not self._terms.all_bids[bid].get("external_id")]
