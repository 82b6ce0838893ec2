"""A column of counts, as numbers."""

from collections.abc import Iterable, Sequence

import numpy as np

from adalloc.arrays import Floats
from adalloc.schema.notice import WarningList
from adalloc.tables.coded import Coded
from adalloc.tables.doubts import guess_decimal, warn_of_decimal
from adalloc.tables.grid import BLANKS
from adalloc.tables.notes import refusal, show
from adalloc.tables.numbers import Decimal, infer_decimal, is_ambiguous, number_readings

FLAGS = {"true": "1", "yes": "1", "y": "1", "t": "1", "false": "0", "no": "0", "n": "0", "f": "0"}


def read_counts(
    header: str, coded: Coded, told: Decimal | None, others: Iterable[str], warnings: WarningList
) -> Floats:
    """Returns each row's count: 0 where it is blank, NaN where it is unreadable.

    `others` are numbers from other columns, which may show the file's decimal mark.
    """
    readings = [number_readings(text) for text in coded.texts]
    doubtful = [t for t, found in zip(coded.texts, readings, strict=True) if is_ambiguous(found)]
    decimal = told or "point"
    if doubtful and not told:
        shown_by_file = infer_decimal(coded.texts) or infer_decimal(others)
        decimal = shown_by_file or _likeliest_decimal(header, coded.texts, doubtful, warnings)
    values = [
        0.0 if text.casefold() in BLANKS else found.get(decimal, next(iter(found.values()), np.nan))
        for text, found in zip(coded.texts, readings, strict=True)
    ]
    return coded.each(values, float)


def _likeliest_decimal(
    header: str, texts: Sequence[str], doubtful: Sequence[str], warnings: WarningList
) -> Decimal:
    """Counts are usually whole, so 1,234 and 1.234 most likely group thousands."""
    decimal = guess_decimal(doubtful, has_fraction=False)
    has_small = any(text.isdigit() and len(text) <= 3 for text in texts)
    has_ungrouped = any(text.isdigit() and len(text) > 3 for text in texts)
    if not decimal or (decimal == "comma" and (has_ungrouped or not has_small)):
        raise refusal(
            f"in column {show(header)}, {show(doubtful[0])} may be a whole number or a fraction;"
            " set `decimal` to point or comma",
            "decimal",
        )
    warn_of_decimal(header, doubtful[0], decimal, warnings)
    return decimal
