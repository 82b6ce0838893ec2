"""A stored supply's market prices, for the entries that have none of their own too."""

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, spread_evenly, summed
from adalloc.supply.prices import LOWEST_CPM


def filled_in(cpm: Floats, known: Mask, segment: Ints, impressions: Floats) -> Floats:
    """Each entry with no known price draws one from its segment's, or else from all known ones."""
    cpm, unknown = cpm.copy(), np.flatnonzero(~known)
    order = np.flatnonzero(known)[np.lexsort((cpm[known], segment[known]))]
    ends = impressions[order].cumsum()
    size = summed(segment[order], impressions[order], int(segment.max()) + 1)
    own, start = size[segment[unknown]], (size.cumsum() - size)[segment[unknown]]
    draw = spread_evenly(len(unknown))
    place = np.searchsorted(ends, np.where(own > 0, start + draw * own, draw * ends[-1]))
    cpm[unknown] = cpm[order[np.minimum(place, len(order) - 1)]]
    return cpm


def significant(cpm: Floats) -> Floats:
    """To five digits, so that rows which earned one price are not told apart by rounding."""
    prices, price_of = np.unique(cpm, return_inverse=True)
    unit = 10 ** (4 - np.floor(np.log10(np.maximum(prices.astype(float), LOWEST_CPM))))
    rounded: Floats = (np.round(prices * unit) / unit)[price_of]
    return rounded
