"""House ads fill what a finished policy leaves, each as far as its limits allow."""

from typing import NamedTuple

import numpy as np

from adalloc.arrays import quotient
from adalloc.compiled import Instance
from adalloc.engine.caution.stopping import measure_with_stops
from adalloc.engine.inventory.sponsors import Part
from adalloc.engine.parameters import EPSILON, LIMITS
from adalloc.engine.policy.ends import house_parts, with_house_ads, within_limits
from adalloc.engine.policy.measurement import Measurement, measure
from adalloc.schema import Policy
from adalloc.supply.rows import Rows


class Filled(NamedTuple):
    policy: Policy
    measured: Measurement
    parts: list[Part]


def add_house_ads(
    policy: Policy, measured: Measurement, instance: Instance, rows: Rows, *, is_cautious: bool
) -> Filled:
    """A cautious policy counts on its bids being stopped; any other gets rates that fit."""
    if not (parts := house_parts(instance, rows)):
        return Filled(policy, measured, parts)
    limited = [place for place, part in enumerate(parts) if instance.is_limited[part.bid]]
    for trims in range(len(limited) + LIMITS.many_passes):
        longer = with_house_ads(policy, instance, parts, is_stopped=is_cautious)
        measured = measure(longer, instance, rows)
        if is_cautious:
            return Filled(longer, measure_with_stops(longer, instance, rows, measured), parts)
        moved = False
        for place in limited:
            part, got = parts[place], measured.by_line[len(policy.lines) + place]
            reaching = quotient(got, part.rates)
            rates = quotient(within_limits(instance, part.bid, reaching), reaching, part.rates)
            if not np.allclose(rates, part.rates, rtol=10 * EPSILON, atol=0):
                parts[place], moved = part._replace(rates=np.minimum(rates, 1)), True
        if not moved or (measured.variance_factor and trims >= len(limited) + (LIMITS.retries - 1)):
            break
    return Filled(longer, measured, parts)
