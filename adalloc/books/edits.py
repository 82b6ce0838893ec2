"""The words for a change to a book's terms."""

from typing import Any

from pydantic import BaseModel, Field

from adalloc.books.terms import Json, Terms
from adalloc.schema.base import Output
from adalloc.tables.notes import show_all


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
    renamed: dict[str, str] = Field(default_factory=dict)
    """Earlier id -> new id. The other fields use the new one."""
    campaigns: list[Changed] = Field(default_factory=list)
    summary: list[str] = Field(default_factory=list)
    """All of it in sentences. Empty if nothing changes."""


def difference(before: Terms, after: Terms, renamed: dict[str, str]) -> Difference:
    """`before` has the new ids already."""
    was, now = ({bid.id: bid for bid in each.parsed.bids} for each in (before, after))
    found = Difference(
        renamed=renamed,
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
        "Renamed ": list(renamed),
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
