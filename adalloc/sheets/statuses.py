"""Which lines of a sheet are planned, by their status and type."""

from datetime import date, timedelta

from adalloc.schema.notice import WarningList
from adalloc.sheets.cells import Line
from adalloc.sheets.columns import Columns
from adalloc.sheets.headers import key_of
from adalloc.sheets.words import LINE_TYPES, STATUSES, YES_OR_NO
from adalloc.tables.notes import show_all

EXTENSION = timedelta(days=7)
"""Ad Manager lets a line deliver for at most so long after its end."""


def split_by_status(
    lines: list[Line], columns: Columns, warnings: WarningList
) -> tuple[list[Line], list[Line]]:
    """Returns the lines to plan, and those that are stopped. The market's are neither."""
    terms = columns.terms
    headers = [columns.header(term) for term in ("status", "line_type") if term in terms]
    is_ad_managers = any(key_of(header).startswith(("lineitem", "computed")) for header in headers)
    by_cause: dict[str, list[Line]] = {"status": [], "paused": [], "line_type": [], "": []}
    for line in lines:
        status, paused, kind = (
            choice.get(line.row[terms[term]]) if term in terms else None
            for term, choice in zip(by_cause, (STATUSES, YES_OR_NO, LINE_TYPES), strict=False)
        )
        # Ad Manager keeps a paused line's reservation, unless it says that it released it.
        is_reserved = is_ad_managers and kind in ("standard", "sponsorship")
        if status == "stopped" or (status == "held" and not is_reserved):
            by_cause["status"].append(line)
        else:
            by_cause["paused" if paused == "yes" else "line_type" * (kind == "market")].append(line)
    running = by_cause.pop("")
    for term, left_out in by_cause.items():
        if left_out:
            what = {"status": "status", "line_type": "type"}.get(
                term, f"cell under {columns.name(term)}"
            )
            said = show_all(dict.fromkeys(line.row[terms[term]] for line in left_out), 5)
            names = dict.fromkeys(line.row[terms["id"]] for line in left_out)
            warnings.add(
                "lines_not_planned",
                f"These lines are not planned, as their {what} is {said}: {show_all(names)}.",
                bids=names,
                columns=[columns.header(term)],
            )
    return running, by_cause["status"] + by_cause["paused"]


def apply_status(line: Line, first_day: date) -> None:
    cells = line.cells
    if cells.get("status") == "held":
        line.notes.add(
            "lines_held",
            "Though paused or inactive, {} keep their supply in Ad Manager, so they are planned. A"
            " book does not serve them until you resume them there, or a newer sheet does.",
        )
    elif cells.get("status") == "extended" and "end" in cells:
        end = date.fromisoformat(cells["end"][:10]) + EXTENSION
        cells["end"] = (end if end >= first_day else first_day + EXTENSION).isoformat()
        line.notes.add(
            "flights_extended",
            f"The delivery of {{}} is extended, so it is planned up to {cells['end']}. For another"
            " day, change the end and the status.",
        )
