"""Short ways to look at how a file was read."""

import pytest

from adalloc.errors import InvalidInputError
from adalloc.schema import Horizon


def values(supply, feature):
    return next(c for c in supply.reading.columns if c.name.lower() == feature.lower()).values


def roles(supply):
    return {column.name: column.role for column in supply.reading.columns}


def skipped(supply):
    return {entry.reason: entry.rows for entry in supply.reading.skipped}


def warns_of(supply, text):
    return any(text in warning for warning in supply.reading.warnings)


def refused(read, content, **options):
    with pytest.raises(InvalidInputError) as caught:
        read(content, **options)
    return caught.value.faults[0]


def horizon(start, periods, step="day", timezone="UTC"):
    return Horizon(start=start, periods=periods, step=step, timezone=timezone)


def of(rows, feature, value):
    """Impressions by period."""
    return rows.by_period(rows.matching({"feature": feature, "in": [value]}))
