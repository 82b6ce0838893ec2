"""Representative mixes are kept against the traffic that really comes. A group is a line."""

import numpy as np

from adalloc.arrays import Floats, Ints, quotient, summed
from adalloc.serving.ledger import Ledger

FORECAST_WEIGHT = 200
"""The forecast mix counts as so many impressions, until more than that have been seen."""
REVERSION = 0.5
"""The traffic that is still to come is taken to return this far towards the forecast mix."""
LEEWAY = 0.005
"""A group may be off by this share of what it is to get in all, or no bid could ever begin."""


def compute_room(ledger: Ledger, lines: Ints) -> Floats:
    """Gives what each of the groups may take before its mix must be judged again."""
    plan, got = ledger.plan, ledger.line_wins[lines]
    bid, forecast = plan.line_bid[lines], plan.line_share[lines]
    tolerance, planned = plan.tolerance[bid], plan.planned[bid].sum(axis=1)
    matched = ledger.line_matches[lines] + FORECAST_WEIGHT * forecast
    share, total = quotient(matched, summed(bid, matched)[bid]), summed(bid, got)[bid]
    to_come = np.maximum(1 - quotient(total, planned, 1), 0)
    share += REVERSION * to_come * (forecast - share)
    leeway = np.maximum(LEEWAY * share * np.maximum(planned, total), 1)
    room = (1 + tolerance) * share * total + leeway - got
    # The scarcest group sets the most that the bid can have in all.
    most = np.full(len(plan.index), np.inf)
    np.minimum.at(most, bid, quotient(got + leeway, (1 - tolerance) * share, np.inf))
    spare = np.where(share > 0, np.maximum(most[bid] - total, 0), 0) * share
    owed = share * total - got
    allowed: Floats = np.minimum(room, np.maximum(spare, owed + (owed > 0)))
    return allowed
