"""Rows with the same name: different lines, or one line that a report breaks down."""

from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise

from adalloc.sheets.cells import Line
from adalloc.sheets.columns import Columns
from adalloc.sheets.matching import add_suffix, overlap
from adalloc.sheets.words import CellError
from adalloc.tables.notes import show

_COUNTED = ("delivered", "delivered_clicks")
_MEASURED = ("ctr", "viewability", "ecpm")

Refuse = Callable[[Line, CellError], None]


def deduplicate(lines: list[Line], columns: Columns, refuse: Refuse) -> list[Line]:
    """Returns one line for each bid, with an id of its own."""
    namesakes: dict[str, dict[tuple[str, ...], list[Line]]] = defaultdict(dict)
    for line in lines:
        marks = tuple(line.row[place] for place in columns.names)
        namesakes[line.cells["id"]].setdefault(marks, []).append(line)
    for name, by_marks in namesakes.items():
        namesakes[name] = {
            (*marks, start): flight
            for marks, group in by_marks.items()
            for start, flight in _split_flights(group).items()
        }
    kept = []
    for name, by_marks in namesakes.items():
        for (first, *others), mark in zip(by_marks.values(), _marks(list(by_marks)), strict=True):
            for other in others:
                try:
                    _join(first, other, columns)
                except CellError as error:
                    refuse(other, error)
            if mark:
                first.cells |= {"name": first.cells.get("name", name), "id": add_suffix(name, mark)}
                first.notes.add("lines_renamed", "Lines of the same name were told apart, as {}.")
            kept.append(first)
    ids: dict[str, Line] = {}
    for line in kept:
        if (first := ids.setdefault(line.cells["id"], line)) is not line:
            refuse(line, CellError("id", f"row {first.number} has the same id; rename one"))
    return sorted(ids.values(), key=lambda line: line.number)


def _split_flights(lines: list[Line]) -> dict[str, list[Line]]:
    """A client may have a row for each month. Returns the rows by start, if no flights overlap."""
    by_start: dict[str, list[Line]] = defaultdict(list)
    for line in lines:
        by_start[line.cells.get("start", "")[:10]].append(line)
    flights = [by_start[start][0].cells for start in sorted(by_start)]
    return {"": lines} if any(overlap(*pair) for pair in pairwise(flights)) else by_start


def _marks(marks: list[tuple[str, ...]]) -> list[str]:
    """Returns suffixes for the names: the first column that differs in all, or else all columns."""
    if len(marks) == 1:
        return [""]
    for column in zip(*marks, strict=True):
        if len(set(column)) == len(marks):
            return list(column)
    return [", ".join(filter(None, each)) for each in marks]


def _join(first: Line, other: Line, columns: Columns) -> None:
    """A report by date or creative repeats a line's terms, beside a part of its delivery."""
    same = f"row {first.number} has the same id"
    own = {*_COUNTED, *_MEASURED, "targeting", "creatives", "sizes"}
    terms = [{t: v for t, v in line.cells.items() if t not in own} for line in (first, other)]
    used = {*columns.terms.values(), *(column.place for column in columns.features)}
    differing = {
        p for p, cell in enumerate(first.row[: len(columns.headers)]) if other.row[p] != cell
    }
    has_creatives = not other.cells.keys().isdisjoint(("creatives", "sizes"))
    if (
        not ("delivered" in columns.terms or "creatives" in other.cells)
        or terms[0] != terms[1]
        or not differing
    ):
        raise CellError("id", f"{same}; rename one, or add a column of line item IDs")
    if first.cells.get("targeting") != other.cells.get("targeting") or (
        differing <= used and not has_creatives
    ):
        split = [column.place for column in columns.features if column.place in differing]
        advice = split and (
            f", or if the report is only broken down by {show(columns.headers[split[0]])}, leave"
            " that column out with `ignore`"
        )
        raise CellError("id", f"{same}; rename one{advice or ''}", "ignore" if split else None)
    if "sizes" in first.cells and "sizes" in other.cells:
        first.cells["sizes"] += f", {other.cells['sizes']}"
    for creative in other.cells.get("creatives", ()):
        held = first.cells.setdefault("creatives", [])
        if any(creative["id"] == each["id"] for each in held):
            creative["id"] += f" ({len(held) + 1})"
        held.append(creative)
    weights = [line.cells.get("delivered", 0) for line in (first, other)]
    for term in _MEASURED:
        if term in other.cells and weights[1]:
            mean = first.cells.get(term, 0) * weights[0] + other.cells[term] * weights[1]
            first.cells[term] = mean / sum(weights)
    for term in _COUNTED:
        if term in other.cells and "lifetime" not in columns.keys[term]:
            first.cells[term] = first.cells.get(term, 0) + other.cells[term]
    first.notes.add("rows_merged", "Rows that break one line down were read as one bid: {}.")
