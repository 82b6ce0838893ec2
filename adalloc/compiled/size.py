"""Refuses a problem that would not fit in memory, before anything is allocated for it."""

import math

from adalloc.compiled.pacing import daily_cap
from adalloc.errors import Fault, TooLargeError
from adalloc.limits import MAX_BID_PERIODS, MAX_MEMORY
from adalloc.schema import Problem
from adalloc.schema.supply import TableSupply

BYTES_PER_BID_PERIOD = 200
"""It covers a few arrays of doubles, and the plan's lists of Python floats."""
BYTES_PER_PACED_PERIOD = 2_500
"""A bid with a per-period term has a Pyomo variable and rows in each period."""


def check_size(problem: Problem) -> None:
    bids, periods = len(problem.bids), problem.horizon.periods
    if bids * periods > MAX_BID_PERIODS:
        message = (
            f"{bids:,} bids in {periods:,} periods are more than the limit of {MAX_BID_PERIODS:,}"
            " bid-periods"
        )
        raise TooLargeError([Fault(message, "/bids")])
    rows = problem.supply.rows if isinstance(problem.supply, TableSupply) else []
    varies = any(isinstance(row.impressions, list) for row in rows)
    paced = sum(
        min(periods, bid.periods[1] - bid.periods[0] + 1) if bid.periods else periods
        for bid in problem.bids
        if bid.pacing or bid.frequency_cap or bid.frequency_caps or daily_cap(bid) < math.inf
    )
    check_memory(
        bids * periods * BYTES_PER_BID_PERIOD
        + paced * BYTES_PER_PACED_PERIOD
        + len(rows) * (bids / 8 + 40 * (periods if varies else 1))
    )


def check_memory(needed: float) -> None:
    if needed > MAX_MEMORY:
        raise TooLargeError(
            f"the problem would need about {needed / 2**30:,.0f} GB of memory; the limit is"
            f" {MAX_MEMORY // 2**30} GB. Use fewer bids, rows or periods"
        )
