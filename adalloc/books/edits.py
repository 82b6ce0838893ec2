"""Changes to a book's terms, and the words for them."""

from collections.abc import Collection
from typing import Any

from pydantic import BaseModel, Field

from adalloc.books import campaigns
from adalloc.books.periods import Counts
from adalloc.books.terms import Idle, Json, Terms
from adalloc.errors import Fault, InvalidInputError
from adalloc.schema.base import Output
from adalloc.tables.notes import show_all

RECENTLY_REMOVED = 100
"""This many removed bids are remembered with no delivery, since a report may still come."""


class ChangedTerm(Output):
    term: str
    before: Any
    after: Any


class Changed(Output):
    id: str
    terms: list[ChangedTerm]


class Difference(Output):
    added: list[str] = Field(default_factory=list)
    changed: list[Changed] = Field(default_factory=list)
    removed: list[str] = Field(default_factory=list)
    campaigns: list[Changed] = Field(default_factory=list)
    summary: list[str] = Field(default_factory=list)
    """All of it in sentences. Empty if nothing changes."""


def revise(
    earlier: Terms | None, problem: Json, paused: Collection[str] | None, counts: Counts, now: float
) -> Terms:
    """Returns the terms of a book that is given this problem. With `paused` None, pauses stay."""
    terms = Terms(problem=problem)
    if paused is None:
        paused = earlier.paused if earlier else ()
    removed, since = {}, {}
    if earlier:
        just_gone = {
            bid: _date_flight(earlier, bid) for bid in earlier.bids if bid not in terms.bids
        }
        gone = [bid for bid in (earlier.removed | just_gone).items() if bid[0] not in terms.bids]
        removed = dict([bid for bid in gone if bid[0] in counts] + gone[-RECENTLY_REMOVED:])
        period = terms.periods.at(now)
        if (
            earlier.periods.start(0) == terms.periods.start(0)
            and earlier.periods.length == terms.periods.length
        ):
            since = {
                bid: earlier.since.get(bid, 0) if bid in earlier.bids or bid in counts else period
                for bid in terms.bids
            }
    return Terms(
        problem=problem,
        paused=[bid for bid in terms.bids if bid in paused],
        removed=removed,
        since={bid: period for bid, period in since.items() if period > 0},
        idle=_idle(earlier.idle if earlier else {}, removed | terms.bids, {*paused, *removed}, now),
    )


def _date_flight(terms: Terms, bid_id: str) -> Json:
    """Restates the bid's flight as moments, which mean the same in any later horizon."""
    periods, (first, last) = terms.periods, terms.spans[bid_id]
    bid = {name: term for name, term in terms.bids[bid_id].items() if name != "periods"}
    end = None if last is None else periods.isoformat(periods.start(last + 1))
    return bid | {"start": periods.isoformat(periods.start(first)), "end": end}


def _idle(earlier: Idle, bids: dict[str, Json], stopped: Collection[str], now: float) -> Idle:
    idle: Idle = {}
    for bid in (bid for bid, said in bids.items() if said.get("sponsorship")):
        times = idle[bid] = list(earlier.get(bid, []))
        was_stopped = bool(times) and times[-1][1] is None
        if was_stopped and bid not in stopped:
            times[-1] = times[-1][0], now
        elif bid in stopped and not was_stopped:
            times.append((now, None))
    return {bid: times for bid, times in idle.items() if times}


def with_bids(terms: Terms, bids: list[Json], counts: Counts) -> Json:
    """Returns the problem with these bids, and no campaign term that names one that has gone."""
    gone = terms.bids.keys() - {bid["id"] for bid in bids}
    problem = terms.problem | {"bids": bids}
    if gone and "campaigns" in problem:
        problem["campaigns"] = [
            campaigns.without(c, gone, counts, terms.periods) for c in problem["campaigns"]
        ]
    return problem


def check_flights(terms: Terms) -> None:
    """A flight beyond today's horizon must not fail the plan that first reaches it."""
    step = terms.parsed.horizon.step
    for index, bid in enumerate(terms.parsed.bids):
        first, last = terms.spans[bid.id]
        if bid.start and bid.end and last is not None and 0 <= last < first:
            fault = Fault(f"the flight holds no whole {step}", f"/bids/{index}/end", bid.id)
            raise InvalidInputError([fault])


def difference(before: Terms, after: Terms) -> Difference:
    was, now = ({bid.id: bid for bid in each.parsed.bids} for each in (before, after))
    found = Difference(
        added=[bid for bid in now if bid not in was],
        removed=[bid for bid in was if bid not in now],
        changed=[
            Changed(id=bid, terms=terms)
            for bid in now
            if bid in was
            and (terms := _compare(was[bid], now[bid], before.bids[bid], after.bids[bid]))
        ],
    )
    old, new = ({c["id"]: c for c in each.problem.get("campaigns", [])} for each in (before, after))
    for name in new | old:
        one, other = old.get(name, {}), new.get(name, {})
        terms = [
            ChangedTerm(term=term, before=one.get(term), after=other.get(term))
            for term in other | one
            if term != "id"
            and one.get(term) != other.get(term)
            and (one.get(term) or other.get(term))
        ]
        if terms:
            found.campaigns.append(Changed(id=name, terms=terms))
    lone = found.changed[0] if len(found.changed) == 1 else None
    what = f"the {', '.join(term.term for term in lone.terms)} of " if lone else ""
    sentences = {
        "Added ": found.added,
        f"Changed {what}": [bid.id for bid in found.changed],
        "Removed ": found.removed,
        "Paused ": [bid for bid in after.paused if bid not in before.paused],
        "Resumed ": [bid for bid in before.paused if bid not in after.paused and bid in now],
        "Changed the terms of campaign ": [campaign.id for campaign in found.campaigns],
    }
    found.summary = [f"{verb}{show_all(names, 5)}." for verb, names in sentences.items() if names]
    found.summary += [
        f"Changed the {part}."
        for part in after.problem | before.problem
        if part not in ("bids", "campaigns")
        and (before.problem.get(part) or None) != (after.problem.get(part) or None)
    ]
    return found


def _compare(was: BaseModel, now: BaseModel, was_said: Json, now_said: Json) -> list[ChangedTerm]:
    """Compares by meaning, so that another spelling is no change, but shows what was said."""
    if was_said == now_said:
        return []
    return [
        ChangedTerm(term=term, before=was_said.get(term), after=now_said.get(term))
        for term in type(now).model_fields
        if getattr(was, term) != getattr(now, term)
    ]
