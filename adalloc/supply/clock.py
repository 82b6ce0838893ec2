"""`hour` and `weekday` as features, where supply does not say how a period is spread."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, quotient
from adalloc.errors import TooLargeError
from adalloc.limits import MAX_PLANNED_ROWS
from adalloc.schema import Horizon
from adalloc.schema.horizon import WEEKDAYS
from adalloc.supply.distinctions import Distinctions
from adalloc.supply.rows import Column, Rows

DAYPART = ""
"""No feature can have this name."""
CLOCK_VALUES = {"hour": [str(hour) for hour in range(24)], "weekday": list(WEEKDAYS)}


@dataclass(frozen=True)
class Dayparts:
    """Dayparts are the parts of the week that the problem tells apart."""

    columns: dict[str, Column]
    """They have a row for each daypart."""
    shares: Floats
    """It holds periods x dayparts: the share of the period's hours in each."""

    @classmethod
    def of(cls, horizon: Horizon, distinctions: Distinctions, features: list[str]) -> "Dayparts":
        if not features:
            return cls({}, np.ones((horizon.periods, 1)))
        shares = np.zeros((horizon.periods, 7 * 24))
        for period in range(horizon.periods):
            hours = [24 * hour.weekday() + hour.hour for hour in horizon.hours_in(period)]
            np.add.at(shares[period], hours, 1 / len(hours))
        weekday, hour = np.divmod(np.arange(7 * 24), 24)
        codes = {"hour": hour, "weekday": weekday}
        columns = {f: Column([(value,) for value in CLOCK_VALUES[f]], codes[f]) for f in features}
        week = Rows(columns, sparse.csr_array(shares), np.arange(len(shares)), np.ones(len(shares)))
        merged = distinctions.merged(week)
        return cls(dict(merged.columns), merged.shapes.toarray())

    def __len__(self) -> int:
        return int(self.shares.shape[1])

    def spread(self, rows: Rows) -> Rows:
        """Repeats each row for each daypart, and spreads it evenly over a period's hours."""
        if not self.columns:
            return rows
        if len(rows) * len(self) > MAX_PLANNED_ROWS:
            raise TooLargeError(
                f"{len(rows):,} distinct rows in {len(self)} dayparts are more than the limit of"
                f" {MAX_PLANNED_ROWS:,} rows; target fewer distinct hours"
            )
        kinds, shape_of = np.unique(np.c_[rows.shape_of, self.shares], axis=0, return_inverse=True)
        shapes = [
            sparse.kron(sparse.csr_array(kind[None, 1:]), rows.shapes[[int(kind[0])]], format="csr")
            for kind in kinds
        ]
        row = np.tile(np.arange(len(rows)), len(self))
        daypart = np.repeat(np.arange(len(self)), len(rows))
        columns = {name: column.take(row) for name, column in rows.columns.items()}
        columns |= {name: column.take(daypart) for name, column in self.columns.items()}
        return replace(
            rows,
            columns=columns,
            shapes=sparse.csr_array(sparse.vstack(shapes)),
            shape_of=shape_of.ravel(),
            derived=(*rows.derived, *self.columns),
        )

    def as_drawn(self, sample: Rows) -> Rows:
        """Places a sample in which each row has drawn its daypart, as the feature `DAYPART`.

        That keeps the rows independent, where a copy in each daypart would repeat their errors.
        """
        if not self.columns:
            return sample
        columns = dict(sample.columns)
        daypart = columns.pop(DAYPART).codes
        columns |= {name: column.take(daypart) for name, column in self.columns.items()}
        kinds, shape_of = np.unique(self.shares, axis=0, return_inverse=True)
        rows = np.arange(len(sample))
        by_daypart = sparse.csr_array(
            (sample.overall(), (daypart, rows)), shape=(len(self), len(rows))
        )
        shapes = sparse.csr_array(sparse.csr_array(kinds / self.shares.mean(axis=0)) @ by_daypart)
        scale = quotient(sample.scale, np.asarray(shapes.sum(axis=1))[shape_of.ravel()])
        return Rows(columns, shapes, shape_of.ravel(), scale, tuple(self.columns), sampled=True)
