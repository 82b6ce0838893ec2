"""Which of a book's bids each line of a newer sheet is."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import date
from itertools import count
from typing import Any

from adalloc.limits import MAX_NAME_LENGTH
from adalloc.targeting import fold

Terms = dict[str, Any]


def _name(bid: Terms) -> str:
    return str(bid.get("name") or bid["id"])


_KEYS: tuple[Callable[[Terms], Hashable], ...] = (
    # Books of earlier releases hold the ad server's id only in the bid's own.
    lambda bid: add_suffix(_name(bid), bid["external_id"]) if "external_id" in bid else bid["id"],
    lambda bid: (_name(bid), bid.get("campaign")),
    lambda bid: bid["id"],
    _name,
    lambda bid: fold(_name(bid)),
)


def match_lines(bids: Sequence[Terms], book: Iterable[Terms], today: date) -> list[Terms | None]:
    """Gives each bid the id of the book's bid that it is, or else one that the book never had.

    Returns those bids of the book. The ad server's id decides first, and then name and flight.
    """
    known = {str(b["id"]): {term: v for term, v in b.items() if v is not None} for b in book}
    free, found = dict(known), dict[int, Terms]()

    def pair(key: Callable[[Terms], Hashable], fits: Callable[[Terms, Terms], bool]) -> None:
        by_key = defaultdict(list)
        for old in free.values():
            by_key[key(old)].append(old)
        for at, bid in enumerate(bids):
            if at not in found and key(bid) is not None:
                olds = [old for old in by_key[key(bid)] if old["id"] in free and fits(bid, old)]
                olds = [old for old in olds if old.get("start") == bid.get("start")] or olds
                if len(olds) == 1:
                    found[at] = free.pop(olds[0]["id"])

    def has_moved(bid: Terms, old: Terms) -> bool:
        return _may_be_same(bid, old) and old.get("start", "")[:10] >= today.isoformat()

    def continues(bid: Terms, old: Terms) -> bool:
        # A flight that has begun cannot begin again, so one that also runs on longer is another.
        begins_again = old.get("start", "")[:10] < today.isoformat() <= bid.get("start", "")[:10]
        is_renewal = begins_again and bid.get("end", "9") > old.get("end", "9")
        return _may_be_same(bid, old) and overlap(bid, old) and not is_renewal

    pair(lambda bid: bid.get("external_id"), overlap)
    pair(lambda bid: bid.get("external_id"), lambda *_: True)
    for fits in (continues, has_moved):
        for key in _KEYS:
            pair(key, fits)
    taken = {*known, *(bid["id"] for bid in bids)}
    for at, bid in enumerate(bids):
        name, mark = _name(bid), bid.get("external_id") or bid.get("start", "new")[:10]
        if at in found:
            bid["id"] = found[at]["id"]
        elif bid["id"] in known:
            ids = (add_suffix(name, f"{mark}, {n}" if n > 1 else mark) for n in count(1))
            bid["id"] = next(each for each in ids if each not in taken)
            taken.add(bid["id"])
        bid["name"] = name
        if bid["id"] == name:
            del bid["name"]
    return [found.get(at) for at in range(len(bids))]


def overlap(one: Terms, other: Terms) -> bool:
    """A flight that begins on the last day of another follows it."""
    first, second = sorted((one, other), key=lambda bid: bid.get("start", "")[:10])
    start = second.get("start", "")[:10]
    return bool(start == first.get("start", "")[:10] or start < first.get("end", "9")[:10])


def add_suffix(name: str, mark: str) -> str:
    return f"{name[: max(MAX_NAME_LENGTH - len(mark) - 3, 1)]} ({mark})"


def _may_be_same(bid: Terms, old: Terms) -> bool:
    shared = [term for term in ("external_id", "advertiser") if term in bid and term in old]
    return all(fold(bid[term]) == fold(old[term]) for term in shared)
