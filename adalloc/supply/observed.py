"""Market prices that were observed take the place of those that a supply was given."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Ints, grouped, quotient, summed
from adalloc.schema import Problem
from adalloc.schema.supply import ObservedPrice, TableSupply
from adalloc.supply.distinctions import Distinctions
from adalloc.supply.prices import MARKET, levels_of, price_column
from adalloc.supply.rows import Column, Rows
from adalloc.supply.stored.pricing import draw_quantiles, find_quantiles, significant
from adalloc.supply.table import table_columns

LEAST_OBSERVED = 30
"""Fewer impressions say little of a segment's spread of prices."""


def reprice(rows: Rows, problem: Problem, distinctions: Distinctions) -> Rows:
    """Gives each segment the spread of prices that was observed in it.

    Thinly observed segments share one spread, in the order of their own mean prices, so that what
    a supply rightly says of them is not lost. If that is still thin, they keep their own prices.
    """
    observed = problem.supply.observed_prices
    now = problem.progress.period if problem.progress else 0
    weight = np.array([each.impressions for each in observed])
    seen = price_column(np.array([each.market_cpm for each in observed]), weight)
    levels = np.array([float(cell[0]) for cell in seen.cells])
    own = np.full(len(rows), float(problem.market_cpm))
    if MARKET in rows.columns:
        own = levels_of(rows)[rows.columns[MARKET].codes]
    mass = rows.overall(summed(rows.shape_of[now:], rows.scale[now:], rows.shapes.shape[0]))

    segment, seen_segment = _find_segments(rows, observed, distinctions)
    mean = significant(quotient(summed(segment, mass * own), summed(segment, mass)))[segment]
    count = max(segment.max(), seen_segment.max()) + 1
    is_thick = summed(seen_segment, weight, count) >= LEAST_OBSERVED
    is_thick &= np.bincount(segment, minlength=count) > 0
    segment, seen_segment = (
        (is_thick.cumsum() * is_thick)[each] for each in (segment, seen_segment)
    )

    tie, first = grouped([segment, np.unique(mean, return_inverse=True)[1]], len(rows))
    size, whole = summed(tie, mass), summed(segment, mass)
    below = size.cumsum() - size - (whole.cumsum() - whole)[segment[first]]
    row, draw = draw_quantiles(len(rows), is_whole=rows.sampled)
    quantile = quotient(below[tie[row]] + draw * size[tie[row]], whole[segment[row]], 0.5)
    drawn = find_quantiles(levels[seen.codes], weight, seen_segment, segment[row], quantile)
    is_known = summed(seen_segment, weight, len(whole))[segment[row]] >= LEAST_OBSERVED
    cpm = np.where(is_known, drawn, own[row])

    # Every sample must have the same levels, whichever of them it draws.
    share = len(rows) / len(row)
    prices = price_column(significant(np.r_[cpm, levels]), np.r_[share * mass[row], 0 * levels])
    market = {MARKET: Column(prices.cells, prices.codes[: len(row)])}
    if len(row) == len(rows):
        return replace(rows, columns={**rows.columns, **market})
    columns = {name: column.take(row) for name, column in rows.columns.items()} | market
    split = csr_array((np.full(len(row), share), (row, np.arange(len(row)))))
    return distinctions.merged(replace(rows, columns=columns, shapes=rows.shapes @ split))


def _find_segments(
    rows: Rows, observed: list[ObservedPrice], distinctions: Distinctions
) -> tuple[Ints, Ints]:
    """Numbers the segment of each row and of each observation."""
    classes, table = [], TableSupply.model_construct(kind="table", rows=list(observed))
    for name, seen in table_columns(table, rows.columns.keys() - set(rows.derived)).items():
        own = rows.columns[name]
        codes = np.r_[own.codes, len(own.cells) + seen.codes]
        classes.append(distinctions.classes(name, Column(own.cells + seen.cells, codes))[codes])
    segment = grouped(classes, len(rows) + len(observed))[0]
    return segment[: len(rows)], segment[len(rows) :]
