"""The final check: every hard term, on the measured delivery, with no help from the model."""

from collections.abc import Iterator

import numpy as np

from adalloc.arrays import Floats
from adalloc.compiled import Instance
from adalloc.compiled.hard_terms import EPSILON, FINEST, HardTerms
from adalloc.compiled.valuation import Variables
from adalloc.engine.policy.measurement import Measurement

SAMPLING_ERRORS = 6
"""So many that chance alone fails none of 100,000 bids."""


def broken_terms(
    book: Instance,
    measured: Measurement,
    variables: Variables,
    errors: Floats,
    tolerance: float = FINEST,
) -> Iterator[str]:
    """`errors` is each bid's relative standard error, zero unless supply is sampled."""
    served = measured.by_bid(measured.by_line)
    by_line = (measured.matching * book.open[measured.line_bid]).sum(axis=1)
    matching = np.bincount(measured.line_bid, by_line, len(book.bids))
    grain = errors**2 * matching + measured.grain
    noise = EPSILON * matching + SAMPLING_ERRORS * np.sqrt(grain * served.sum(axis=1))
    terms = HardTerms(book, served, tolerance, noise)
    # On a sample a cap is passed as often as not, and the ad server stops the bid there.
    yield from terms.broken_limits(caps=not grain.any())
    yield from terms.broken_mixes(measured.line_bid, measured.by_line.sum(axis=1), by_line)
    yield from terms.broken(variables)
