"""Market prices as one more column of the rows, whose cells are price levels."""

import numpy as np

from adalloc.arrays import Floats, Ints, summed
from adalloc.schema import Problem
from adalloc.schema.supply import StoredSupply, TableSupply
from adalloc.supply.rows import Column, Rows
from adalloc.targeting import Node

MARKET = "\0market"
"""The column's name, which no user's feature has."""
MAX_EXACT_PRICES = 64
"""Up to so many distinct prices, each is a level of its own."""
LEVELS = 24
"""Each level is a line in every waterfall, while what grouping loses falls with their square."""
GROUPING_ROUNDS = 20
"""The levels start near their best places, and then barely move."""
BIN_RATIO = 1.05
"""Stored traffic whose prices are this close is added up. Levels are several times as wide."""
LOWEST_CPM = 1e-4
"""Prices below it are told apart from zero by no bid."""


def has_prices(problem: Problem) -> bool:
    return bool(problem.supply.observed_prices) or has_own_prices(problem)


def has_own_prices(problem: Problem) -> bool:
    supply = problem.supply
    if isinstance(supply, TableSupply):
        return any(row.market_cpm is not None for row in supply.rows)
    return isinstance(supply, StoredSupply) and supply.market_prices


def price_bins(cpm: Floats) -> Floats:
    """A whole number for each price, from 1; 0 where the price is NaN."""
    steps = np.log(np.maximum(cpm, LOWEST_CPM) / LOWEST_CPM) / np.log(BIN_RATIO)
    bins: Floats = np.nan_to_num(np.floor(steps) + 1)
    return bins


def price_column(cpm: Floats, impressions: Floats) -> Column:
    """Each row at the nearest level. A level is the mean price of its impressions."""
    prices, price_of = np.unique(cpm, return_inverse=True)
    weight = summed(price_of, impressions, len(prices)) + 1e-300
    level = np.arange(len(prices))
    if len(prices) > MAX_EXACT_PRICES:
        level = _grouped(prices, weight)
        prices = summed(level, prices * weight) / summed(level, weight)
    return Column([(repr(price),) for price in prices.tolist()], level[price_of])


def _grouped(prices: Floats, weight: Floats) -> Ints:
    """Lloyd's algorithm, from levels that are half even in traffic and half even in money."""
    mass = weight / weight.sum() + prices * weight / (prices @ weight)
    level = ((mass.cumsum() - mass / 2) / 2 * LEVELS).astype(np.int64)
    for _ in range(GROUPING_ROUNDS):
        level = np.unique(level, return_inverse=True)[1]
        means = summed(level, prices * weight) / summed(level, weight)
        level = np.searchsorted((means[1:] + means[:-1]) / 2, prices, side="right")
    return np.unique(level, return_inverse=True)[1]


def levels_of(rows: Rows) -> Floats:
    """The rows' price levels as CPMs, ascending; none if they have no prices of their own."""
    column = rows.columns.get(MARKET)
    return np.array([float(cell[0]) for cell in column.cells] if column else [])


def at_level(cpm: float) -> Node:
    return {"feature": MARKET, "in": [repr(float(cpm))]}
