"""A stored supply's market prices, for the entries that have none of their own too."""

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, spread_evenly, summed
from adalloc.supply.prices import LOWEST_CPM

MOST_PARTS = 32
"""An entry with no price is split, so that a few large ones still take the whole spread."""
ENOUGH_PARTS = 100_000
"""In all. So many draws give the spread without splitting."""


def impute_prices(
    cpm: Floats, known: Mask, segment: Ints, impressions: Floats
) -> tuple[Ints, Floats, Floats]:
    """Entries with no known price draw theirs from their segment's, or else from all known ones.

    Returns parts of entries: each one's entry, price and impressions.
    """
    priced, unknown = np.flatnonzero(known), np.flatnonzero(~known)
    part, draw = draw_quantiles(len(unknown))
    amounts = np.r_[impressions[priced], impressions[unknown[part]] * len(unknown) / len(part)]
    drawn = find_quantiles(
        cpm[known], impressions[known], segment[known], segment[unknown[part]], draw
    )
    return np.r_[priced, unknown[part]], np.r_[cpm[priced], drawn], amounts


def draw_quantiles(entries: int, *, is_whole: bool = False) -> tuple[Ints, Floats]:
    """Splits entries into equal parts, and gives each part's entry and a quantile for it."""
    parts = 1 if is_whole else min(max(ENOUGH_PARTS // entries, 1), MOST_PARTS)
    draw = (spread_evenly(entries)[:, None] + np.arange(parts)) / parts
    return np.arange(entries).repeat(parts), draw.ravel()


def find_quantiles(
    cpm: Floats, impressions: Floats, segment: Ints, wanted: Ints, quantile: Floats
) -> Floats:
    """Gives the price at a quantile of each `wanted` segment, or of all where that has none."""
    order = np.lexsort((cpm, segment))
    ends, size = impressions[order].cumsum(), summed(segment, impressions, int(wanted.max()) + 1)
    own, start = size[wanted], (size.cumsum() - size)[wanted]
    place = np.searchsorted(ends, np.where(own > 0, start + quantile * own, quantile * ends[-1]))
    found: Floats = cpm[order[np.minimum(place, len(order) - 1)]]
    return found


def significant(cpm: Floats) -> Floats:
    """To five digits, so that rows which earned one price are not told apart by rounding."""
    prices, price_of = np.unique(cpm, return_inverse=True)
    unit = 10 ** (4 - np.floor(np.log10(np.maximum(prices.astype(float), LOWEST_CPM))))
    rounded: Floats = (np.round(prices * unit) / unit)[price_of]
    return rounded
