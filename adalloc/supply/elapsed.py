"""The traffic that is still to come, for a plan that starts inside a period."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, quotient, summed
from adalloc.schema import Horizon
from adalloc.supply.clock import CLOCK_VALUES
from adalloc.supply.distinctions import Distinctions
from adalloc.supply.rows import Column, Rows


def still_to_come(
    rows: Rows,
    horizon: Horizon,
    period: int,
    moment: datetime,
    day_shape: Floats | None,
    distinctions: Distinctions,
) -> Rows:
    """`moment` lies in `period`. Earlier periods keep nothing, so they cost a search nothing."""
    span = (moment, horizon.boundaries[-1])
    share = share_between(rows, horizon, period, span, day_shape, distinctions)
    later, shape_of = np.unique(rows.shape_of[period + 1 :], return_inverse=True)
    current = sparse.csr_array(rows.shapes[[int(rows.shape_of[period])]].multiply(share))
    shapes = sparse.csr_array(sparse.vstack([current, rows.shapes[later]]))
    shapes.eliminate_zeros()
    return replace(
        rows,
        shapes=shapes,
        shape_of=np.concatenate([np.zeros(period + 1, np.int64), shape_of + 1]),
        scale=rows.scale * (np.arange(horizon.periods) >= period),
        whole=rows,
    )


def share_between(
    rows: Rows,
    horizon: Horizon,
    period: int,
    span: tuple[datetime, datetime],
    day_shape: Floats | None,
    distinctions: Distinctions,
) -> Floats:
    """Returns the share of each row's traffic in the period that comes between two moments."""
    hours = horizon.hours_in(period)
    start, end = ((moment - horizon.boundaries[period]) / timedelta(hours=1) for moment in span)
    inside = np.diff(np.arange(len(hours) + 1).clip(start, end))
    weight = np.ones(24) if day_shape is None else day_shape + 1e-9
    weight = weight[[hour.hour for hour in hours]]
    # A row that stands for some hours of the day keeps the share of those that is inside.
    hour_part, row_part, parts = np.zeros(len(hours), np.int64), np.zeros(len(rows), np.int64), 1
    for name in rows.derived:
        column = rows.columns[name]
        own = [(CLOCK_VALUES[name][h.hour if name == "hour" else h.weekday()],) for h in hours]
        classes = distinctions.classes(name, Column([*own, *column.cells], column.codes))
        count = int(classes.max()) + 1
        hour_part = hour_part * count + classes[: len(own)]
        row_part, parts = row_part * count + classes[len(own) :][column.codes], parts * count
    share = quotient(summed(hour_part, weight * inside, parts), summed(hour_part, weight, parts))
    return share[row_part]
