"""Simulated traffic for the example, decided as a real book would decide it."""

from datetime import UTC, datetime

import numpy as np

from adalloc.books.deliveries import Report
from adalloc.books.periods import totals
from adalloc.books.terms import Terms
from adalloc.clock import HOUR
from adalloc.schema import Policy
from adalloc.serving import Steerer

SOURCE = "simulated"
WEIGHT = 2_000
"""Impressions that one decision stands for. Days of traffic then take about a second."""
DAILY_NOISE = 0.06
SLUMP = {"section": "business"}, 0.55
"""What brings less than its forecast, so that there is a campaign at risk to look at."""


def rehearsed(terms: Terms, policy: Policy, report: Report, until: float) -> Report:
    """With the traffic of the whole hours from `report.as_of` to `until`."""
    periods, rows = terms.periods, terms.problem["supply"]["rows"]
    begin = int(max(report.as_of, periods.start(0)))
    end = min(int(until) // HOUR * HOUR, periods.start(periods.horizon.periods))
    steerer, decided = Steerer(policy, seed=begin, weight=WEIGHT), 0
    length = periods.horizon.periods
    steerer.update(
        {bid: periods.listed(report.delivered.get(bid, {}), 0, length) for bid in steerer.delivered}
    )
    stopped = set(steerer.delivered) - (terms.bids.keys() - set(terms.paused))
    slump = [SLUMP[1] if SLUMP[0].items() <= row["features"].items() else 1 for row in rows]
    forecast = np.array([np.broadcast_to(row["impressions"], length) for row in rows]).T * slump
    random = np.random.default_rng(begin)
    for hour in range(begin, end, HOUR):
        period = periods.at(hour)
        noise = np.random.default_rng(period).lognormal(0, DAILY_NOISE)
        expected = forecast[period] * noise * HOUR / periods.length / WEIGHT
        drawn = np.repeat(np.arange(len(rows)), (expected + random.random(len(rows))).astype(int))
        for place, row in enumerate(random.permutation(drawn).tolist()):
            time = datetime.fromtimestamp(hour + HOUR * place / len(drawn), UTC)
            steerer.decide(rows[row]["features"], time, stopped)
        decided += WEIGHT * len(drawn)
    delivered = report.delivered | {
        bid: {periods.start(period): n for period, n in enumerate(counts) if n}
        for bid, counts in steerer.delivered.items()
    }
    won = sum(totals(delivered).values()) - sum(totals(report.delivered).values())
    market = report.market + (decided - won) * terms.parsed.market_cpm / 1000
    return Report(as_of=max(begin, end), delivered=delivered, market=market)
