"""The example's simulated traffic, which a real book decides."""

from datetime import UTC, datetime

import numpy as np

from adalloc.books.delivery import Delivery, count_source
from adalloc.books.local import LocalBook
from adalloc.books.periods import sum_by_bid
from adalloc.books.sources import Source
from adalloc.books.terms import Terms
from adalloc.clock import HOUR
from adalloc.schema import Result

SOURCE = "simulated"
WEIGHT = 2_000
"""One decision stands for so many impressions. Days of traffic then take about a second."""
DAILY_NOISE = 0.06
SLUMP = {"section": "business"}, 0.55
"""This traffic brings less than its forecast, so that there is a campaign at risk to look at."""


def serve_demo_traffic(terms: Terms, result: Result, source: Source, until: float) -> Source:
    """Adds the traffic of the whole hours from the source's `as_of` to `until`."""
    periods, rows = terms.periods, terms.problem["supply"]["rows"]
    begin, length = int(max(source.record.as_of, periods.start(0))), periods.horizon.periods
    end, decided = min(int(until) // HOUR * HOUR, periods.start(length)), 0
    before = Delivery(terms, {SOURCE: source}).counts
    book = LocalBook(terms, None, before, WEIGHT)
    book.adopt(result)
    slump = [SLUMP[1] if SLUMP[0].items() <= row["features"].items() else 1 for row in rows]
    forecast = np.array([np.broadcast_to(row["impressions"], length) for row in rows]).T * slump
    random = np.random.default_rng(begin)
    for hour in range(begin, end, HOUR):
        period = periods.at(hour)
        noise = np.random.default_rng(period).lognormal(0, DAILY_NOISE)
        expected = forecast[period] * noise * HOUR / periods.length / WEIGHT
        drawn = np.repeat(np.arange(len(rows)), (expected + random.random(len(rows))).astype(int))
        times = np.linspace(hour, hour + HOUR, len(drawn), endpoint=False).tolist()
        book.decide(
            [
                {"features": rows[row]["features"], "time": datetime.fromtimestamp(time, UTC)}
                for row, time in zip(random.permutation(drawn).tolist(), times, strict=True)
            ]
        )
        decided += WEIGHT * len(drawn)
    won = sum(sum_by_bid(book.counts).values()) - sum(sum_by_bid(before).values())
    market = source.record.market + (decided - won) * terms.parsed.market_cpm / 1000
    return count_source(terms, book.counts).note(as_of=max(begin, end), market=market)
