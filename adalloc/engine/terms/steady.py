"""Steady pacing: each day gets about its share of what is left.

The ceiling is a hard row. The floor is soft, and is a share of what the plan gives the bid from
that day on. At first it only breaks ties: an impression raises every earlier day's floor, so a real
charge would cut the bid's total. Once that total is committed, the floor outbids every price.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from adalloc.arrays import Floats
from adalloc.engine.terms.block import Terms
from adalloc.engine.terms.program import Term

LONGEST_SUM = 16
"""A running total becomes a variable after so many days, which keeps a long flight's rows short."""
UNEVEN_COST = 1e-5
"""An impression off the even pace costs this share of its worth, which only breaks ties."""


def steady_pacing(terms: Terms, bid: int) -> None:
    instance, name = terms.instance, terms.instance.bids[bid].id
    if (pace := instance.steady.get(bid)) is None or len(by_day := terms.demands_by_day(bid)) < 2:
        return
    days, demands = list(by_day), list(by_day.values())
    past = instance.days.added_up(instance.past[bid])
    today, shares = float(past[days[0]]), pace.shares[days]
    left = (pace.goal - float(past[: days[0]].sum())) * (1 + float(terms.market.margin[bid]))
    if left <= today:
        return
    got = [terms.total(own) for own in demands]
    got[0] += today
    most = np.array([terms.most[own].sum() for own in demands])
    most[0] += today
    term = Term(f"the pacing of bid {name!r}", (name,), "pacing")
    ceilings = ((1 + pace.headroom) * shares).tolist()
    for day, before in enumerate(_running_totals(terms, got[:-1], most, left), 1):
        if most[day] > ceilings[day] * (left - most[:day].sum()):
            terms.at_most(got[day] + ceilings[day] * before, ceilings[day] * left, term)

    worth = terms.worth[bid]
    if pace.committed is not None or worth <= 0:
        worth = max(worth, terms.unbeaten)
    miss_cost = worth * (UNEVEN_COST if pace.committed is None else 1)
    even = left * shares * np.append(1, np.cumprod(1 - shares * (most > 0))[:-1])
    # Where a day's supply cannot give the floor at an even pace, the floor is lowered to it.
    floors = (shares * np.minimum(1 - pace.headroom, most / np.maximum(even, 1e-300))).tolist()
    after = [*_running_totals(terms, got[:0:-1], most[::-1], left)][::-1]
    for day, later in enumerate(after):
        if floors[day] > 0:
            missed = terms.forfeit(floors[day] * left, miss_cost)
            terms.at_most(floors[day] * (got[day] + later), got[day] + missed)
    if pace.committed:
        # No bid's floors add up to 1 + ln(days), so giving up a total never pays.
        lost = terms.forfeit(pace.committed, worth * (2 + float(np.log(len(pace.shares)))))
        terms.at_most(pace.committed, terms.planned(bid) + lost)
    has_ties = terms.market.lines.risk is None  # A cautious plan prefers the earlier days.
    for day in np.flatnonzero((most > even) & has_ties).tolist():
        over = terms.forfeit(float(most[day] - even[day]), UNEVEN_COST * worth)
        terms.at_most(got[day], float(even[day]) + over)


def _running_totals(
    terms: Terms, amounts: Sequence[Any], most: Floats, limit: float
) -> Iterator[Any]:
    total: Any = 0.0
    for count, amount in enumerate(amounts, 1):
        total = total + amount
        if count % LONGEST_SUM == 0:
            total = terms.named(total, min(float(most[:count].sum()), limit))
        yield total
