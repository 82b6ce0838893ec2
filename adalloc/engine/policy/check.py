"""The final check: every hard term, on the measured delivery, with no help from the model."""

from collections.abc import Iterator

import numpy as np

from adalloc.arrays import Floats
from adalloc.compiled import Instance
from adalloc.compiled.hard_terms import EPSILON, FINEST, HardTerms
from adalloc.compiled.valuation import Variables
from adalloc.engine.parameters import SAMPLING
from adalloc.engine.policy.measurement import Measurement


def broken_terms(
    instance: Instance,
    measured: Measurement,
    variables: Variables,
    errors: Floats,
    tolerance: float = FINEST,
) -> Iterator[str]:
    """`errors` is each bid's relative standard error, zero unless supply is sampled."""
    served = measured.by_bid(measured.by_line)
    by_line = (measured.matching * instance.open[measured.line_bid]).sum(axis=1)
    matching = np.bincount(measured.line_bid, by_line, len(instance.bids))
    variance_factor = errors**2 * matching + measured.variance_factor
    noise = EPSILON * matching + 2 * SAMPLING.sure_errors * np.sqrt(
        variance_factor * served.sum(axis=1)
    )
    terms = HardTerms(instance, served, tolerance, noise)
    # On a sample a cap is passed as often as not, and the ad server stops the bid there.
    yield from terms.broken_limits(caps=not variance_factor.any())
    yield from terms.broken_mixes(measured.line_bid, measured.by_line.sum(axis=1), by_line)
    yield from terms.broken(variables)
