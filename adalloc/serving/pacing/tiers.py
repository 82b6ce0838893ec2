"""No price decides these: which firm guarantees come first, and how shares of voice are drawn."""

import numpy as np

from adalloc.arrays import Floats, Mask, quotient, summed
from adalloc.serving.decision import Tier
from adalloc.serving.ledger import Ledger

FIRM_LAG = 0.01
"""A firm guarantee waits for cheap traffic until it lags by this share of what it is still owed."""


def find_urgent(ledger: Ledger, behind: Floats) -> tuple[Mask, Mask]:
    """Tells which firm guarantees are late, and which must stop waiting. All arrays are by bid."""
    plan = ledger.plan
    is_firm = summed(plan.line_bid, plan.tiers == Tier.firm, len(behind)) > 0
    owed = np.maximum(np.minimum(plan.owed, ledger.stop) - ledger.totals, 0) * is_firm
    excess = np.maximum(behind - FIRM_LAG * owed, 0) * (owed > 0)
    # If the late ones fall further behind though they come first, traffic is short for them all.
    is_scarce = excess.sum() > FIRM_LAG / 2 * owed.sum()
    return excess > 0, (owed > 0) if is_scarce else (excess > 0)


def compute_rates(ledger: Ledger, period: int) -> Floats:
    """Gives each line's chance of taking what reaches it, so that it gets its share of voice."""
    plan, (line, other) = ledger.plan, ledger.plan.sharing
    share = plan.share_of_voice[plan.line_bid]
    for each in np.flatnonzero(share).tolist():
        share[each] *= ledger.has_room(plan.owners[each], period)
    whole = np.maximum(share + summed(line, share[other], len(share)), 1)
    left = whole - summed(line, share[other] * (other < line), len(share))
    # Shares that add up to 100% must leave nothing over by rounding.
    return np.where(share > 0, quotient(share, left, 1).round(9), 1)
