"""A stored supply's market prices, for the entries that have none of their own too."""

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, spread_evenly, summed
from adalloc.supply.prices import LOWEST_CPM

MOST_PARTS = 32
"""An entry with no price is split, so that a few large ones still take the whole spread."""
ENOUGH_PARTS = 100_000
"""In all. So many draws give the spread without splitting."""


def filled_in(
    cpm: Floats, known: Mask, segment: Ints, impressions: Floats
) -> tuple[Ints, Floats, Floats]:
    """Entries with no known price draw theirs from their segment's, or else from all known ones.

    Returns parts of entries: each one's entry, price and impressions.
    """
    priced, unknown = np.flatnonzero(known), np.flatnonzero(~known)
    parts = min(max(ENOUGH_PARTS // len(unknown), 1), MOST_PARTS)
    draw = ((spread_evenly(len(unknown))[:, None] + np.arange(parts)) / parts).ravel()
    unknown = unknown.repeat(parts)
    order = priced[np.lexsort((cpm[known], segment[known]))]
    ends = impressions[order].cumsum()
    size = summed(segment[order], impressions[order], int(segment.max()) + 1)
    own, start = size[segment[unknown]], (size.cumsum() - size)[segment[unknown]]
    place = np.searchsorted(ends, np.where(own > 0, start + draw * own, draw * ends[-1]))
    drawn = order[np.minimum(place, len(order) - 1)]
    amounts = np.r_[impressions[priced], impressions[unknown] / parts]
    return np.r_[priced, unknown], cpm[np.r_[priced, drawn]], amounts


def significant(cpm: Floats) -> Floats:
    """To five digits, so that rows which earned one price are not told apart by rounding."""
    prices, price_of = np.unique(cpm, return_inverse=True)
    unit = 10 ** (4 - np.floor(np.log10(np.maximum(prices.astype(float), LOWEST_CPM))))
    rounded: Floats = (np.round(prices * unit) / unit)[price_of]
    return rounded
