"""House ads fill what a finished policy leaves, each as far as its limits allow."""

from typing import NamedTuple

import numpy as np

from adalloc.arrays import quotient
from adalloc.compiled import Instance
from adalloc.engine.caution.stopping import stopped
from adalloc.engine.inventory.sponsors import Part
from adalloc.engine.policy.ends import house_parts, with_house_ads, within_limits
from adalloc.engine.policy.measurement import Measurement, measure
from adalloc.schema import Policy
from adalloc.supply.rows import Rows

TRIMS = 30
"""Beyond one for each house ad. Under a frequency cap a rate only nears its mark with each."""
NOISY_TRIMS = 2
"""Where users are drawn by lot, further ones would only chase the noise."""
SETTLED = 1e-8
"""Well inside what the final check allows."""


class Filled(NamedTuple):
    policy: Policy
    measured: Measurement
    parts: list[Part]


def filled(
    policy: Policy, measured: Measurement, book: Instance, rows: Rows, *, is_cautious: bool
) -> Filled:
    """A cautious policy counts on its bids being stopped; any other gets rates that fit."""
    if not (parts := house_parts(book, rows)):
        return Filled(policy, measured, parts)
    limited = [place for place, part in enumerate(parts) if book.is_limited[part.bid]]
    for trims in range(len(limited) + TRIMS):
        longer = with_house_ads(policy, book, parts, is_stopped=is_cautious)
        measured = measure(longer, book, rows)
        if is_cautious:
            return Filled(longer, stopped(longer, book, rows, measured), parts)
        moved = False
        for place in limited:
            part, got = parts[place], measured.by_line[len(policy.lines) + place]
            reaching = quotient(got, part.rates)
            rates = quotient(within_limits(book, part.bid, reaching), reaching, part.rates)
            if not np.allclose(rates, part.rates, rtol=SETTLED, atol=0):
                parts[place], moved = part._replace(rates=np.minimum(rates, 1)), True
        if not moved or (measured.grain and trims >= len(limited) + NOISY_TRIMS):
            break
    return Filled(longer, measured, parts)
