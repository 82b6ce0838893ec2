"""A table of rows, as posted."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import summed
from adalloc.schema.supply import TableSupply
from adalloc.supply.prices import MARKET, price_column
from adalloc.supply.rows import Column, Rows
from adalloc.targeting import fold


def table_columns(table: TableSupply, features: Collection[str]) -> dict[str, Column]:
    """Returns the columns of those `features` that some row names."""
    folded = cache(fold)
    held: dict[str, list[Any]] = {}
    for index, row in enumerate(table.rows):
        for name, values in row.features.items():
            if (feature := folded(name)) not in features:
                continue
            if feature not in held:
                held[feature] = [None] * len(table.rows)
            earlier = held[feature][index]
            held[feature][index] = values if earlier is None else _listed(earlier) + _listed(values)
    return {feature: Column.of(values) for feature, values in held.items()}


def _listed(values: Any) -> list[Any]:
    return values if isinstance(values, list) else [values]


def table_rows(
    table: TableSupply, periods: int, features: Collection[str], market_cpm: float = 0
) -> Rows:
    columns = table_columns(table, features)
    counts = [row.impressions for row in table.rows]
    varies = np.array([isinstance(count, list) for count in counts], bool)
    flat = np.array([0 if isinstance(count, list) else count for count in counts], float)
    # Rows with one number for every period rise and fall together: one row stands for them all.
    masses = np.array(
        [*(count for count in counts if isinstance(count, list)), [flat.sum()] * periods], float
    )
    few = Rows.from_masses(columns, masses.T)
    stand_in = np.where(varies, varies.cumsum() - 1, len(masses) - 1)
    share = np.where(varies, 1, flat / (flat.sum() or 1))
    spread = csr_array(
        (share, (stand_in, np.arange(len(counts)))), shape=(len(masses), len(counts))
    )
    rows = replace(few, shapes=csr_array(few.shapes @ spread))
    if MARKET in features:
        cpm = [market_cpm if row.market_cpm is None else row.market_cpm for row in table.rows]
        impressions = rows.overall(summed(rows.shape_of, rows.scale))
        columns[MARKET] = price_column(np.array(cpm, float), impressions)
    return rows
