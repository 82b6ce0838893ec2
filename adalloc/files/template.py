"""A bid sheet to start from, made for one supply."""

import csv
import io
from datetime import timedelta

from adalloc.files.horizon import suggest_horizon
from adalloc.schema import Horizon, parse
from adalloc.sheets.headers import meaning_of, names_people
from adalloc.supply.reports.reading import Reading

MOST_FEATURES = 12
"""More columns make a sheet hard to fill in. The Targeting column reaches the other features."""
_BEFORE = ("Line item", "Order", "Type", "Start", "End", "Rate", "Rate type", "Goal", "Delivered")
_AFTER = ("Targeting", "Budget", "Daily budget", "Frequency cap", "Pacing", "Notes")


def template_csv(reading: Reading, timezone: str = "UTC") -> str:
    """Returns a column for each usual term and feature, and an example of each type of line."""
    features = {
        column.name: [value for value in column.values if _is_plain(value)]
        for column in reading.columns
        if column.role == "feature"
        and _is_plain(column.name)
        and getattr(meaning_of(column.name), "term", "sizes") == "sizes"
        and not names_people(column.name)
        and column.name.casefold() not in ("type", "notes")
    }
    features = dict(list(features.items())[:MOST_FEATURES])
    horizon = parse(Horizon, suggest_horizon([], reading, timezone))
    start, after = (horizon.boundaries[i].astimezone(horizon.zone).date() for i in (0, -1))
    common = {"Start": start, "End": after - timedelta(days=1), "Rate type": "CPM"}
    name, values = next(((n, v) for n, v in features.items() if v), ("Targeting", [""]))
    lines: list[dict[str, object]] = [
        {"Type": "Standard", "Rate": 8, "Goal": 100_000, "Pacing": "Even", name: values[0]},
        {"Type": "Sponsorship", "Rate": 500, "Rate type": "CPD", "Goal": "25%", name: values[-1]},
        {"Type": "Price priority", "Rate": 3, "Budget": 1000, name: ", ".join(values[:2])},
        {"Type": "House", "Rate": 0},
    ]
    out = io.StringIO()
    # Quoting all text keeps it in one cell where a spreadsheet splits on semicolons too.
    writer = csv.DictWriter(out, [*_BEFORE, *features, *_AFTER], quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    for line in lines:
        example = {"Line item": f"{line['Type']} example", "Notes": "Replace this row"}
        writer.writerow({**common, **example, **line})
    return out.getvalue()


def _is_plain(text: str) -> bool:
    """Tells whether it is safe from being run as a formula, or split by the sheet's reader."""
    return text[:1].isalnum() and not set(text) & set(',;|"\r\n')
